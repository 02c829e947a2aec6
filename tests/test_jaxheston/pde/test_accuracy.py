"""Prices against references made by other code."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxheston as jh
from tests import reference
from tests.reference import approx

STATED = [
    (jh.PDE.fast(), 1e-3, 1e-3),
    (jh.PDE(), 1e-4, 1e-5),
    pytest.param(jh.PDE.fine(), 1e-5, 1e-5, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("method", "worst", "median"), STATED, ids=["fast", "default", "fine"])
def test_stated_accuracy_alone_and_in_a_chain(method, worst, median):
    puts, (chain, (model, market, option)) = reference.table("market_puts"), reference.amd_chain()
    sample = chain[::7]
    alone = [
        jh.price(model, market, jh.Option(x.strike, x.maturity), method)
        for x in sample.itertuples()
    ]
    for errors in (
        reference.relative_errors(reference.each(jh.price, puts, method), puts),
        reference.relative_errors(jh.price(model, market, option, method), chain),
        reference.relative_errors(alone, sample),
    ):
        assert errors.max(skipna=False) <= worst
        assert errors.median() <= median


def test_market_like_puts_are_well_within_the_stated_error():
    puts = reference.table("market_puts")
    assert reference.relative_errors(reference.each(jh.price, puts), puts).max(skipna=False) <= 4e-5


@pytest.mark.parametrize(
    ("method", "worst"),
    [pytest.param(jh.PDE.fine(), 1e-5, marks=pytest.mark.slow), (jh.PDE(), 1e-4)],
)
def test_the_papers_cases_converged(method, worst):
    cases = reference.table("paper_cases_converged")
    errors = reference.relative_errors(reference.each(jh.price, cases, method), cases)
    assert errors.max(skipna=False) <= worst


def test_float32_keeps_the_stated_accuracy():
    chain, inputs = reference.amd_chain()
    prices = jh.price(*jax.tree.map(np.float32, inputs))
    assert prices.dtype == np.float32
    assert reference.relative_errors(prices, chain).max(skipna=False) <= 1e-4


@pytest.mark.slow
def test_variances_and_maturities_far_apart_in_one_call():
    v0, maturity = np.array([[0.0], [0.01], [0.09], [2.0]]), np.array([1 / 8760, 0.02, 1.0, 20.0])
    inputs = jh.Heston(v0, 2.0, 0.05, 0.5, -0.6), jh.Market(100.0, 0.03)
    option = jh.Option(100.0, maturity, exercise="european")
    expected = jh.price(*inputs, option, jh.Fourier())
    np.testing.assert_allclose(jh.price(*inputs, option), expected, atol=1e-2)


@pytest.mark.parametrize("row", reference.rows("published"), ids=lambda row: row["source"][:16])
def test_published(row):
    size, unit = row.get("source_tolerance", "0 abs").split()
    precision = float(size) * (row["price"] if unit == "rel" else 1)
    inputs = reference.inputs(row)
    if "coarse cached value" in row["source"]:
        # QuantLib cached these from a 100x50 grid, and on finer ones it moves away from them by
        # more than their stated 0.01. So they are checked against where it goes.
        (converged,) = reference.rows("quantlib_prices")[-1 if "dividends" in row else -2]["price"]
        assert abs(converged - row["price"]) > precision
        assert jh.price(*inputs) == approx(converged, abs=1e-4 * row["strike"])
        return
    assert jh.price(*inputs) == approx(row["price"], abs=max(precision, 1e-4 * row["strike"]))
    if row["exercise"] == "european" and "dividends" not in row:
        tolerance = max(precision if unit == "abs" else 0, 1e-8 * row["strike"])
        assert jh.price(*inputs, jh.Fourier()) == approx(row["price"], abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference.rows("quantlib_prices"))
def test_dividends_curves_and_bermudans_against_quantlib(row):
    errors = (jh.price(*reference.inputs(row)) - np.array(row["price"])) / np.array(row["strike"])
    assert abs(errors).max() <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("row", reference.rows("corners"), ids=lambda row: row["why"])
def test_corners(row):
    result = jh.greeks(*reference.inputs(row))
    assert result.price == approx(row["price"], abs=1e-4 * row["strike"])
    assert np.isfinite(jax.tree.leaves(result)).all()
    assert result.gamma >= -1e-9


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize(
    "change",
    [
        {"rho": 1.0},
        {"rho": -1.0},
        {"kappa": 0.0},
        {"kappa": 50.0},
        {"strike": 0.01},
        {"strike": 1e5},
    ],
    ids=str,
)
def test_extreme_parameters(change, kind):
    """At a zero rate and yield nothing is exercised early, so the Fourier price is exact."""
    values = {"v0": 0.04, "kappa": 2.0, "theta": 0.06, "sigma": 0.5, "rho": -0.6, "strike": 100.0}
    *parameters, strike = (values | change).values()
    inputs = jh.Heston(*parameters), jh.Market(100.0, 0.0)
    option = jh.Option(strike, 1.0, kind)
    result = jh.greeks(*inputs, option)
    expected = jh.price(*inputs, dataclasses.replace(option, exercise="european"), jh.Fourier())
    assert result.price == approx(expected, abs=1e-4 * strike)
    assert np.isfinite(jax.tree.leaves(result)).all()
