"""The default discretisation."""

from jaxheston._pde.default.conditions.exercise import NO_OBSTACLE as NO_OBSTACLE
from jaxheston._pde.default.conditions.remeshing import kink_width as kink_width
from jaxheston._pde.default.discretise import discretise as discretise
from jaxheston._pde.default.grading import widest_sweep as widest_sweep
from jaxheston._pde.default.layout import VARIANCE_WINDOW as VARIANCE_WINDOW
from jaxheston._pde.default.layout import Layout as Layout
from jaxheston._pde.default.variance import ConstantVariance as ConstantVariance
from jaxheston._pde.default.variance import Variance as Variance
