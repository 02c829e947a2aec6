"""The default discretisation."""

from jaxheston._pde.default.discretise import VARIANCE_WINDOW, Layout, discretise

__all__ = ["VARIANCE_WINDOW", "Layout", "discretise"]
