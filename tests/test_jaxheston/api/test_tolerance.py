"""`PDE(tolerance=)`."""

import dataclasses
import pickle
import warnings

import jax
import numpy as np
import pytest

import calibration
import jaxheston as jh
from jaxheston._chain import ladder
from jaxheston._chain.pricers import prepare
from jaxheston._inputs.rungs import rungs
from tests import drawn, quantlib, reference, simulated

pytestmark = pytest.mark.filterwarnings("error:the stated error")
slow = pytest.mark.slow
LOOSE = jh.PDE(tolerance=1e-4)
MARKET, STRIKES = jh.Market(100.0, 0.05), np.linspace(80, 120, 9)
# The first grid serves the short maturity, and not the long one.
CHAIN = jh.Option(STRIKES, np.array([[0.02], [3.0]]))


def model(sigma=1.0):
    return jh.Heston(0.1, 1.0, 0.25, sigma, -0.8)


def shares(*inputs):
    return ladder.priced(prepare(*inputs, LOOSE)).shares


@pytest.fixture
def two_rungs(monkeypatch):
    """Under a transformation every rung compiles, so this saves half the wait."""
    monkeypatch.setattr(ladder, "rungs", lambda method: rungs(method)[:2])


@pytest.mark.parametrize(
    "tolerance", [1e-4, pytest.param(1e-5, marks=slow), pytest.param(5e-6, marks=slow)]
)
def test_the_reference_files_are_met(tolerance):
    method, (chain, inputs) = jh.PDE(tolerance=tolerance), reference.amd_chain()
    assert (
        reference.relative_errors(jh.price(*inputs, method), chain).max(skipna=False) <= tolerance
    )
    for name in "market_puts", "paper_cases_converged":
        for _, rows in reference.table(name).groupby(["case", "v0", "maturity"]):
            arrays = {x: np.tile(rows[x], (2, 1)) for x in ("spot", "strike")}
            prices = jh.price(*reference.inputs(rows.iloc[0].to_dict() | arrays), method)[0]
            assert reference.relative_errors(prices, rows).max(skipna=False) <= tolerance


def test_each_solve_climbs_only_as_far_as_it_must():
    first, second, *_ = shares(model(), MARKET, CHAIN)
    assert np.all(first[0] == 1) and np.any(second[1] > 0)
    price, error = jh.price_with_error(model(), MARKET, CHAIN, LOOSE)
    assert np.all(error <= 1e-4 * STRIKES)
    np.testing.assert_allclose(
        price[0], jh.price(model(), MARKET, CHAIN, rungs(LOOSE)[0])[0], atol=1e-10
    )


def test_prices_are_continuous_where_the_rung_changes():
    def inputs(maturity):
        return model(), MARKET, jh.Option(STRIKES, maturity)

    for level in 1.0, 1e-12:  # Where the first grid's share begins to fall, and where it ends.
        low, high = 0.02, 3.0
        assert shares(*inputs(low))[0][4] >= level > shares(*inputs(high))[0][4]
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if shares(*inputs(middle))[0][4] >= level else (low, middle)
        np.testing.assert_allclose(*(jh.price(*inputs(x), LOOSE) for x in (low, high)), atol=1e-6)


def test_a_ladder_that_falls_short_warns_with_the_estimate(two_rungs):
    inputs = jh.Heston(0.02, 0.1, 0.02, 1.5, -0.99), jh.Market(100.0, 0.0), CHAIN, LOOSE
    with pytest.warns(
        jh.AccuracyWarning, match=r"estimated at \d.\de-0[34]; that is on the finest"
    ):
        jh.price(*inputs)


@slow
@pytest.mark.usefixtures("two_rungs")
@pytest.mark.parametrize("option", [CHAIN, jh.Option(100.0, 1.0)], ids=["chain", "one solve"])
def test_jit_and_vmap_give_the_same_prices(option):
    def price(sigma):
        return jh.price_with_error(model(sigma), MARKET, option, LOOSE).price

    sigmas = np.array([0.1, 1.0, 1.5])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(price))(sigmas), list(map(price, sigmas)), atol=1e-9
    )


@slow
def test_gradients_come_with_the_same_prices_and_agree_with_the_greeks_and_with_bumps():
    def total(sigma):
        return jh.price(model(sigma), MARKET, CHAIN, LOOSE).sum()

    value, slope = jax.value_and_grad(total)(1.0)
    assert value == reference.approx(total(1.0), abs=1e-8)
    assert slope == reference.approx((total(1.05) - total(0.95)) / 0.1, rel=0.01)
    greeks = jh.greeks(model(), MARKET, CHAIN, LOOSE, which="delta")
    np.testing.assert_allclose(greeks.price, jh.price(model(), MARKET, CHAIN, LOOSE), atol=1e-9)
    np.testing.assert_allclose(
        greeks.delta, jh.greeks(model(), MARKET, CHAIN, which="delta").delta, atol=3e-3
    )


@slow
def test_strikes_between_solves_keep_the_tolerance_with_dividends():
    market = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.1, 0.35, 0.6], [1.5] * 3))
    heston, strikes = jh.Heston(0.02, 2.0, 0.04, 0.5, -0.6), np.linspace(60, 140, 41)
    for kind in "put", "call":
        prices = jh.price(heston, market, jh.Option(strikes, 0.75, kind), LOOSE)[::4]
        alone = [
            jh.price(heston, market, jh.Option([x, x], 0.75, kind), jh.PDE.fine())[0]
            for x in strikes[::4]
        ]
        assert np.all(abs(prices - np.array(alone)) <= 1e-4 * strikes[::4])


@slow
def test_far_beyond_the_mesh_a_ripple_does_not_grow():
    market = jh.Market(1000.0, 0.1, 0.008, jh.Dividends([0.3169, 0.317], [16.3, 2.65]))
    put = jh.Option([100.0, 120.0], 0.317, exercise="european")
    with warnings.catch_warnings(action="ignore"):  # The spot is far from the strikes.
        assert np.all(jh.price(jh.Heston(0.003, 0.09, 0.72, 0.05, 0.5), market, put, LOOSE) < 1e-3)


@slow
def test_implied_vol_gives_the_quote_within_the_tolerance():
    def american(volatilities):
        options = (jh.Option(x, 2.0) for x in STRIKES)
        return np.array(
            [quantlib.american(x, MARKET, y) for x, y in zip(volatilities, options, strict=True)]
        )

    quotes = american(np.linspace(0.6, 0.3, 9))
    found = jh.implied_vol(quotes, MARKET, jh.Option(STRIKES, 2.0), jh.PDE(tolerance=5e-6))
    assert np.all(abs(american(np.array(found)) - quotes) <= 5e-6 * STRIKES)


@slow
@pytest.mark.usefixtures("two_rungs")
def test_greeks_and_implied_vol_are_the_same_under_jit():
    def delta(sigma):
        return jh.greeks(model(sigma), MARKET, CHAIN, LOOSE, which="delta").delta

    def volatility(quote):
        return jh.implied_vol(quote, MARKET, jh.Option(100.0, 2.0), LOOSE)

    np.testing.assert_allclose(jax.jit(delta)(1.0), delta(1.0), atol=1e-8)
    np.testing.assert_allclose(jax.jit(volatility)(20.0), volatility(20.0), atol=1e-8)


@slow
def test_solve_takes_the_grid_that_the_prices_needed():
    inputs = model(2.5), jh.Market(100.0, 0.0), jh.Option(100.0, 3.0)
    solution = pickle.loads(pickle.dumps(jh.solve(*inputs, LOOSE)))
    exact = jh.price(*inputs[:2], drawn.european(inputs[2]), jh.Fourier())
    assert solution.price(100.0, 0.1) == reference.approx(exact, abs=1e-2)
    assert jh.solve(model(0.2), MARKET, jh.Option(100.0, 0.02), LOOSE).s.size < solution.s.size


@slow
def test_a_fit_keeps_its_tolerance_and_saves_it(tmp_path):
    fit = simulated.fit(simulated.table(), method=LOOSE)
    np.testing.assert_allclose(*map(simulated.vector, (fit.model, simulated.TRUTH)), rtol=0.03)
    assert fit.converged and 0 < fit.pricing_error <= 1e-4 * simulated.STRIKES.max()
    fit.save(tmp_path / "fit.json")
    assert calibration.load_fit(tmp_path / "fit.json").method == LOOSE
    assert not any("tolerance" in warning for warning in fit.warnings)


@slow
def test_a_fit_warns_if_the_finest_grid_falls_short(monkeypatch):
    monkeypatch.setattr(ladder, "rungs", lambda _: rungs(LOOSE)[:1])
    fit = simulated.fit(simulated.table(), method=jh.PDE(tolerance=1e-6))
    assert fit.pricing_error > 1e-6 * simulated.STRIKES.max()
    assert "Warning: the tolerance is 1e-06 of the strike, but" in str(fit)


@pytest.mark.parametrize(
    "size", [{"spot_nodes": 128}, {"variance_nodes": 20}, {"steps": (20, 240)}]
)
def test_sizes_cannot_go_with_it(size):
    with pytest.raises(ValueError, match=f"not both: {next(iter(size))}"):
        jh.PDE(tolerance=1e-5, **size)


@pytest.mark.parametrize("tolerance", [0, -1e-4, 5, np.nan, "1e-4", [1e-4]], ids=str)
def test_a_bad_one_is_refused(tolerance):
    with pytest.raises(ValueError, match="tolerance must be a share of the strike"):
        jh.PDE(tolerance=tolerance)


def test_it_survives_copies_and_pickles_that_name_nothing_private():
    assert dataclasses.replace(LOOSE, scheme="hv") == jh.PDE("hv", tolerance=1e-4)
    for method in LOOSE, jh.PDE():
        assert pickle.loads(pickled := pickle.dumps(method)) == method
        assert b"jaxheston._" not in pickled
