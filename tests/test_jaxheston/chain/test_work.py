"""Pins the work of the benchmarks' chains, as solves times nodes times steps. It times nothing."""

import functools

import jax
import numpy as np
import pytest

import jaxheston as jh
from benchmarks import cases
from jaxheston._api import implied_vol
from jaxheston._chain import prices, surface
from jaxheston._chain.jobs import WHOLE
from jaxheston._chain.pricers import prepare
from jaxheston._inputs.dynamics import constant_variance
from jaxheston._inputs.methods import flattened
from tests import reference

AMD_PRICES, AMD = reference.amd_chain()
# Simulated: as many expiries as SPY lists, with as wide a range of strikes.
SPY_DAYS = [7, 8, 11, 12, 13, 14, 15, 22, 29, 36, 43, 64, 92, 106, 127, 183, 196, 281, 288, 372]
SPY_DAYS += [463, 491, 554, 645, 827, 855]
SPY_LIKE = jh.Option(np.linspace(300, 600, 61), np.array(SPY_DAYS)[:, None] / 365)


@pytest.fixture
def work(monkeypatch):
    """Nodes times steps, for each march."""
    march, counts = surface.march, []

    def counted(problem, *args):
        steps = problem.time_grid.blocks.used.sum() * problem.time_grid.steps_per_block
        nodes = problem.initial.size * (1 if problem.companion is None else 2)
        jax.debug.callback(lambda steps: counts.append(nodes * int(steps)), steps)
        return march(problem, *args)

    monkeypatch.setattr(surface, "march", counted)
    return counts


def assert_pinned(result, work, pinned):
    """A change that saves work should lower the pin."""
    jax.block_until_ready(result)
    jax.effects_barrier()
    assert 0.9 * pinned < sum(work) <= pinned


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "pinned"),
    [
        (AMD, 108 * 4608),
        ((*AMD[:2], cases.ONE_PUT), 32 * 4608),
        ((cases.SPY_MODEL, cases.SPY_PAYING, SPY_LIKE), 3588 * 4608),
        ((cases.SPY_MODEL, cases.SPY_ON_A_CURVE, SPY_LIKE), 944 * 4608),
        (cases.with_barrier("call", "Up", 130.0, "out"), 36 * 4608),
        (cases.with_barrier("call", "Up", 130.0, "in"), 72 * 4608),
    ],
    ids=["AMD", "one put", "dividends", "a curve", "knock-out", "knock-in"],
)
def test_prices(inputs, pinned, work):
    price = jax.jit(functools.partial(prices.prices_in_part, part=WHOLE))
    assert_pinned(price(prepare(*inputs, jh.PDE())), work, pinned)


@pytest.mark.slow
def test_implied_volatilities(work):
    inputs = prepare(constant_variance(0.0), *AMD[1:], flattened(jh.PDE())), WHOLE
    invert = jax.jit(lambda *x: implied_vol._volatility(*x))
    assert_pinned(invert(*inputs, AMD_PRICES["price"].to_numpy()), work, 604 * 2560)
