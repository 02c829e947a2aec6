"""The program that a GPU gets, run on the CPU, against the CPU's own."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxheston as jh
from jaxheston._inputs.validation import checked
from tests import drawn, reference
from tests.gpu import as_on_a_gpu

# A CPU is slow to compile and to run this program.
pytestmark = pytest.mark.timeout(900)

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05, 0.02)
PAYING = jh.Market(100.0, jh.Curve([0.4, 1.5], [0.03, 0.05]), 0.01, jh.Dividends([0.23], [1.5]))
CHAIN = jh.Option(np.linspace(80, 120, 9), np.array([[0.1], [1.0]]), [["put"], ["call"]])
SMALL = jh.PDE(spot_nodes=32, variance_nodes=10, steps=(8, 24))


def over_the_range(count):
    """All have the same shapes, and so share a program."""
    chains = drawn.chains(count, seed=20), drawn.strongly_correlated(count // 2, seed=21)
    for model, market, option in itertools.chain(*chains):
        yield checked(model, market, dataclasses.replace(option, strike=option.strike[-141:][:101]))


@pytest.mark.slow
def test_prices_over_the_stated_range():
    price = as_on_a_gpu(jh.price)
    for model, market, option in over_the_range(8):
        expected = jh.price(model, market, option)
        assert np.max(abs(price(model, market, option) - expected) / option.strike) < 1e-7


@pytest.mark.slow
def test_float32_keeps_the_stated_error():
    price = as_on_a_gpu(jh.price)
    for inputs in over_the_range(16):
        found = price(*jax.tree.map(np.float32, inputs))
        assert found.dtype == np.float32
        assert np.max(abs(found - jh.price(*inputs, jh.PDE.fine())) / inputs[2].strike) < 1e-4


@pytest.mark.slow
def test_gradients_over_the_stated_range():
    gradient = jax.grad(lambda model, *rest: jh.price(model, *rest).sum())
    on_gpu = as_on_a_gpu(gradient)
    for inputs in over_the_range(4):
        found, expected = (ravel_pytree(f(*inputs))[0] for f in (on_gpu, gradient))
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)


def by_pillar(market):
    return jax.grad(lambda x: jh.price(MODEL, x, jh.Option(100.0, 1.0), SMALL))(market)


def with_jumps(rate):
    return jh.price(jh.Bates(0.05, 2.0, 0.07, 0.6, -0.6, rate, -0.2, 0.1), PAYING, CHAIN, SMALL)


def knocking_in(level):
    option = jh.Option(100.0, 1.0, "call", barrier=jh.Barrier(level, 130.0, "in"))
    return jh.price(MODEL, MARKET, option, SMALL)


def by_scheme(name):
    return lambda x: jh.price(x, MARKET, CHAIN, dataclasses.replace(SMALL, scheme=name))


CASES = {
    "vmap over jumps, dividends and a curve": (jax.vmap(with_jumps), np.array([0.1, 3.0])),
    "reverse mode through the march": (by_pillar, PAYING),
    "implied_vol": (lambda x: jh.implied_vol(x, MARKET, jh.Option([90, 110], 1.0)), 12.0),
    "a barrier": (knocking_in, 85.0),
    "hv": (by_scheme("hv"), MODEL),
    "damped cs": (by_scheme("cs"), MODEL),
    "paper": (lambda x: jh.price(x, MARKET, jh.Option(95.0, 1.0), jh.PDE.paper(10, 8)), MODEL),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_feature(case):
    function, argument = CASES[case]
    found, expected = (ravel_pytree(run(function)(argument))[0] for run in (as_on_a_gpu, jax.jit))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6, equal_nan=False)


def test_the_march_has_no_branch_and_no_loop_over_the_nodes():
    option = jh.Option(100.0, 1.0)
    traced = jax.jit(jh.price).trace(reference.AMD_MODEL, PAYING, option)
    program = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.case" not in program
    assert program.count("stablehlo.while") == 3  # Over the legs, their blocks, and their steps.
