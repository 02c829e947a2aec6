"""Settles the market of a fit: what the user gave, and what is left to the chain's pairs."""

import dataclasses
import math
from typing import Any, NamedTuple

import jaxheston as jh
from calibration._market import compare
from calibration._market.given import Given
from calibration._market.implied import Implied, imply
from calibration._market.pairs import FEWEST, find_pairs
from calibration._quotes.quotes import Quotes
from calibration._quotes.terms import Terms
from jaxheston._door import enable_x64, slips

# A check needs fewer expiries than a curve does, and each costs solves.
_CHECKED_EXPIRIES = 6


class Settled(NamedTuple):
    """The market to fit in, and what the pairs say of it.

    Attributes:
        suspect: `"spot"` or `"carry"` if the pairs contradict that, `""` if they bear out both,
            and `None` without pairs.
    """

    market: jh.Market
    estimates: tuple[compare.Estimate, ...] = ()
    warnings: tuple[str, ...] = ()
    suspect: str | None = None


def settle(quotes: Quotes, given: Given, terms: Terms, longest: float = math.inf) -> Settled:
    """A check looks no further than the `longest` maturity that will be fitted, if it can."""
    settled = _by_the_pairs(quotes, *given, terms, longest)
    return (
        settled._replace(suspect="carry") if any(slips.suspicions(None, given.market)) else settled
    )


def _by_the_pairs(
    quotes: Quotes, given: jh.Market, has_rate: bool, yields: str, terms: Terms, longest: float
) -> Settled:
    frame, is_implied = quotes.frame, yields == "implied"
    few = find_pairs(frame[frame["maturity"] <= longest], _CHECKED_EXPIRIES)
    if (few := few or find_pairs(frame, _CHECKED_EXPIRIES)) is None:
        _require_given(quotes.spot is not None, has_rate, is_implied)
        return Settled(given)

    if type(terms.method) not in (jh.PDE, jh.Fourier):  # The paper's has neither calls nor curves.
        terms = terms._replace(method=jh.PDE())
    with enable_x64(True):
        implied = imply((is_implied and find_pairs(frame)) or few, terms, has_rate and is_implied)
        if has_rate and is_implied and compare.rate_is_off(implied, given.rate):
            freed = imply(few, terms, rate_is_known=False)
            implied = implied._replace(rate=freed.rate, rate_error=freed.rate_error)
    market = (
        implied.market if is_implied else _completed(given, implied, quotes.spot, has_rate, yields)
    )
    compared = market if not is_implied else given if has_rate and quotes.spot else None
    estimates = compare.estimates(implied, quotes.spot, given.rate if has_rate else None, compared)
    doubts = list(compare.doubts(estimates, implied, yields))
    suspect = next((doubt.cause for doubt in doubts if doubt.cause), "")
    return Settled(market, estimates, tuple(doubt.text for doubt in doubts), suspect)


def _completed(
    given: jh.Market, implied: Implied, spot: float | None, has_rate: bool, yields: str
) -> jh.Market:
    changes: dict[str, Any] = {"spot": spot or implied.market.spot}
    if not has_rate and yields == "given":
        changes["rate"] = compare.rate_that_matches(implied, dataclasses.replace(given, **changes))
    elif not has_rate:
        changes["rate"] = implied.market.rate
    if yields == "fit":
        changes["dividend_yield"] = float(implied.market.dividend_yield.zero_rates[-1])
    return dataclasses.replace(given, **changes)


def _require_given(has_spot: bool, has_rate: bool, is_implied: bool) -> None:
    few = f"fewer than {FEWEST} strikes near the money have both a put and a call"
    needed = {
        "the spot": ("spot= to read_quotes (--spot)", not has_spot),
        "the rate": ("rate=0.05 (--rate 0.05) for 5%", not has_rate),
    }
    if missing := {name: fix for name, (fix, lacking) in needed.items() if lacking}:
        raise ValueError(
            f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing, and {few} "
            f"to imply that: pass {' and '.join(missing.values())}"
        )
    if is_implied:
        raise ValueError(
            f"the yield cannot be implied, because {few}: pass a number for dividend_yield "
            "(--dividend-yield), or the cash dividends"
        )
