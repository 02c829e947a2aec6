"""Where earlier releases pickled each class, if it is no longer there."""

from jaxheston._api.greeks import Greeks
from jaxheston._api.solution import Solution
from jaxheston._chain.surface import Surface
from jaxheston._inputs import Bates, Clocked
from jaxheston._inputs.methods import PDE, Fourier, PaperPDE
from jaxheston._pde.default.frame import Frame

OLD_NAMES: dict[str, list[type]] = {
    "jaxheston._greeks": [Greeks],
    "jaxheston._solution": [Solution],
    "jaxheston._methods": [PDE, PaperPDE, Fourier],
    "jaxheston._pde.surface": [Surface],
    "jaxheston._pde.frame": [Frame],
    "jaxheston._inputs.extensions": [Bates, Clocked],
}
