"""A new kind of event is one class. The architecture page shows this one."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxheston as jh
from jaxheston._inputs.market import is_due
from jaxheston._pde.default.conditions import CONDITIONS
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.time_grid import Dates


class Fee(Condition):
    """Takes a tenth of the option's value every half year."""

    def applies(self):
        return True

    def dates(self):
        times = jnp.arange(1, 5) / 2
        return Dates(times, is_due(times, self.coverage.horizon), {"fee": jnp.full(4, 0.1)})

    def apply(self, on, block, U):
        return U * (1 - block.marks["fee"])


def test_the_march_and_the_time_grid_take_a_condition_that_they_do_not_know():
    inputs = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(np.linspace(90, 120, 7), 0.05)
    put = jh.Option(100.0, 1.2, exercise="european")
    # No other test has these sizes, and under `jit` no program is kept on disk.
    method = jh.PDE(spot_nodes=91, variance_nodes=23)
    CONDITIONS.append(Fee)
    try:
        prices = jax.jit(jh.price)(*inputs, put, method)
    finally:
        CONDITIONS.remove(Fee)
    np.testing.assert_allclose(prices, 0.81 * jh.price(*inputs, put, jh.Fourier()), atol=5e-3)
