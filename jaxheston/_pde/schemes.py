"""The time-stepping schemes of Haentjens and in 't Hout, sections 3 and 4.

Each leads from `U` to the paper's intermediate value `U-bar`, given the multiplier `lam`. Both `A`
and `lam` come multiplied by the time step. The schemes are written for the increments `D = Y - U`,
in which the implicit stages

    Y_j = Y_{j-1} + theta A_j (Y_j - U),  j = 1, 2

become `D_2 = solve(D_0)`, with `solve = (I - theta A_2)^-1 (I - theta A_1)^-1`. The
paper's boundary vector `g` is part of `A`, because the boundary nodes are part of `U`.

A scheme first adds up its operators, once for all the steps of a block, so that each stage passes
over the grid only once. It stops short of its last solve, since that is where early exercise can
enter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from jaxheston._pde.grids import Haloed, Rows
from jaxheston._pde.operators import Operator, Split


class LastStage(NamedTuple):
    """`U-bar = base + solve(rhs)`."""

    base: Haloed
    rhs: Rows


Solve = Callable[[Rows], Haloed]
Advance = Callable[[Haloed, Rows], LastStage]


def douglas(split: Split, solve: Solve, theta: float) -> Advance:
    """Equation 4.1. With `solve = (I - theta A)^-1`, the theta-method of equation 3.3."""
    A = split.A

    def advance(U: Haloed, lam: Rows) -> LastStage:
        D0 = A(U) + lam
        return LastStage(U, D0)

    return advance


def craig_sneyd(split: Split, solve: Solve, theta: float) -> Advance:
    """Equation 4.2."""
    return _corrected(split.A, solve, correction=1 / 2 * split.A0)


def modified_craig_sneyd(split: Split, solve: Solve, theta: float) -> Advance:
    """Equation 4.3."""
    return _corrected(split.A, solve, correction=theta * split.A0 + (1 / 2 - theta) * split.A)


def _corrected(A: Operator, solve: Solve, correction: Operator) -> Advance:
    def advance(U: Haloed, lam: Rows) -> LastStage:
        D0 = A(U) + lam
        D2 = solve(D0)
        D0_tilde = D0 + correction(D2)
        return LastStage(U, D0_tilde)

    return advance


def hundsdorfer_verwer(split: Split, solve: Solve, theta: float) -> Advance:
    """Equation 4.4, whose second pair of implicit stages works on increments over `Y_2`."""
    A = split.A

    def advance(U: Haloed, lam: Rows) -> LastStage:
        D0 = A(U) + lam
        D2 = solve(D0)
        D0_tilde = D0 + 1 / 2 * A(D2)
        return LastStage(Haloed(U.padded + D2.padded), D0_tilde - D2.inside)

    return advance


class Scheme(NamedTuple):
    """A scheme, with the paper's choices for it.

    Attributes:
        stages: One of the functions above.
        theta: The implicit weight.
        damped: Whether it needs damping to cope with the kink in the payoff.
        split: Whether it solves one direction at a time.
    """

    stages: Callable[[Split, Solve, float], Advance]
    theta: float
    damped: bool
    split: bool

    @property
    def corrects_explicit_terms(self) -> bool:
        """Whether it stays stable with a part of the diffusion in `A0`."""
        corrected = self.stages in (modified_craig_sneyd, hundsdorfer_verwer)
        return corrected and self.theta >= 0.3 and not self.damped


SCHEMES = {
    "douglas": Scheme(douglas, 1 / 2, damped=True, split=True),
    "cs": Scheme(craig_sneyd, 1 / 2, damped=True, split=True),
    "mcs": Scheme(modified_craig_sneyd, 1 / 3, damped=False, split=True),
    "hv": Scheme(hundsdorfer_verwer, 1 / 2 + math.sqrt(3) / 6, damped=False, split=True),
    "be": Scheme(douglas, 1.0, damped=False, split=False),
    "cn": Scheme(douglas, 1 / 2, damped=True, split=False),
}


def configured(name: str, theta: float | None, damping: bool | None) -> Scheme:
    """The named scheme, with the user's choices in place of the paper's."""
    scheme = SCHEMES[name]
    return scheme._replace(
        theta=scheme.theta if theta is None else float(theta),
        damped=scheme.damped if damping is None else damping,
    )
