"""`jit`, `vmap` and both modes of differentiation, alone and nested."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export
from jax.flatten_util import ravel_pytree

import jaxheston as jh
from jaxheston._inputs.methods import DEFAULT_METHOD
from tests import reference
from tests.reference import approx

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05, 0.01)
OPTION, FAST = jh.Option(100.0, 1.0), jh.PDE.fast()
BUSY = jh.Market(
    100.0, jh.Curve([0.4, 1.5], [0.03, 0.05]), 0.01, jh.Dividends([0.23, 0.61], [1.0, 1.5])
)
CASES = {
    "chain": (MODEL, MARKET, jh.Option([95.0, 100.0, 105.0], [0.3, 1.0, 1.0])),
    "dividends": (MODEL, BUSY, jh.Option([95.0, 105.0], [0.9, 0.9], "call", jh.Bermudan([0.2]))),
    "cap": (MODEL, MARKET, jh.Option(100.0, 1.0, cap=85.0)),
}


def flattened(inputs):
    x, rebuild = ravel_pytree(inputs)
    return x, jax.jit(lambda x: jnp.atleast_1d(jh.price(*rebuild(x))))


@functools.cache
def forward_jacobian(case):
    x, price = flattened(CASES[case])
    return jax.jacfwd(price)(x)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_forward_mode_agrees_with_bumps_in_every_number(case):
    x, price = flattened(CASES[case])
    # Bumps also move the meshes, which derivatives do not. Over 2%, the nodes that a kink passes
    # average out.
    bumps = [
        (price(x + h) - price(x - h)) / (2 * h.sum())
        for h in np.diag(np.where(np.arange(len(x)) < 5, 0.02, 0.003) * x)
    ]
    if case != "chain":
        # With more kinks they do not for `rho`, whose effect is small: the fine grid settles it.
        up, down = (
            jh.price(dataclasses.replace(MODEL, rho=MODEL.rho + h), *CASES[case][1:], jh.PDE.fine())
            for h in (0.012, -0.012)
        )
        bumps[4] = jnp.atleast_1d(up - down) / 0.024
    np.testing.assert_allclose(
        forward_jacobian(case) * x, np.transpose(bumps) * x, rtol=0.005, atol=0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_reverse_mode_agrees_with_forward_mode(case):
    x, price = flattened(CASES[case])
    np.testing.assert_allclose(jax.jacrev(price)(x), forward_jacobian(case), rtol=1e-7, atol=1e-8)


@pytest.mark.slow
def test_reverse_mode_through_a_damped_march_agrees_with_a_bump():
    """Damping solves the whole grid at once, which has a transpose of its own."""
    damped = jh.PDE("cs", spot_nodes=40, variance_nodes=10, steps=12)

    def price(level):
        return jh.price(MODEL, jh.Market(100.0, jh.Curve([1.0], level[None])), OPTION, damped)

    low, middle, high = np.array([0.045, 0.05, 0.055])
    assert jax.grad(price)(middle) == approx((price(high) - price(low)) / 0.01, rel=0.02)


@pytest.mark.slow
def test_gradients_in_scalars_alone_agree_with_those_in_every_number():
    """They take different routes."""
    expected = forward_jacobian("chain").sum(axis=0)[:8]
    gradient = jax.grad(lambda *x: jh.price(*x).sum(), argnums=(0, 1))
    for function in gradient, jax.jit(gradient):
        found = ravel_pytree(function(*CASES["chain"]))[0]
        np.testing.assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.slow
def test_interpolated_strikes_have_the_derivatives_of_their_own_solves():
    strikes = np.linspace(90.0, 110.0, 40)

    def price(amount, strike):
        market = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.4], [amount]))
        return jh.price(MODEL, market, jh.Option(strike, 1.0, "call"), FAST)

    def slopes(strike):
        return jax.jvp(price, (2.0, strike), (1.0, jnp.ones_like(strike)))

    np.testing.assert_allclose(slopes(strikes), jax.vmap(slopes)(strikes), atol=5e-3)


@pytest.mark.slow
def test_vmap_matches_a_loop_when_members_take_different_steps():
    rates = jnp.array([0.0, 0.05, 0.15])
    option = jh.Option(100.0, [0.01, 0.5, 3.0])

    def price(rate):
        return jh.price(MODEL, jh.Market(100.0, rate), option, FAST)

    np.testing.assert_allclose(jax.vmap(price)(rates), [price(x) for x in rates], rtol=1e-10)


@pytest.mark.slow
def test_reverse_mode_through_vmap_inside_a_while_loop():
    """The nesting that leaves unused arguments in the time step, which `one_kernel` must bear."""

    def total(scale):
        models = jax.tree.map(lambda x: scale * x * jnp.array([1.0, 0.9]), MODEL)
        return jax.vmap(lambda model: jh.price(model, MARKET, OPTION, FAST))(models).sum()

    slope = jax.lax.while_loop(lambda x: x == 1, jax.grad(total), 1.0)
    assert slope == approx((total(1.01) - total(0.99)) / 0.02, rel=0.01)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_second_derivatives_in_all_the_scalars_agree_with_differences_of_fine_prices():
    def price(x, method=DEFAULT_METHOD):
        return jh.price(jh.Heston(*x[:5]), jh.Market(*x[5:]), jh.Option(110.0, 1.0), method)

    x, fine = (
        np.array([0.04, 2, 0.06, 0.6, -0.6, 100, 0.05]),
        jh.PDE(spot_nodes=256, variance_nodes=56, steps=120),
    )
    bumps = np.diag(x * [0.1, 0.1, 0.1, 0.1, 0.1, 0.005, 0.1]) / 2
    expected = np.zeros((7, 7))
    for i, j in zip(*np.triu_indices(7), strict=True):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        twist = sum(a * b * price(x + a * bumps[i] + b * bumps[j], fine) for a, b in signs)
        expected[i, j] = expected[j, i] = twist / (4 * bumps[i, i] * bumps[j, j]) * x[i] * x[j]
    errors = abs(jax.hessian(price)(x) * np.outer(x, x) - expected)
    assert np.all(errors <= 0.05 * abs(expected).max(axis=1, keepdims=True))
    assert errors[2, 2] < expected[2, 2] / 2  # Autodiff alone has the wrong sign.


@pytest.mark.slow
def test_second_derivatives_in_a_scalar_are_the_same_beside_other_inputs():
    """With the maturity moving too, the first derivatives take another route."""
    small = jh.PDE(spot_nodes=48, variance_nodes=12, steps=16)

    def price(theta, maturity):
        return jh.price(
            jh.Heston(0.04, 2, theta, 0.6, -0.6), MARKET, jh.Option(110.0, maturity), small
        )

    def slope(theta):
        return jax.jvp(price, (theta, 1.0), (1.0, 0.0))[1]

    slope = jax.jit(slope)
    expected = (slope(0.06 * 1.08) - slope(0.06 * 0.92)) / (0.06 * 0.16)
    assert jax.jvp(slope, (0.06,), (1.0,))[1] == approx(expected, rel=1e-6)


@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.slow
def test_grids_large_enough_for_xla_to_use_threads(exercise):
    option = jh.Option(100.0, 1.0, exercise=exercise)
    large = jh.PDE(spot_nodes=896, variance_nodes=112, steps=32)
    expected = jh.price(MODEL, MARKET, option)
    assert jh.price(MODEL, MARKET, option, large) == approx(expected, abs=1e-2)


def test_a_bad_strike_leaves_the_other_options_derivatives_alone():
    def delta(strikes):
        option = jh.Option(strikes, 1.0, exercise="european")
        return jax.grad(lambda x: jh.price(MODEL, jh.Market(x, 0.05), option, jh.Fourier())[0])(
            99.0
        )

    delta = jax.jit(delta)
    assert delta(np.array([90.0, np.nan])) == delta(np.array([90.0, 100.0])) < 0


def test_new_numbers_never_recompile(caplog):
    unused = jh.PDE(spot_nodes=41, variance_nodes=11)  # No other test has compiled it.

    def price(seed):
        random = np.random.default_rng(seed)
        maturities = random.choice(random.uniform(0.01, 3, 1 + 2 * seed), 12)
        market = jh.Market(
            seed + 100, 0.01 * seed, dividends=jh.Dividends(random.random(2), [1, 2])
        )
        option = jh.Option(random.uniform(80, 120, 12).tolist(), maturities)
        return jh.price(jh.Heston(random.random(), 2, 0.04, 0.5, -0.5), market, option, unused)

    with jax.log_compiles():
        price(0)
        assert "Compiling" in caplog.text
        caplog.clear()
        price(1), price(2)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_bad_traced_input_spoils_its_own_element_alone():
    market = jh.Market(np.array([100.0, -1.0, 100.0, 100.0, 100.0]), 0.05)
    option = jh.Option([100, 100, np.nan, 100, 100], [1.0, 1.0, 1.0, np.inf, 0.0])
    price = jax.jit(jh.price)
    prices = price(MODEL, market, option, FAST)
    assert np.isnan(prices).tolist() == [False, True, True, True, False]
    assert prices[0] == approx(jh.price(MODEL, jh.Market(100.0, 0.05), OPTION, FAST))
    assert np.isnan(price(dataclasses.replace(MODEL, rho=1.5), market, option, FAST)).all()


@pytest.mark.slow
@pytest.mark.parametrize("function", [jh.price, jh.greeks, jax.jacfwd(jh.price)])
def test_lowers_for_cuda_without_callbacks_or_library_calls(function):
    inputs = reference.amd_chain()[1]
    module = export.export(jax.jit(function), platforms=["cuda"])(*inputs).mlir_module()
    assert "stablehlo.while" in module
    assert "custom_call" not in module
