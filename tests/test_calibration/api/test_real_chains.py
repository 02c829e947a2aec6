"""Fits to vendors' files, read in place."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from tests.simulated import vector

PLAIN = {"weights": "price", "loss": "squared", "screen": False}
POOR = [jh.Heston(1.0, 10.0, 1.0, 3.0, -0.95), jh.Heston(0.04, 20.0, 0.9, 0.05, 0.5)]


@pytest.mark.parametrize("initial", [None, *POOR])
@pytest.mark.parametrize(
    ("name", "spot", "rate", "rmse", "optimum"),
    [
        ("plain_AMD_2023-08-18.csv", 105.6, 0.052, 0.140, [0.214, 1.68, 0.237, 0.935, -0.15]),
        ("plain_GOOG_2015-02-02.csv", 523.755, 0.0015, 0.435, [0.055, 2.03, 0.058, 0.50, -0.59]),
    ],
)
def test_known_optima(chains, name, spot, rate, rmse, optimum, initial):
    quotes = calibration.read_quotes(chains / name, spot=spot)
    fit = calibration.calibrate(quotes, rate, initial=initial, **PLAIN)
    assert fit.converged
    assert fit.rmse <= rmse
    np.testing.assert_allclose(vector(fit.model), optimum, rtol=0.03)


@pytest.mark.slow
def test_the_raw_cboe_file_agrees_with_its_cleaned_cut(chains):
    raw = calibration.read_quotes(chains / "cboe_AMD_2023-08-18.csv", date="2023-08-18")
    clean = calibration.read_quotes(chains / "plain_AMD_2023-08-18.csv", spot=105.6)
    fits = [vector(calibration.calibrate(quotes, 0.052).model) for quotes in (raw, clean)]
    np.testing.assert_allclose(*fits, rtol=0.01)


@pytest.mark.slow
def test_stale_quotes_are_named_and_do_no_harm(chains):
    path = chains / "yfinance_TSLA_2023-07-07.csv"
    quotes = calibration.read_quotes(path, spot=274.43, date="2023-07-07")
    frame = calibration.calibrate(quotes, 0.052, weights="price").frame
    errors = abs(frame["model_price"] - frame["price"])
    assert errors[frame["used"]].median() <= 0.25
    assert errors[frame["used"]].max() < 3
    assert (errors[frame["reason"].str.startswith("breaks")] > 5).sum() >= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spot", "rate", "first", "amount"),
    [
        ("optionmetrics_KO_2019-01-23.xlsx", 48.27, 0.025, "2019-03-14", 0.40),
        ("yfinance-snake_AAPL_2025-10-06.csv", 256.69, 0.04, "2025-11-10", 0.26),
        ("cboe_SPY_2023-09-14.csv", None, 0.053, "2023-09-15", 1.60),
    ],
)
def test_dividend_payers_converge(chains, name, spot, rate, first, amount):
    dividends = dict.fromkeys(pd.date_range(first, periods=10, freq="91D"), amount)
    quotes = calibration.read_quotes(chains / name, spot=spot)
    fit = calibration.calibrate(quotes, rate, dividends=dividends, method=jh.PDE.fast())
    assert fit.converged
    assert fit.rmse < 0.003 * quotes.spot


@pytest.mark.parametrize(
    ("name", "spot", "date", "rate"),
    [
        ("cboe_AMD_2023-08-18.csv", 105.6, "2023-08-18", 0.052),
        ("yfinance_TSLA_2023-07-07.csv", 274.43, "2023-07-07", 0.052),
        ("yfinance-snake_AAPL_2025-10-06.csv", 256.69, None, 0.04),
        ("optionmetrics_KO_2019-01-23.xlsx", 48.27, None, 0.025),
        ("cboe_SPY_2023-09-14.csv", 450.81, None, 0.053),
        ("cboe-dat_AAPL_2019-08-23.dat", 202.63, "2019-08-23", 0.019),
        ("ivolatility_AAPL_2014-08-07.csv", 94.48, None, 0.002),
        ("thinkorswim_AIG_2019-04-05.csv", 45.05, "2019-04-05", 0.024),
    ],
)
@pytest.mark.slow
def test_pairs_imply_the_nominal_market(chains, name, spot, date, rate):
    market = calibration.implied_market(calibration.read_quotes(chains / name, date=date))
    assert market.rate == pytest.approx(rate, abs=0.015)
    assert market.spot == pytest.approx(spot, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reading", "rate", "paid", "inside"),
    [
        ("cboe_AMD_2023-08-18.csv", {"date": "2023-08-18"}, 0.052, None, 0.88),
        ("optionmetrics_KO_2019-01-23.xlsx", {"spot": 48.27}, 0.025, ("2019-03-14", 0.4), 0.86),
    ],
)
def test_the_full_model_fits_and_does_not_overfit(chains, name, reading, rate, paid, inside):
    dividends = paid and dict.fromkeys(pd.date_range(paid[0], periods=10, freq="91D"), paid[1])
    options = {"dividends": dividends, "dividend_yield": "implied", "kind": "both"}
    options |= {"jumps": True, "clock": True, "piecewise": True}
    quotes = calibration.read_quotes(chains / name, **reading)
    whole = calibration.calibrate(quotes, rate, **options)
    assert whole.converged
    assert whole.inside_spread >= inside

    used = whole.frame[whole.frame["used"]]
    is_odd = used.groupby("maturity")["strike"].rank(method="dense") % 2 == 1
    half = dataclasses.replace(quotes, frame=quotes.frame.loc[used.index[is_odd]])
    fit, rest = calibration.calibrate(half, rate, **options), used[~is_odd]
    option = jh.Option(rest["strike"], rest["maturity"], rest["kind"])
    prices = np.asarray(jh.price(fit.model, fit.market, option))
    assert ((rest["bid"] <= prices) & (prices <= rest["ask"])).mean() > fit.inside_spread - 0.05


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("json_TLT_2026-07-10.json", 0.04),
        ("json_SNDL_2026-07-10.json", 0.04),
        ("optionmetrics_XOM_2025-08-29.csv", 0.04),
        ("cboe_SPY_2023-09-14.csv", 0.053),
        ("cboe-json_RUT_2023-09-20.json", 0.053),
    ],
)
@pytest.mark.slow
def test_the_implied_market_is_honest(chains, name, rate):
    quotes = calibration.read_quotes(chains / name)
    fit = calibration.calibrate(quotes, moneyness=(0.3, 3) if "SNDL" in name else (0.95, 1.05))
    found = fit._implied[1]
    assert found.implied == fit.market.rate
    assert abs(found.implied - rate) <= max(3 * found.stderr, 0.005)
    assert fit.market.spot == pytest.approx(quotes.spot, rel=0.005)


@pytest.mark.slow
def test_a_chain_with_two_days_to_run(chains):
    fit = calibration.calibrate(calibration.read_quotes(chains / "tda_SPY.json", time="file"))
    assert fit.converged
    assert fit.frame.query("used")["maturity"].max() < 2 / 365
    assert fit.rmse < 0.1
