"""The default discretisation."""

from jaxheston._pde.default.barrier.breaks import SPOTS
from jaxheston._pde.default.discretise import discretise
from jaxheston._pde.default.events import NO_OBSTACLE
from jaxheston._pde.default.focus import kink_width
from jaxheston._pde.default.layout import VARIANCE_WINDOW, Layout
from jaxheston._pde.default.pace import widest_sweep

__all__ = [
    "NO_OBSTACLE",
    "SPOTS",
    "VARIANCE_WINDOW",
    "Layout",
    "discretise",
    "kink_width",
    "widest_sweep",
]
