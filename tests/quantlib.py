"""QuantLib as an outside judge. Times are whole days, so that both libraries see the same ones."""

import numpy as np
import QuantLib as ql

import jaxheston as jh

TODAY = ql.Date(3, 1, 2024)
DAY_COUNT = ql.Actual365Fixed()


def date(years):
    days = round(365 * float(years))
    assert abs(days - 365 * years) < 1e-3, "QuantLib needs whole days"
    return TODAY + days


def curve(rate):
    if not isinstance(rate, jh.Curve):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAY_COUNT))
    dates = [TODAY, *map(date, rate.times), date(50)]
    rates = np.pad(rate.zero_rates, 1, "edge").tolist()
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, DAY_COUNT))


def spot(market):
    return ql.QuoteHandle(ql.SimpleQuote(float(market.spot)))


def heston(model, market):
    rates = curve(market.rate), curve(market.dividend_yield)
    return ql.HestonModel(ql.HestonProcess(*rates, spot(market), *map(float, vars(model).values())))


def bates(model, market):
    rates = curve(market.rate), curve(market.dividend_yield)
    return ql.BatesModel(ql.BatesProcess(*rates, spot(market), *map(float, vars(model).values())))


def dividends(market):
    paid = market.dividends or jh.Dividends([], [])
    return ql.DividendVector([date(time) for time in paid.times], paid.amounts.tolist())


def value(option, engine):
    ql.Settings.instance().evaluationDate = TODAY
    expiry = date(option.maturity)
    if isinstance(option.exercise, jh.Bermudan):
        exercise = ql.BermudanExercise([*map(date, option.exercise.times), expiry])
    elif option.exercise == "american":
        exercise = ql.AmericanExercise(TODAY, expiry)
    else:
        exercise = ql.EuropeanExercise(expiry)
    kind = ql.Option.Put if option.kind == "put" else ql.Option.Call
    terms = ql.PlainVanillaPayoff(kind, float(option.strike)), exercise
    contract = (
        ql.VanillaOption(*terms) if option.barrier is None else _barred(option.barrier, terms)
    )
    contract.setPricingEngine(engine)
    return contract.NPV()


def _barred(barrier, terms):
    lower, upper, knock, rebate, times = vars(barrier).values()
    assert times is None, "QuantLib has no monitoring dates"
    if lower and upper:
        kind = getattr(ql.DoubleBarrier, f"Knock{knock.title()}")
        return ql.DoubleBarrierOption(kind, lower, upper, rebate, *terms)
    kind = getattr(ql.Barrier, ("Down" if lower else "Up") + knock.title())
    return ql.BarrierOption(kind, lower or upper, rebate, *terms)


def finite_differences(model, market, option, grid=(100, 100, 50), scheme=None):
    """`grid` is steps, spot nodes and variance nodes. The defaults are QuantLib's own."""
    scheme = scheme or ql.FdmSchemeDesc.Hundsdorfer()
    settings = dividends(market), *grid, 0, scheme
    if option.barrier is not None:
        return value(option, ql.FdHestonBarrierEngine(heston(model, market), *settings))
    if isinstance(model, jh.Bates):
        return value(option, ql.FdBatesVanillaEngine(bates(model, market), *settings))
    return value(option, ql.FdHestonVanillaEngine(heston(model, market), *settings))


def fourier(model, market, option):
    engine = ql.AnalyticHestonEngine(heston(model, market), 1e-11, 1_000_000)
    return value(option, engine)


def flat_process(volatility, market):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAY_COUNT)
    rates = curve(market.dividend_yield), curve(market.rate)
    return ql.BlackScholesMertonProcess(
        spot(market), *rates, ql.BlackVolTermStructureHandle(surface)
    )


def black_scholes(volatility, market, option):
    process = flat_process(volatility, market)
    if barrier := option.barrier:
        is_double = barrier.lower and barrier.upper
        engine = ql.AnalyticDoubleBarrierEngine if is_double else ql.AnalyticBarrierEngine
        return value(option, engine(process))
    if market.dividends is None and option.exercise == "european":
        return value(option, ql.AnalyticEuropeanEngine(process))
    return value(option, ql.FdBlackScholesVanillaEngine(process, dividends(market), 2000, 800, 2))


def american(volatility, market, option, scheme=None):
    """By the integral equation of the boundary, which has no grid. For one boundary only."""
    scheme = scheme or ql.QdFpAmericanEngine.highPrecisionScheme()
    return value(option, ql.QdFpAmericanEngine(flat_process(volatility, market), scheme))
