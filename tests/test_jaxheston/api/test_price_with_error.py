"""The estimate of a price's error, and the warning that rests on it."""

import dataclasses
import re
import warnings

import jax
import numpy as np
import pytest

import jaxheston as jh
from jaxheston._chain import ladder
from tests import drawn, reference

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05)
CHAIN = jh.Option(np.linspace(80, 120, 9), np.array([[0.25], [1.0]]))
# Exercise is worthless at a rate of zero, so Fourier's prices are exact.
HARD = jh.Heston(0.02, 0.1, 0.02, 1.5, -0.99), jh.Market(1.0, 0.0)
HARD_CHAIN = jh.Option(np.linspace(0.9, 1.1, 41), 5.0)


def as_chain(row):
    """With two rows of strikes, all such options share one program."""
    model, market, option = reference.inputs(row)
    return model, market, dataclasses.replace(option, strike=np.tile(option.strike, (2, 1)))


def test_it_covers_the_error_on_the_reference_files_and_is_not_much_larger():
    chain, inputs = reference.amd_chain()
    tables = reference.table("market_puts"), reference.table("paper_cases_converged")
    found = [chain.assign(**jax.tree.map(np.array, jh.price_with_error(*inputs))._asdict())]
    expected = [chain]
    for _, rows in (x for table in tables for x in table.groupby(["case", "v0", "maturity"])):
        both = jh.price_with_error(
            *as_chain(rows.iloc[0].to_dict() | {x: rows[x].to_numpy() for x in ("spot", "strike")})
        )
        found.append(rows.assign(price=both.price[0], error=both.error[0]))
        expected.append(rows)
    errors = [
        reference.relative_errors(x["price"], y) for x, y in zip(found, expected, strict=True)
    ]
    estimates = [x["error"] / x["strike"] for x in found]
    ratios = np.concatenate(errors) / np.concatenate(estimates)
    assert np.mean(ratios[len(chain) :] <= 1) >= 0.95
    assert ratios.max() <= 2
    assert np.median(list(map(np.median, estimates))) <= 5 * np.median(list(map(np.max, errors)))


@pytest.mark.slow
def test_it_covers_the_error_with_barriers():
    ratios = []
    for row in reference.rows("barriers")[:2]:
        price, error = jh.price_with_error(*reference.inputs(row))
        ratios += list(
            (abs(price - np.array(row["prices"])) - np.array(row["uncertainty"])) / error
        )
    assert 0.2 < max(ratios) <= 1


def test_the_price_is_the_usual_one_and_a_settled_option_has_no_error():
    option = dataclasses.replace(CHAIN, maturity=np.array([[0.0], [1.0]]))
    price, error = jh.price_with_error(MODEL, MARKET, option)
    np.testing.assert_allclose(price, jh.price(MODEL, MARKET, option), atol=1e-10)
    assert np.all(error[0] == 0) and np.all(error[1] > 0)
    assert jh.price_with_error(MODEL, MARKET, jh.Option([], 1.0)).error.shape == (0,)


@pytest.mark.slow
def test_under_jit_and_vmap_bad_input_is_nan_and_the_rest_is_the_same():
    def estimate(sigma):
        return jh.price_with_error(dataclasses.replace(MODEL, sigma=sigma), MARKET, CHAIN)

    mapped = np.array(jax.jit(jax.vmap(estimate))(np.array([0.6, -1.0])))
    np.testing.assert_allclose(mapped[:, 0], estimate(0.6), atol=1e-9)
    assert np.isnan(mapped[:, 1]).all()


@pytest.mark.parametrize("method", [jh.PDE.paper(), jh.Fourier()])
def test_a_method_with_no_estimate_is_refused(method):
    with pytest.raises(ValueError, match="needs a PDE other than the paper's"):
        jh.price_with_error(MODEL, MARKET, CHAIN, method)


@pytest.mark.parametrize("function", [jh.price, jh.early_exercise_premium, jh.solve])
@pytest.mark.slow
def test_the_warning_gives_the_estimate_and_advises_a_tolerance(function):
    inputs = *HARD, jh.Option(1.0, 5.0) if function is jh.solve else HARD_CHAIN
    with pytest.warns(jh.AccuracyWarning, match=r"PDE\(tolerance=0.0001\)") as heard:
        function(*inputs)
    estimate = np.max(jh.price_with_error(*inputs).error / inputs[2].strike)
    assert re.search(r"estimated at (\S+);", str(heard[0].message))[1] == f"{estimate:.1e}"
    assert heard[0].filename == __file__


@pytest.mark.filterwarnings("error:the stated error")
@pytest.mark.slow
def test_far_beyond_the_screen_warnings_are_seldom_false_and_never_missing():
    false, true = 0, 0
    for model, market, option in drawn.far_beyond(200, seed=11):
        market = jh.Market(1.0, 0.0)
        option = dataclasses.replace(option, strike=np.resize(option.strike, 101))
        with warnings.catch_warnings(record=True, action="always") as heard:
            prices = jh.price(model, market, option)
        exact = jh.price(model, market, drawn.european(option), jh.Fourier())
        error = np.max(abs(prices - exact) / option.strike)
        warned = any("stated error" in str(x.message) for x in heard)
        assert warned or error <= 2e-4, (model, option)
        false, true = false + (warned and error < 5e-5), true + (warned and error > 1e-4)
    assert false <= 6 and true > 0


@pytest.mark.filterwarnings("error:the stated error")
def test_a_finer_grid_clears_a_price_that_only_its_check_puts_in_doubt():
    inputs = jh.Heston(0.01, 0.14, 0.05, 5.9, 0.7), jh.Market(1.0, 0.0)
    option = jh.Option(np.geomspace(0.1, 3, 30), 2.6)
    exact = jh.price(*inputs, drawn.european(option), jh.Fourier())
    assert np.max(jh.price_with_error(*inputs, option).error / option.strike) > 1e-4
    assert np.all(abs(jh.price(*inputs, option) - exact) < 1e-4 * option.strike)


@pytest.mark.slow
def test_curves_that_move_a_deep_calls_exercise_boundary_are_checked():
    model, curve = jh.Heston(0.04, 12.0, 0.011, 0.49, 0.24), jh.Curve([0.6, 3.0], [0.0, 0.0385])
    market = jh.Market(4.7, 0.031, curve, jh.Dividends([1 / 8760, 1.55], [0.0079, 0.0034]))
    inputs = model, market, jh.Option(1.0, 3.0, "call")
    with warnings.catch_warnings(record=True, action="always") as heard:
        error = abs(jh.price(*inputs) - jh.price(*inputs, jh.PDE.fine()))
    assert error < 2e-4 or any("it is 0.0001" in str(x.message) for x in heard)


@pytest.mark.slow
def test_a_coarse_grid_of_your_own_is_checked_even_for_mild_inputs():
    inputs = MODEL, MARKET, CHAIN
    with pytest.warns(jh.AccuracyWarning, match="it is 0.001 of the strike"):
        price = jh.price(*inputs, jh.PDE(spot_nodes=10, steps=1))
    assert np.any(abs(price - jh.price(*inputs)) > 1e-3 * CHAIN.strike)


def test_no_check_is_made_where_none_is_needed_or_heard(monkeypatch):
    monkeypatch.setattr(ladder, "priced", None)
    with warnings.catch_warnings(action="error"):
        jh.price(*reference.amd_chain()[1])
        jax.eval_shape(jh.price, *HARD, HARD_CHAIN)
        with pytest.raises(TypeError):
            jh.price(*HARD, HARD_CHAIN)
    with warnings.catch_warnings(action="ignore", category=jh.AccuracyWarning):
        jh.price(*HARD, HARD_CHAIN)
