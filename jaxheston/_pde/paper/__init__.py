"""The discretisation of the paper."""

from jaxheston._pde.paper.discretise import S_MAX, V_MAX, Layout, discretise

__all__ = ["S_MAX", "V_MAX", "Layout", "discretise"]
