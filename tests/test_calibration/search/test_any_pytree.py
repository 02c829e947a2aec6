"""The search needs a pytree of parameters and a pricer, and nothing of Heston."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from calibration._result import trust
from calibration._search.loss.objective import FREEDOM, Objective
from calibration._search.optimisers.minimise import minimise
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import build_space
from jaxheston._inputs.rules import FINITE, POSITIVE, Parameter

TRUTH = {"decay": 0.7, "model": {"shape": {"terms": np.array([1.0, -2.0, 0.5])}}}
DESCRIBED = {
    "decay": Parameter(POSITIVE, bounds=(0.01, 10.0)),
    "model": Parameter(FINITE, bounds=(-5.0, 5.0), unit=1.0, tolerance=0.5),
}


class DampedPolynomial(NamedTuple):
    times: np.ndarray

    def values(self, tree):
        terms = tree["model"]["shape"]["terms"]
        return jnp.polyval(terms, self.times) * jnp.exp(-tree["decay"] * self.times)

    def __call__(self, tree):
        vector, unravel = ravel_pytree(tree)
        jacobian = jax.jacfwd(lambda x: self.values(unravel(x)))(vector)
        return self.values(tree), jacobian


def test_fits_a_pytree_with_an_array_leaf():
    space = build_space(TRUTH, DESCRIBED, {"shape.terms[2]": 0.5}, {"decay": (0.1, None)}, False)
    assert space.names == ["decay", "shape.terms[0]", "shape.terms[1]", "shape.terms[2]"]
    pricer = DampedPolynomial(np.linspace(0, 5, 60))
    quotes = np.asarray(pricer.values(TRUTH)) + np.random.default_rng(0).normal(0, 1e-3, 60)
    objective = Objective(space, pricer, 1.0, quotes, np.ones(60), FREEDOM["robust"])

    start = space.locate(dict(zip(space.names, [1.0, 0.5, -1.0, 0.0], strict=True)))
    found = minimise(objective, start, None, 100)
    stderr = np.sqrt(np.diag(trust.covariances(found.best, objective)[0]))
    assert found.converged
    assert space.tree(stderr)["model"]["shape"]["terms"][2] == 0
    assert np.all(abs(found.best.parameters - ravel_pytree(TRUTH)[0]) <= 4 * stderr)
    assert not list(trust.parameter_warnings(found.best, space, stderr, expiries=1))


def test_feller_needs_its_parameters():
    with pytest.raises(ValueError, match="Feller"):
        build_space(TRUTH, DESCRIBED, {}, {}, feller=True)


def test_every_point_of_the_box_keeps_the_feller_condition():
    space = build_space(*Family().describe(fit_yield=True), {}, {"sigma": (1.0, 3.0)}, feller=True)
    for x in np.random.default_rng(0).uniform(0, space.extent, (20, len(space.names))):
        values = np.asarray(space.values(x))
        model = Family().model(space.tree(values))
        assert model.sigma**2 <= 2 * model.kappa * model.theta * (1 + 1e-12)
        assert space.locate(dict(zip(space.names, values, strict=True))) == pytest.approx(x)
