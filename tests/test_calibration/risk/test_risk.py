"""A book's risk, against moving simulated quotes and fitting again."""

import dataclasses
import functools
import json
import pickle
import re

import numpy as np
import pytest

import calibration
import jaxheston as jh
from calibration._quotes.black import Black
from tests import reference
from tests.simulated import TRUTH, pairs
from tests.test_commands import run

MARKET = jh.Market(100.0, 0.05)
STRIKES, MATURITIES = np.array([95.0, 80, 105, 120]), np.array([0.25, 1.0, 1.2, 0.5])
KINDS, QUANTITY = np.array(["put", "put", "put", "call"]), np.array([3.0, 1, 1, -1])


@functools.cache
def quotes(exercise):
    """No one model fits them, since they average two."""
    one, two = (pairs(MARKET, x, exercise) for x in (TRUTH, jh.Heston(0.14, 5.0, 0.04, 0.5, -0.3)))
    frame = one.assign(style=exercise, **{x: 0.8 * one[x] + 0.2 * two[x] for x in ("bid", "ask")})
    return calibration.read_quotes(frame.query("bid > 0.05"), spot=100.0, date="2024-01-03")


def fitted(exercise="european", frame=None, **options):
    chain = (
        quotes(exercise) if frame is None else dataclasses.replace(quotes(exercise), frame=frame)
    )
    return calibration.calibrate(chain, 0.05, **{"kind": "both"} | options)


def book(exercise="european"):
    return jh.Option(STRIKES, MATURITIES, KINDS, exercise)


def value(fit):
    return QUANTITY @ jh.price(fit.model, fit.market, book(fit.exercise), fit.method)


def moved(fit, points):
    """The used quotes, with their implied volatilities higher by so many points."""
    used = fit.frame[fit.frame["used"]]
    option = jh.Option(used["strike"], used["maturity"], used["kind"], fit.exercise)
    now = np.asarray(jh.implied_vol(used["price"], MARKET, option))

    def prices(volatility):
        flat = jh.Heston(np.nan_to_num(volatility, nan=0.2) ** 2, 0.0, 0.0, 0.0, 0.0)
        return np.asarray(jh.price(flat, MARKET, option, fit.method))

    rise = prices(now + points / 100) - prices(now)
    return used[quotes(fit.exercise).frame.columns].assign(
        **{x: used[x] + rise for x in ("bid", "ask", "price")}
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"loss": "squared", "weights": "price"}, marks=pytest.mark.slow),
        pytest.param({"weights": "vega", "fixed": {"kappa": 1.0}}, marks=pytest.mark.slow),
        pytest.param({"bounds": {"rho": (-0.3, 0.0)}}, marks=pytest.mark.slow),
        pytest.param({"feller": True, "loss": "squared"}, marks=pytest.mark.slow),
        pytest.param({"weights": "vol"}, marks=pytest.mark.slow),
        pytest.param({"jumps": True, "loss": "squared"}, marks=pytest.mark.slow),
        pytest.param({"exercise": "american"}, marks=pytest.mark.slow),
        pytest.param(
            {"exercise": "american", "kind": "put", "loss": "squared"}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_vega_is_what_fitting_again_gives(options):
    fit = fitted(**options)
    risk, maturity = fit.risk(book(fit.exercise), QUANTITY), fit.frame.query("used")["maturity"]
    assert risk.value == reference.approx(value(fit))

    def again(rows, points=0.5):
        frames = (moved(fit, x * rows.to_numpy()) for x in (points, -points))
        up, down = (value(fitted(frame=x, screen=False, **options)) for x in frames)
        return float(up - down) * 50 / points

    whole = again(maturity > 0)
    assert risk.vega == reference.approx(whole, rel=0.02)
    for low, high in (0, 0.2), (0.2, 0.7), (0.7, 2):
        bucket = again(maturity.between(low, high))
        assert risk.by_expiry[low:high].sum() == reference.approx(bucket, abs=0.05 * whole)


@pytest.mark.slow
def test_the_quotes_and_the_stock_hedge_a_move_in_every_parameter():
    fit, random = fitted(), np.random.default_rng(0)
    risk, used = fit.risk(book(), QUANTITY), fit.frame.query("used")
    hedges, sold = (
        jh.Option(used["strike"], used["maturity"], used["kind"], "european"),
        risk.by_quote["quantity"].to_numpy(),
    )

    def worth(model, spot):
        own, listed = (
            jh.price(model, jh.Market(spot, 0.05), x, jh.Fourier()) for x in (book(), hedges)
        )
        return np.array([QUANTITY @ own, sold @ listed])

    shares = risk.delta - (worth(fit.model, 100.01) - worth(fit.model, 99.99))[1] / 0.02
    changes = []
    for shocks in random.normal(0, 0.05, (30, 6)):
        model = jh.Heston(*(np.array(list(vars(fit.model).values())) * np.exp(shocks[1:])))
        own, listed = worth(model, spot := 100 + 25 * shocks[0]) - worth(fit.model, 100.0)
        changes.append([own, own - listed - shares * (spot - 100)])
    unhedged, hedged = np.std(changes, axis=0)
    assert hedged < unhedged / 10


def test_a_function_is_a_book_too():
    fit = fitted()
    risk = fit.risk(book(), QUANTITY)
    same = fit.risk(lambda *x: QUANTITY @ jh.price(*x, book(), jh.Fourier()) / 2, quantity=2)
    greeks = jh.greeks(fit.model, fit.market, book(), jh.Fourier())
    for name in "delta", "minimum_variance_delta":
        assert getattr(same, name) == reference.approx(QUANTITY @ getattr(greeks, name))
    assert same.vega == pytest.approx(risk.vega)
    assert same.by_quote.index.equals(fit.frame.query("used").index)
    assert fit.risk(lambda model, _: model.rho).stderr == pytest.approx(fit.stderr.rho, rel=0.05)
    assert "<table>" in risk._repr_html_()
    assert "for one point" in str(pickle.loads(pickle.dumps(risk)))


@pytest.mark.slow
def test_a_knock_in_and_its_knock_out_have_the_risk_of_the_plain_option():
    fit, plain = fitted(), jh.Option(100.0, 1.0, "call", "european")
    out, into = (
        fit.risk(dataclasses.replace(plain, barrier=jh.Barrier(upper=130.0, knock=knock)))
        for knock in ("out", "in")
    )
    assert out.vega < 0
    for name in "value", "delta", "minimum_variance_delta", "vega":
        both = getattr(out, name) + getattr(into, name)
        assert both == pytest.approx(getattr(fit.risk(plain), name), rel=0.005)


@pytest.mark.slow
def test_the_table_has_each_contracts_market_vega():
    fit = fitted()
    table = fit.table().query("used and strike == 100")
    black = Black(table, MARKET).vega(table["market_vol"].to_numpy())
    np.testing.assert_allclose(table["market_vega"], black, rtol=0.1)
    row = table.iloc[3]
    option = jh.Option(row["strike"], row["maturity"], row["kind"], "european")
    assert fit.risk(option).vega == pytest.approx(row["market_vega"])


def test_a_saved_fit_keeps_its_risk_and_an_old_one_warns(tmp_path):
    fit = fitted(weights="price", loss="squared", fixed={"kappa": 1.0}, bounds={"rho": (-0.3, 0.0)})
    fit.save(path := tmp_path / "fit.json")
    vega = fit.risk(book()).vega
    assert calibration.load_fit(path).risk(book()).vega == pytest.approx(vega)
    assert pickle.loads(pickle.dumps(fit)).risk(book()).vega == pytest.approx(vega)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.warns(UserWarning, match="assumes the defaults"):
        assert calibration.load_fit(path).risk(book()).vega == pytest.approx(vega, rel=0.3)


def test_warnings(recwarn):
    finished = fitted().risk(book())
    assert not [x for x in recwarn if x.category is jh.AccuracyWarning]
    with pytest.warns(UserWarning, match="did not converge"):
        unfinished = fitted(max_steps=1).risk(book())
    assert unfinished.vega == pytest.approx(finished.vega, rel=0.1)
    with pytest.warns(UserWarning, match="leave open a direction"):
        fitted(maturities=(0, 0.1)).risk(book())


def test_a_stop_that_is_no_minimum_warns_even_if_it_passed_for_one():
    wrongly = dataclasses.replace(fitted(max_steps=1), converged=True)
    with pytest.warns(jh.AccuracyWarning, match="did not converge to a minimum"):
        wrongly.risk(book())


@pytest.mark.parametrize(
    ("held", "quantity", "message"),
    [
        (book(), [1, 2], r"quantity has the shape \(2,\), but the book has \(4,\)"),
        (book(), np.nan, "quantity must be finite"),
        ([book()], 1, "book must be an Option"),
        (lambda model, market: np.ones(2) * model.v0, 1, "must give one number"),
        (jh.Option(-1.0, 1.0), 1, "strike must be"),
    ],
    ids=range(5),
)
def test_a_bad_book(held, quantity, message):
    with pytest.raises(ValueError, match=message):
        fitted().risk(held, quantity)


@pytest.fixture
def command(tmp_path):
    quotes("european").frame.assign(style="E", ticker="XYZ").to_csv(
        tmp_path / "in.csv", index=False
    )

    def command(text, flags="", status=0):
        (tmp_path / "book.csv").write_text(text)
        flags += f" --rate 0.05 --kind both --spot 100 --date 2024-01-03 --book {tmp_path}/book.csv"
        return run("calibration", flags, tmp_path / "in.csv", status=status)

    return command


@pytest.mark.parametrize(
    "text",
    [
        "symbol,quantity\nXYZ240315P00095000,-3\nXYZ250117C00110000,2",
        "My book\nType;Strike;Expiry;Side;Qty;Last\n"
        "P;95;15.03.2024;Sell;3;1,5\nC;110;17.01.2025;Buy;2;7",
        "kind,strike,days,position\nput,95,72,-3\ncall,110,380,2\nTotal,,,-1",
    ],
    ids=["symbols", "terms", "days"],
)
@pytest.mark.slow
def test_the_command_gives_a_books_risk(command, text):
    option = jh.Option([95.0, 110], np.array([72, 380]) / 365, ["put", "call"], "european")
    risk, found = fitted().risk(option, [-3, 2]), json.loads(command(text, "--json").stdout)["risk"]
    assert (found["value"], found["vega"]) == pytest.approx((risk.value, risk.vega), rel=1e-3)
    assert "vega a point" in command(text).stdout


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("XYZ,100", "line 3"),
        ("ABC240315P00095000,1", "line 3.*is not on XYZ"),
        ("XYZ231215P00095000,1", "line 3.*has expired"),
        ("XYZ1240315P00095000,1", "line 3.*adjusted"),
        ("XYZ240315P00090000,", "line 3.*is no quantity"),
        ("XYZ240315P00090000,many", "line 3.*is not a number"),
    ],
)
def test_a_row_that_cannot_be_valued_names_its_line(command, row, message):
    error = command(f"symbol,quantity\nXYZ240315P00095000,1\n{row}", status=2).stderr
    assert re.search(message, " ".join(error.split()))
