"""Every point of the box is a valid set of parameters."""

import numpy as np
import pytest

from calibration._search.parameters.family import Family
from calibration._search.parameters.space import build_space


def test_feller_needs_one_sigma():
    with pytest.raises(ValueError, match="Feller"):
        build_space(*Family(breakpoints=np.array([0.5])).describe(False), {}, {}, feller=True)


def test_every_point_of_the_box_keeps_the_feller_condition():
    space = build_space(*Family().describe(fit_yield=True), {}, {"sigma": (1.0, 3.0)}, feller=True)
    for x in np.random.default_rng(0).uniform(0, space.extent, (20, len(space.names))):
        values = np.asarray(space.values(x))
        model = Family().model(space.unknowns(values))
        assert model.sigma**2 <= 2 * model.kappa * model.theta * (1 + 1e-12)
        assert space.locate(dict(zip(space.names, values, strict=True))) == pytest.approx(x)
