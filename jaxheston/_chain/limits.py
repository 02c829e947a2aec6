"""The settings of a `PDE` that make sense, and the sizes beyond which it refuses."""

import numbers

from jaxheston._inputs import Dynamics, Option
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._pde import schemes

# At these limits a price takes 1 to 2 GB in float64.
MOST_NODES = 4_000_000
MOST_STEPS = 100_000
MOST_STORED = 100_000_000
MOST_BLOCK_ENTRIES = 40_000_000
MOST_DENSE = 4000


def check_settings(method: PDE, sizes: list[tuple[str, int, int]]) -> None:
    """`sizes` has the name, the value and the least value of each size of the meshes."""
    if method.scheme not in schemes.SCHEMES:
        raise ValueError(f"scheme must be one of {list(schemes.SCHEMES)}, but is {method.scheme!r}")
    steps = step_range(method)
    if len(steps) != 2:
        raise ValueError(f"steps must be an integer or a pair (fewest, most), but is {steps!r}")
    for name, size, fewest in [
        *sizes,
        ("steps", steps[0], 1),
        ("the most steps", steps[1], steps[0]),
    ]:
        if not isinstance(size, numbers.Integral) or size < fewest:
            raise ValueError(f"{name} must be an integer of at least {fewest}, but is {size!r}")
    theta = method.theta
    # Below this, the scheme is unstable even for pure diffusion.
    least = 0.25 if method.scheme in ("mcs", "hv") else 0.5
    if theta is not None and not (isinstance(theta, numbers.Real) and least <= float(theta) <= 1):
        raise ValueError(f"the scheme's theta must be between {least} and 1, but is {theta!r}")
    if method.damping not in (None, True, False):
        raise ValueError(f"damping must be True, False or None, but is {method.damping!r}")


def check_memory(method: PDE, model: Dynamics, option: Option) -> None:
    nodes, steps = method.spot_nodes * method.variance_nodes, step_range(method)[1]
    scheme = schemes.configured(method.scheme, method.theta, method.damping)
    sizes = [
        ("spot_nodes * variance_nodes", nodes, MOST_NODES),
        ("steps", steps, MOST_STEPS),
        ("spot_nodes * steps", method.spot_nodes * steps, MOST_STORED // 6),
    ]
    if model.v0.size > 1 and option.maturity.size > 1:
        sizes.append(("nodes * steps, for arrays of v0 and maturity,", nodes * steps, MOST_STORED))
    if model.has_jumps():
        sizes.append(("spot_nodes, for jumps,", method.spot_nodes, MOST_DENSE))
    if scheme.damped or not scheme.split:
        name = "spot_nodes * variance_nodes**2, for 'be', 'cn' or damping,"
        sizes.append((name, nodes * method.variance_nodes, MOST_BLOCK_ENTRIES))
    for name, size, most in sizes:
        if size > most:
            raise ValueError(f"{name} must be at most {most:,} to fit in memory, but is {size:,}")
