"""What has been released is kept for good. These lists may grow, and must never shrink."""

import inspect

import pytest
import typer

import calibration
import jaxheston as jh
from calibration._cli.command import app as calibrate_app
from jaxheston._cli.command import app as price_app

PRICING = "model market option method"
SIGNATURES = {
    jh.Heston: "v0 kappa theta sigma rho",
    jh.Bates: "v0 kappa theta sigma rho jump_rate jump_mean jump_std",
    jh.Piecewise: "times values",
    jh.Clocked: "model speed",
    jh.Market: "spot rate dividend_yield dividends",
    jh.Option: "strike maturity kind exercise cap barrier",
    jh.Barrier: "lower upper knock rebate times",
    jh.Curve: "times zero_rates",
    jh.Dividends: "times amounts",
    jh.Bermudan: "times",
    jh.PDE: "scheme spot_nodes variance_nodes steps theta damping tolerance",
    jh.PDE.paper: "m steps scheme theta damping",
    jh.Fourier: "",
    jh.price: PRICING,
    jh.price_with_error: PRICING,
    jh.Estimate: "price error",
    jh.greeks: f"{PRICING} which",
    jh.solve: PRICING,
    jh.early_exercise_premium: PRICING,
    jh.implied_vol: "quote market option method",
    jh.simulate: "model market times key paths",
    jh.Paths: "spot variance",
    jh.rolled: "x years",
    jh.Solution.price: "self spot v0",
    jh.Solution.exercise_boundary: "self v",
    jh.Solution.exercise_region: "self v",
    calibration.read_quotes: "source spot date ticker columns day_first decimal encoding "
    "expiry time sheet",
    calibration.calibrate: "quotes rate dividend_yield dividends initial fixed bounds feller "
    "method optimizer weights loss screen kind moneyness maturities starts max_steps progress "
    "exercise jumps clock piecewise preset previous futures",
    calibration.implied_market: "quotes rate dividends",
    calibration.calibrate_many: "chains out workers scheduler progress sequence options",
    calibration.explain: "book before after quantity",
    calibration.load_fit: "path",
    calibration.Fit.risk: "self book quantity",
    calibration.Fit.scenarios: "self book quantity spot volatility days",
    calibration.read_book: "source ticker multiplier day_first decimal encoding sheet",
}
MEMBERS = {
    jh: "Bermudan Curve Dividends Fourier Greeks Heston Market Option PDE Solution "
    "early_exercise_premium greeks implied_vol price solve Bates Clocked Piecewise AccuracyWarning "
    "Barrier Estimate price_with_error rolled Paths simulate",
    calibration: "Fit Quotes Risk calibrate calibrate_many implied_market load_fit read_quotes "
    "Book read_book explain",
    calibration.Book: "frame stock ticker notes",
    jh.PDE: "scheme spot_nodes variance_nodes steps theta damping fast fine paper tolerance",
    jh.Greeks: "price delta gamma vega theta rho dividend_rho vanna volga model table "
    "minimum_variance_delta",
    jh.Solution: "s v values times price exercise_boundary exercise_region",
    calibration.Risk: "value stderr delta minimum_variance_delta vega by_expiry by_quote "
    "gamma theta rho dividend_rho sticky_strike_delta by_position",
    calibration.Quotes: "frame spot date ticker notes exercise",
    calibration.Fit: "model market converged rmse stderr dividend_yield_stderr correlation frame "
    "warnings steps method date ticker inside_spread by_expiry pricing_error "
    "save exercise table plot risk scenarios futures",
}
FLAGS = {
    price_app: "strike maturity spot rate dividend-yield dividend v0 kappa theta sigma rho fit "
    "kind exercise cap method scheme greeks premium implied-vol json "
    "jump-rate jump-mean jump-std speed lower upper knock rebate monitor tolerance error version",
    calibrate_app: "files demo rate dividend-yield dividend spot date ticker column day-first "
    "month-first decimal encoding kind moneyness maturities screen no-screen weights loss initial "
    "fixed bounds feller starts max-steps optimizer method scheme save plot csv out workers "
    "scheduler json exercise jumps clock piecewise full expiry time sheet together "
    "book tight tolerance multiplier book-csv scenarios previous sequence futures version",
}


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda x: x.__qualname__)
def test_parameters(function):
    assert list(inspect.signature(function).parameters) == SIGNATURES[function].split()


@pytest.mark.parametrize("owner", MEMBERS, ids=lambda x: x.__name__)
def test_members(owner):
    names = {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
    assert {name for name in names if name[0] != "_"} == set(MEMBERS[owner].split())


@pytest.mark.parametrize("app", FLAGS, ids=["price", "calibrate"])
def test_flags(app):
    options = typer.main.get_command(app).params
    assert [x.lstrip("-") for p in options for x in p.opts + p.secondary_opts] == FLAGS[app].split()
