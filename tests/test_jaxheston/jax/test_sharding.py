"""Types are checked on a mesh of one device as on any. `examples/sharded_book.py` runs on two."""

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxheston as jh

MARKET = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.2], [1.0]))
OPTION = jh.Option([90.0, 100.0], [0.5, 1.0])


def price(kappa):
    return jh.price(jh.Heston(0.04, kappa, 0.04, 0.5, -0.5), MARKET, OPTION).sum()


def error(kappa):
    return jh.price_with_error(jh.Heston(0.04, kappa, 0.04, 0.5, -0.5), MARKET, OPTION).error.sum()


@pytest.mark.parametrize(
    "function",
    [
        price,
        pytest.param(jax.grad(price), marks=pytest.mark.slow),
        pytest.param(lambda x: jh.implied_vol(x, MARKET, OPTION).sum(), marks=pytest.mark.slow),
        pytest.param(error, marks=pytest.mark.slow),
    ],
    ids=["price", "grad", "implied_vol", "error"],
)
def test_results_stay_sharded(function):
    mesh, spec = jax.make_mesh((1,), ("book",), (AxisType.Explicit,)), PartitionSpec("book")
    values = jax.device_put(np.array([2.0, 3.0]), NamedSharding(mesh, spec))
    mapped = jax.vmap(function)
    with jax.set_mesh(mesh):
        for each in mapped, jax.shard_map(mapped, in_specs=spec, out_specs=spec):
            assert jax.jit(each).eval_shape(values).sharding.spec == spec
