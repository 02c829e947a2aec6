"""Settles the market of a fit: what the user gave, and what is left to the chain's pairs."""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import jaxheston as jh
from calibration._api import keywords
from calibration._market import compare
from calibration._market.implied import TYPICAL_RATE, Implied, imply
from calibration._market.pairs import FEWEST, find_pairs
from calibration._quotes.quotes import Quotes
from calibration._quotes.terms import Terms, method_for
from jaxheston._door import PaperPDE, enable_x64

# A check needs fewer expiries than a curve does, and each costs solves.
_CHECKED_EXPIRIES = 6


class Financing(NamedTuple):
    """The market to fit in, and what the pairs say of it.

    Attributes:
        suspect: `"spot"` or `"carry"` if the pairs contradict that, `""` if they bear out both,
            and `None` without pairs.
    """

    market: jh.Market
    estimates: tuple[compare.Estimate, ...] = ()
    warnings: tuple[str, ...] = ()
    suspect: str | None = None


def implied_market(
    quotes: Quotes,
    rate: float | jh.Curve | None = None,
    dividends: keywords.DividendsLike | None = None,
) -> jh.Market:
    """The spot, a yield curve and, unless it is given, a flat rate, from pairs of puts and calls.

    The yields stand for dividends and the cost of borrowing, on top of any cash `dividends`. The
    options are taken for American unless the source shows otherwise.

    Raises:
        ValueError: If too few strikes near the money have both a put and a call.
    """
    keywords.require_quotes(quotes)
    start = keywords.as_market(quotes, TYPICAL_RATE if rate is None else rate, 0.0, dividends)
    exercise = quotes.exercise or "american"
    terms = Terms(start, method_for(jh.PDE(), exercise, start), exercise)
    financing = settle(quotes, terms, rate is not None, "implied")
    for warning in financing.warnings:
        warnings.warn(warning, stacklevel=2)
    return financing.market


def settle(
    quotes: Quotes, terms: Terms, has_rate: bool, yields: str, longest: float = math.inf
) -> Financing:
    """The market of `terms` holds what was given. `yields` is "given", "fit" or "implied".

    A check looks no further than the `longest` maturity that will be fitted, if it can.
    """
    given, frame, is_implied = terms.market, quotes.frame, yields == "implied"
    few = find_pairs(frame[frame["maturity"] <= longest], _CHECKED_EXPIRIES)
    if (few := few or find_pairs(frame, _CHECKED_EXPIRIES)) is None:
        _require_given(quotes.spot is not None, has_rate, is_implied)
        return Financing(given)

    if isinstance(terms.method, PaperPDE):  # It prices neither calls nor curves.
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
    return Financing(market, estimates, tuple(doubt.text for doubt in doubts), suspect)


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
