"""The default discretisation."""

from jaxheston._pde.default.discretise import discretise
from jaxheston._pde.default.layout import VARIANCE_WINDOW, Layout

__all__ = ["VARIANCE_WINDOW", "Layout", "discretise"]
