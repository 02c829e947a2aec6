"""The surrogate prices as Fourier does, and leads where the solver's own Jacobian does."""

from collections import OrderedDict

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree

import calibration
import jaxheston as jh
from calibration._quotes.black import Black
from calibration._search.optimisers.levenberg_marquardt import levenberg_marquardt
from calibration._search.parameters.family import Family
from calibration._search.routes import surrogate
from tests import drawn
from tests.simulated import FAST, TRUTH, pairs, vector

EXACT = levenberg_marquardt()


@jax.jit
def prices_by(pricer, unknowns):
    return pricer(unknowns)[0]


def test_european_prices_over_the_stated_range():
    for model, market, option in drawn.chains(20, seed=3, fractions=[1, 0.3]):
        strike, maturity = (x.ravel() for x in np.broadcast_arrays(option.strike, option.maturity))
        frame = pd.DataFrame({"strike": strike, "maturity": maturity, "kind": option.kind})
        pricer = surrogate.european(Family(), Black(frame, market), 5)
        expected = jh.price(model, market, drawn.european(option), jh.Fourier()).ravel()
        found = prices_by(pricer, OrderedDict(vars(model)))[: len(frame)]
        np.testing.assert_allclose(found / strike, expected / strike, atol=1e-5)


@pytest.mark.parametrize("counts", [[1, 31, 32, 33, 100], [2] * 40, [24, 1000]])
def test_any_numbers_of_strikes_and_expiries_in_any_order(counts):
    random, market = np.random.default_rng(0), jh.Market(100.0, 0.05)
    maturity = random.permutation(np.repeat(np.linspace(0.1, 2, len(counts)), counts))
    strike = random.uniform(60, 140, len(maturity))
    frame = pd.DataFrame({"strike": strike, "maturity": maturity, "kind": "put"})
    expected = jh.price(TRUTH, market, jh.Option(strike, maturity, "put", "european"), jh.Fourier())
    like = surrogate.european(Family(), Black(frame.head(3), market), 5)
    pieces = surrogate.pieces_like(like, maturity)
    assert sorted(np.concatenate(pieces)) == list(range(len(frame)))
    for rows, shapes in (np.arange(len(frame)), None), *((x, like) for x in pieces):
        pricer = surrogate.european(Family(), Black(frame.iloc[rows], market), 5, shapes)
        found = prices_by(pricer, OrderedDict(vars(TRUTH)))[: len(rows)]
        np.testing.assert_allclose(found, np.asarray(expected)[rows], atol=1e-3)


def test_its_jacobian_is_that_of_bumped_fourier_prices():
    family = Family(jumps=True, clock=np.array([0.3]), breakpoints=np.array([0.6]))
    values = 0.05, 2.0, 0.07, [0.6, 0.4], [-0.6, -0.3], 0.4, -0.2, 0.1, [1.5, 0.8]
    unknowns = OrderedDict(zip(family.describe(False)[0], map(np.array, values), strict=True))
    frame = pd.DataFrame({"strike": [90.0, 100, 120], "maturity": [0.2, 0.5, 1], "kind": "put"})
    market, (x, rebuild) = jh.Market(100.0, 0.05), ravel_pytree(unknowns)
    option = jh.Option(frame["strike"], frame["maturity"], exercise="european")

    def price(x):
        return jh.price(family.model(rebuild(x)), market, option, jh.Fourier())

    bumps = [(price(x + h) - price(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))]
    _, found = jax.jit(surrogate.european(family, Black(frame, market), len(x)).__call__)(unknowns)
    np.testing.assert_allclose(found[: len(frame)].T, bumps, rtol=1e-3, atol=1e-3)


def misfitted(market):
    """Simulated quotes that no one model fits, since they average two."""
    other = jh.Heston(0.2, 6.0, 0.03, 0.4, 0.1)
    one, two = pairs(market), pairs(market, other)
    frame = one.assign(**{x: 0.7 * one[x] + 0.3 * two[x] for x in ("bid", "ask")})
    return calibration.read_quotes(frame, spot=100.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "initial", [None, jh.Heston(1.0, 10.0, 1.0, 3.0, -0.95), jh.Heston(0.01, 20.0, 0.9, 0.05, 0.5)]
)
@pytest.mark.parametrize("weights", ["price", "spread"])
@pytest.mark.parametrize(
    "dividends", [None, jh.Dividends([0.1, 0.6, 1.1], [1.5] * 3)], ids=["flat", "cash"]
)
def test_lands_where_the_exact_jacobian_does(dividends, weights, initial):
    quotes = misfitted(jh.Market(100.0, 0.08, dividends=dividends))
    options = {"dividends": dividends, "weights": weights, "loss": "squared", "method": FAST}
    quick = calibration.calibrate(quotes, 0.08, initial=initial, **options)
    exact = calibration.calibrate(quotes, 0.08, initial=TRUTH, optimizer=EXACT, **options)

    def error(fit):
        used = fit.frame[fit.frame["used"]]
        unit = used["ask"] - used["bid"] if weights == "spread" else 1
        return np.linalg.norm((used["model_price"] - used["price"]) / unit)

    assert quick.converged
    assert error(quick) == pytest.approx(error(exact), rel=0.01)
    np.testing.assert_allclose(vector(quick.stderr), vector(exact.stderr), rtol=0.2)
    used = quick.frame[quick.frame["used"]]
    solved = jh.price(quick.model, quick.market, jh.Option(used["strike"], used["maturity"]), FAST)
    np.testing.assert_allclose(used["model_price"], solved, atol=1e-9)
