"""What is asked of a discretisation."""

from typing import NamedTuple

from jaxtyping import Array


class Coverage(NamedTuple):
    """The maturities and the starting variances that one solve must serve."""

    shortest: Array
    horizon: Array
    lowest_v0: Array
    highest_v0: Array
