"""The primitive behind `targeted`, against the same function under JAX's own rules."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxheston as jh
from jaxheston._jax.targets import targeted
from tests.gpu import as_on_a_gpu

X, Y = np.array([[0.3, 0.5], [0.7, 0.2], [0.1, 0.9]]), np.array([1.5, -0.4, 0.8])


def plain(x, y):
    return y**2 * jnp.sin(jnp.sin(x)).prod()


def deferred(x, y):
    def function(target, x, y):
        x = target.loop(lambda _, x: jnp.sin(x), x, jnp.int32(2), 4)
        return y**2 * x.prod(), x > 0

    return targeted(function, x, y)[0]


TRANSFORMATIONS = {
    "vmap": lambda f: jax.vmap(f)(X, Y),
    "nested vmap": lambda f: jax.vmap(jax.vmap(f, (1, None)), (None, 0))(X.T, Y),
    "grad": lambda f: jax.grad(f, (0, 1))(X[0], Y[0]),
    "vmap of grad": lambda f: jax.vmap(jax.grad(f, (0, 1)))(X, Y),
    "grad of vmap": lambda f: jax.grad(lambda x: jax.vmap(f, (None, 0))(x, Y).sum())(X[0]),
    "jacrev of vmap": lambda f: jax.jacrev(jax.vmap(f, (0, None)), (0, 1))(X, Y[0]),
    "hessian": lambda f: jax.hessian(f, (0, 1))(X[0], Y[0]),
    "reverse twice": lambda f: jax.jacrev(jax.grad(f))(X[0], Y[0]),
    "reverse over forward": lambda f: jax.jacrev(jax.jacfwd(f))(X[0], Y[0]),
    "checkpoint": lambda f: jax.grad(jax.checkpoint(f))(X[0], Y[0]),
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_transformations(name):
    found, expected = (TRANSFORMATIONS[name](f) for f in (deferred, plain))
    jax.tree.map(np.testing.assert_allclose, found, expected)


def describe(x, y):
    return targeted(lambda t, x, y: x * y * jnp.array([t.parallel, t.copies]), x, y)


@pytest.mark.parametrize(
    ("run", "axes", "expected"),
    [(jax.jit, (0, 0), [0, 1]), (as_on_a_gpu, (0, 0), [1, 3]), (as_on_a_gpu, (None, 0), [1, 1])],
    ids=["in turn on a CPU", "side by side on a GPU", "shared"],
)
def test_the_function_learns_how_it_is_run(run, axes, expected):
    args = [1.0 if axis is None else np.ones(3) for axis in axes]
    np.testing.assert_array_equal(run(jax.vmap(describe, axes))(*args), [expected] * 3)


@pytest.mark.slow
def test_on_a_cpu_a_thousand_models_need_the_memory_of_one():
    models = jax.tree.map(lambda x: np.full(1000, x), jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6))
    price = jax.vmap(lambda x: jh.price(x, jh.Market(100.0, 0.05), jh.Option([90, 100], [0.5, 1])))
    assert jax.jit(price).lower(models).compile().memory_analysis().temp_size_in_bytes < 1e7


def test_spots_and_strikes_under_vmap_share_their_solve():
    def price(spot, strike):
        model = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6)
        return jh.price(model, jh.Market(spot, 0.05), jh.Option(strike, 1.0))

    program = str(jax.make_jaxpr(jax.vmap(price))(*np.full((2, 77), 100.0)))
    assert "[128,36]" in program
    assert "77,128,36]" not in program
    assert "length=77" not in program
