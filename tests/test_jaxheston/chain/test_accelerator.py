"""What a plain call and a fit do differently on an accelerator. The CPU plays its part."""

import math
from unittest import mock

import jax
import numpy as np
import pytest

import jaxheston as jh
from benchmarks import cases
from jaxheston._chain import calls, jobs
from jaxheston._chain.pricers import prepare
from jaxheston._chain.sharing import Chain
from jaxheston._jax import devices, packing, stored
from tests import reference
from tests.gpu import cpu_as_a_gpu

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05)
# No other test has these sizes, so none meets the programs that are compiled here.
SMALL = jh.PDE(spot_nodes=33, variance_nodes=9, steps=(16, 24))
CHAINS = {
    "two puts": (MODEL, MARKET, jh.Option([95.0, 105.0], 1.0)),
    "both kinds": (MODEL, MARKET, jh.Option(100.0, [0.9, 1.0], [["put"], ["call"]])),
    "AMD": reference.amd_chain()[1],
    "a curve": (MODEL, cases.SPY_ON_A_CURVE, jh.Option(450.0, np.linspace(0.1, 1, 7))),
    "dividends": (MODEL, cases.PAYING_EIGHT, cases.PUTS_500),
    "barriers": (MODEL, MARKET, jh.Option([95.0, 100.0, 105.0], 1.0, barrier=jh.Barrier(80.0))),
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_solves_side_by_side_follow_the_real_chain(name):
    inputs = prepare(*CHAINS[name], jh.PDE())
    needed = int(jax.jit(lambda *x: Chain(*x).plan(np.True_, 0, 1).jobs[-1])(*inputs))
    abreast = calls._abreast(inputs)
    assert abreast < 4 * needed
    assert math.ceil(needed / abreast) <= 2


def test_two_puts_make_one_upload_one_solve_and_no_fetch(monkeypatch):
    inputs, uploads, widths = (*CHAINS["two puts"], SMALL), [], []
    compile_, planned = stored._compile, jobs.surface.solve_surface

    def compiled(function, packed):
        uploads.append(len(jax.tree.leaves(packed)))
        return compile_(function, packed)

    def solved(*args, target, **options):
        widths.append(target.copies)
        return planned(*args, target=target, **options)

    monkeypatch.setenv("JAXHESTON_CACHE", "off")
    monkeypatch.setattr(stored, "_compile", compiled)
    monkeypatch.setattr(jobs.surface, "solve_surface", solved)
    with cpu_as_a_gpu(), mock.patch.object(jax, "device_put", side_effect=AssertionError):
        prices = jh.price(*inputs)
    assert (uploads, widths) == ([1], [1])
    european = jh.Option(inputs[2].strike, 1.0, exercise="european")
    premium = prices - jh.price(MODEL, MARKET, european, jh.Fourier())
    assert np.all((premium > 0.3) & (premium < 1.2))


@pytest.mark.slow
def test_a_tolerance_is_met_with_solves_side_by_side():
    chain, inputs = reference.amd_chain()
    with cpu_as_a_gpu():
        price, error = jh.price_with_error(*inputs, jh.PDE(tolerance=1e-4, theta=0.334))
    assert np.all(abs(price - chain["price"].to_numpy()) <= error + 3e-6 * inputs[2].strike)
    assert np.all(error <= 1e-4 * inputs[2].strike)


def test_packing_keeps_every_value_shape_and_type():
    leaves = [np.float32(2), np.arange(6.0).reshape(2, 3), 1.5, np.arange(2), np.zeros((0, 2))]
    leaves += [jax.numpy.ones(2), np.array([True]), np.array(7.0)]
    (joined, others), slots = packing.pack(leaves)
    assert (len(joined), len(others)) == (4, 2)
    for found, given in zip(packing.unpack((joined, others), slots), leaves, strict=True):
        np.testing.assert_array_equal(found, given, strict=True)


@pytest.mark.slow
def test_a_fit_keeps_its_small_steps_on_the_host(monkeypatch):
    from tests import simulated

    table, where, bound = simulated.table(), {}, stored.Stored.bound

    def noted(self, *args):
        on_host = jax.config.jax_default_device is not None
        where.setdefault(self._function.__name__, set()).add(on_host)
        return bound(self, *args)

    monkeypatch.setattr(stored.Stored, "bound", noted)
    monkeypatch.setattr(devices, "is_accelerator", lambda: True)
    assert simulated.fit(table).converged
    assert where.pop("with_errors_in_part") == {False}
    assert all(where[name] == {True} for name in ("evaluate", "_integrals", "_default_step"))
