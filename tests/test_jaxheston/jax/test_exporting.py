import jax
import numpy as np
import pytest
from jax import export

import jaxheston as jh

HESTON, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05)


def through_bytes(function, *args):
    return export.deserialize(export.export(jax.jit(function))(*args).serialize()).call(*args)


def test_every_class_of_input_survives():
    bates = jh.Bates(0.05, 2.0, 0.07, 0.6, -0.6, 0.1, -0.2, 0.1)
    inputs = (
        (HESTON, jh.Clocked(bates, jh.Piecewise([0.5], [1.0, 2.0]))),
        jh.Market(100.0, jh.Curve([1.0], [0.05]), 0.0, jh.Dividends([0.5], [1.0])),
        (jh.Option(90.0, 1.0, ["put", "call"], jh.Bermudan([0.5])), jh.Option(90.0, 1.0)),
        (jh.PDE("hv", spot_nodes=np.int64(64)), jh.PDE.paper(), jh.Fourier()),
    )
    returned = through_bytes(lambda *x: x, *inputs)
    assert jax.tree.structure(returned) == jax.tree.structure(inputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [lambda *x: jh.greeks(*x, which=["delta"]), jh.solve],
    ids=["greeks", "solve"],
)
def test_a_serialised_function_gives_the_same_results(function):
    inputs = HESTON, MARKET, jh.Option(100.0, 1.0), jh.PDE.fast()
    found, expected = through_bytes(function, *inputs), jax.jit(function)(*inputs)
    jax.tree.map(np.testing.assert_allclose, found, expected)
