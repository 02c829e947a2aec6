"""The market that was given, beside the one that the pairs imply."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jaxheston as jh
from calibration._market.implied import Implied
from calibration._market.several import why_futures
from calibration._quotes.black import forwards
from calibration._quotes.quotes import in_days
from jaxheston._internal import named, zero_rate

# A forward that is off by this many standard deviations moves volatilities by 4% of themselves.
_MATTERS = 0.03
_RATE_MATTERS = 0.025
_DISAGREES = "the market given disagrees with the chain's own puts and calls"


class Estimate(NamedTuple):
    """The spot, the rate up to a maturity, or a forward. `given` is `None` if it was not."""

    name: str
    maturity: float
    given: float | None
    implied: float
    stderr: float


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

    stated = None if rate is None else float(zero_rate(rate, times[-1]))
    rows = [
        Estimate("spot", 0.0, spot, implied.spot, implied.spot * implied.spot_error),
        Estimate("rate", float(times[-1]), stated, implied.rate, implied.rate_error),
    ]
    found = forwards(market, times)
    expected = [None] * len(times) if given is None else forwards(given, times).tolist()
    columns = times.tolist(), expected, found.tolist(), (found * implied.forward_errors).tolist()
    return (*rows, *(Estimate("forward", *row) for row in zip(*columns, strict=True)))


class Doubt(NamedTuple):
    """A warning, and the input that it blames for a poor fit: as `Settled.suspect`."""

    text: str
    cause: str = ""


def rate_is_off(implied: Implied, rate: float | jh.Curve) -> bool:
    gap = zero_rate(rate, implied.pairs.maturities[-1]) - implied.rate
    return bool(abs(gap) > _RATE_MATTERS + 2 * implied.rate_error)


def doubts(
    rows: tuple[Estimate, ...],
    implied: Implied,
    yields: str,
    spot_used: float,
) -> Iterator[Doubt]:
    """What a user should know of the market. `yields` is "given", "fit" or "implied"."""
    spot, rate, *ahead = rows
    if not implied.converged:
        yield Doubt("the pairs of puts and calls do not settle on one market; some may be stale")
    if evidence := why_futures(implied, rate.given):
        fix = f"If these are options on several futures, pass {named('futures', value='True')}"
        yield Doubt(f"{evidence}. {fix}", "futures")
    if yields != "given":
        yield from map(Doubt, vague_rate(rate))
    if rate.given is not None and rate_is_off(implied, rate.given):
        fix = f"To take it from them, leave out {named('rate')}"
        yield Doubt(f"{_DISAGREES}: the rate is {_both(rate, '.4f')}. {fix}", "carry")
    stale = 0.0 if spot.given is None else math.log(spot.given / spot.implied)
    if yields == "implied":
        if abs(stale) > 0.01 and spot_used != spot.given:
            taken = "the second" if spot_used == spot.implied else f"{spot_used:.5g}"
            yield Doubt(f"the spot is {_both(spot, '.5g')}, and the fit takes {taken}")
        return

    given, found, errors = np.array([row[2:] for row in ahead], float).T
    gaps = (abs(given - found) - 2 * errors) / (found * implied.pairs.deviations)
    worst = int(gaps.argmax()) if yields == "given" else 0
    # A stale spot shifts every forward alike, and the carry the later ones more.
    is_stale = abs(stale) > abs(np.log(given / found)[worst]) / 2
    if gaps[worst] > _MATTERS and (is_stale or yields == "given"):
        figures = f"the spot is {_both(spot, '.5g')}; " if is_stale else ""
        figures += (
            f"the forward at {in_days(ahead[worst].maturity)} days is {_both(ahead[worst], '.5g')}"
        )
        fix = "To take it from them, pass " + named("dividend_yield", "implied", '"implied"')
        if not is_stale and implied.market.dividends is None and found[worst] < given[worst]:
            fix += f"; or give the cash dividends with {named('dividends')}"
        yield Doubt(f"{_DISAGREES}: {figures}. {fix}", "spot" if is_stale else "carry")


def vague_rate(rate: Estimate) -> Iterator[str]:
    if rate.given is None and rate.stderr > 0.01:
        yield (
            f"the pairs hardly determine the rate: {rate.implied:.3f} give or take "
            f"{rate.stderr:.3f}; pass {named('rate')}"
        )


def _both(row: Estimate, form: str) -> str:
    return f"{row.given:{form}} as given and {row.implied:{form}} implied"
