"""The step conditions of the default discretisation."""

from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.conditions.dividends import CashDividends
from jaxheston._pde.default.conditions.exercise import American, ExerciseDates
from jaxheston._pde.default.conditions.knocks import KnockIn, KnockOut
from jaxheston._pde.default.conditions.monitoring import Monitoring
from jaxheston._pde.default.conditions.remeshing import Remeshing

# They are applied in this order.
CONDITIONS: list[type[Condition]] = [
    CashDividends,
    American,
    ExerciseDates,
    Monitoring,
    KnockOut,
    KnockIn,
    Remeshing,
]
