"""The market that was given, beside the one that the pairs imply."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jaxheston as jh
from calibration._carry.implied import Implied
from calibration._market.black import delivered, zero_rate

# A forward that is off by this many standard deviations moves volatilities by 4% of themselves.
_MATTERS = 0.03
_RATE_MATTERS = 0.025


class Estimate(NamedTuple):
    """The spot, the rate up to a maturity, or a forward. `given` is `None` if it was not."""

    name: str
    maturity: float
    given: float | None
    implied: float
    stderr: float


def forwards(market: jh.Market, maturities: np.ndarray) -> np.ndarray:
    stock, discount = delivered(market, maturities)
    return stock / discount


def rate_that_matches(implied: Implied, market: jh.Market) -> float:
    """The flat rate with which the market's own spot and yield best give the implied forwards."""
    times, rate = implied.pairs.maturities, 0.0
    for _ in range(4):
        ratio = forwards(implied.market, times) / forwards(
            dataclasses.replace(market, rate=rate), times
        )
        rate += float(np.log(ratio) @ times / (times @ times))
    return rate


def estimates(
    implied: Implied, spot: float | None, rate: float | jh.Curve | None, given: jh.Market | None
) -> tuple[Estimate, ...]:
    """`given` is the market that the forwards are compared with, if there is one."""
    market, times = implied.market, implied.pairs.maturities

    def zero(rate: float | jh.Curve) -> float:
        return float(zero_rate(rate, times[-1]))

    rows = [Estimate("spot", 0.0, spot, market.spot, market.spot * implied.spot_error)]
    if implied.rate_error > 0:
        stated = None if rate is None else zero(rate)
        rows.append(
            Estimate("rate", float(times[-1]), stated, zero(market.rate), implied.rate_error)
        )
    found = forwards(market, times)
    expected = [None] * len(times) if given is None else forwards(given, times).tolist()
    columns = times.tolist(), expected, found.tolist(), (found * implied.forward_errors).tolist()
    return (*rows, *(Estimate("forward", *row) for row in zip(*columns, strict=True)))


def disagreement(rows: tuple[Estimate, ...], implied: Implied) -> tuple[str, str] | None:
    """If the market given is off by enough to move a fit: in what, and a warning with figures."""
    spot, *others = rows
    ahead = [row for row in others if row.name == "forward"]
    given, found, errors = np.array([row[2:] for row in ahead], float).T
    gaps = (abs(given - found) - 2 * errors) / (found * implied.pairs.deviations)
    figures = []
    if is_off := gaps.max() > _MATTERS:
        worst = ahead[int(gaps.argmax())]
        figures.append(f"the forward at {365 * worst.maturity:.0f} days is {_both(worst, '.5g')}")
    # A stale spot shifts every forward alike, and the carry the later ones more.
    stale = 0.0 if spot.given is None else np.log(spot.given / spot.implied)
    cause = (
        "spot" if is_off and abs(stale) > abs(np.log(given / found)[gaps.argmax()]) / 2 else "carry"
    )
    if cause == "spot":
        figures.insert(0, f"the spot is {_both(spot, '.5g')}")
    for row in others:
        if (
            row.name == "rate"
            and row.given is not None
            and abs(row.given - row.implied) > _RATE_MATTERS + 2 * row.stderr
        ):
            figures.append(f"the rate is {_both(row, '.4f')}")
    if not figures:
        return None
    return cause, (
        f"the market given disagrees with the chain's own puts and calls: {'; '.join(figures)}. "
        'To take it from them, pass --dividend-yield implied (dividend_yield="implied")'
    )


def doubts(implied: Implied, rate_is_used: bool) -> Iterator[str]:
    if not implied.converged:
        yield "the pairs of puts and calls do not settle on one market; some may be stale"
    if rate_is_used and implied.rate_error > 0.015:
        yield (
            f"the pairs hardly determine the rate: {implied.market.rate:.3f} give or take "
            f"{implied.rate_error:.3f}; pass --rate (rate=)"
        )


def _both(row: Estimate, form: str) -> str:
    return f"{row.given:{form}} as given and {row.implied:{form}} implied"
