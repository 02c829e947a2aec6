import numpy as np
import pytest

import jaxheston as jh
from tests import reference
from tests.reference import approx

MODEL, SPOTS, RATE = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), np.array([80.0, 100.0, 125.0]), 0.05
both_kinds = pytest.mark.parametrize("kind", ["put", "call"])


def price(time, amount, kind, exercise="american", strike=100.0):
    dividends = None if time is None else jh.Dividends([time], [amount])
    market = jh.Market(SPOTS, RATE, dividends=dividends)
    return jh.price(MODEL, market, jh.Option(strike, 1.0, kind, exercise))


@both_kinds
@pytest.mark.parametrize(("time", "amount"), [(0.0, 5.0), (-0.1, 5.0), (1.001, 5.0), (0.5, 0.0)])
def test_dividends_that_are_gone_late_or_zero_change_nothing(time, amount, kind):
    np.testing.assert_allclose(price(time, amount, kind), price(None, None, kind), atol=5e-3)


def test_a_dividend_on_the_expiry_date():
    market = jh.Market(SPOTS, RATE)

    def european(strike, kind):
        return jh.price(MODEL, market, jh.Option(strike, 1.0, kind, "european"), jh.Fourier())

    # The European put meets the lower spot. The American call is exercised just in time.
    np.testing.assert_allclose(
        price(1.0, 5.0, "put", "european"), european(105.0, "put"), atol=1e-2
    )
    np.testing.assert_allclose(price(1.0, 5.0, "call"), european(100.0, "call"), atol=1e-2)


@pytest.mark.slow
def test_a_bermudan_can_be_exercised_before_a_dividend_on_the_expiry_date():
    bermudan = price(1.0, 5.0, "call", jh.Bermudan([]))
    np.testing.assert_allclose(bermudan, price(1.0, 5.0, "call"), atol=1e-2)


def test_a_dividend_larger_than_the_spot_wipes_out_the_stock():
    np.testing.assert_allclose(price(0.1, 400.0, "put"), 100 * np.exp(-0.1 * RATE), atol=1e-2)
    short = jh.Option(100.0, 0.1, "call", "european")
    expected = jh.price(MODEL, jh.Market(SPOTS, RATE), short, jh.Fourier())
    np.testing.assert_allclose(price(0.1, 400.0, "call"), expected, atol=2e-2)


@both_kinds
@pytest.mark.parametrize(("time", "near"), [(0.5, 0.5 + 1e-16), (1.0, 1 - 1e-16), (1e-5, 1e-17)])
def test_a_rounding_error_in_the_date_changes_nothing(time, near, kind):
    np.testing.assert_allclose(price(near, 2.0, kind), price(time, 2.0, kind), atol=2e-3)


def test_dividends_on_one_date_add_up():
    market = jh.Market(SPOTS, RATE, dividends=jh.Dividends([0.5, 0.5], [1.0, 2.0]))
    together = jh.price(MODEL, market, jh.Option(100.0, 1.0))
    np.testing.assert_allclose(together, price(0.5, 3.0, "put"), atol=3e-3)


@both_kinds
def test_a_chain_matches_its_options_priced_alone(kind):
    _, (model, _, chain) = reference.amd_chain()
    dividends = jh.Dividends(0.1 + 0.25 * np.arange(10), np.full(10, 0.5))
    market = jh.Market(105.6, 0.052, dividends=dividends)
    # An outlying strike must not spoil the interpolation for the rest.
    strikes, maturities = (
        np.append(chain.strike, 0.01),
        np.append(chain.maturity, chain.maturity[-1]),
    )
    prices = jh.price(model, market, jh.Option(strikes, maturities, kind))
    for i in range(len(strikes) - 1, 0, -9):
        alone = jh.price(model, market, jh.Option(strikes[i], maturities[i], kind))
        assert prices[i] == approx(alone, abs=1e-4 * strikes[i])
