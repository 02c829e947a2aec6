"""Settles the market of a fit: what the user gave, and what is left to the chain's pairs."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

import jaxheston as jh
from calibration._market import compare, spot
from calibration._market.given import Given
from calibration._market.implied import Implied, imply
from calibration._market.pairs import FEWEST, find_pairs
from calibration._quotes.black import forwards
from calibration._quotes.quotes import Quotes
from calibration._quotes.terms import Terms
from jaxheston._internal import enable_x64, flag, unit_errors_by_name

# A check needs fewer expiries than a curve does, and each costs solves.
_CHECKED_EXPIRIES = 6


class Settled(NamedTuple):
    """The market to fit in, and what the pairs say of it.

    Attributes:
        suspect: `"spot"`, `"carry"` or `"futures"` if the pairs point to that, `""` if they bear
            the market out, and `None` without pairs.
        converged: False if some of the market comes from pairs that do not agree on one.
    """

    market: jh.Market
    estimates: tuple[compare.Estimate, ...] = ()
    warnings: tuple[str, ...] = ()
    suspect: str | None = None
    converged: bool = True


def settle(quotes: Quotes, given: Given, terms: Terms, longest: float = math.inf) -> Settled:
    """A check looks no further than the `longest` maturity that will be fitted, if it can."""
    settled = _by_the_pairs(quotes, *given, terms, longest)
    return (
        settled._replace(suspect="carry")
        if any(unit_errors_by_name(vars(given.market)))
        else settled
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
    allowed = spot.bounds(frame) if terms.exercise == "american" else (0.0, math.inf)
    by_mids = spot.bounds(frame, "price")
    # A mere check has no say in the spot, and so is free to find another.
    has_a_say = is_implied or quotes.spot is None
    choose = functools.partial(spot.choose, quotes.spot, allowed) if has_a_say else _as_implied
    with enable_x64(True):
        pairs = (is_implied and find_pairs(frame)) or few
        implied = imply(pairs, terms, has_rate and is_implied, choose, by_mids)
        if has_rate and is_implied and compare.rate_is_off(implied, given.rate):
            freed = imply(few, terms, False, choose, by_mids)
            implied = implied._replace(rate=freed.rate, rate_error=freed.rate_error)
    market = implied.market
    if not is_implied:
        own = quotes.spot or _spot_for(given, implied, allowed if has_rate else None)
        market = _completed(dataclasses.replace(given, spot=own), implied, has_rate, yields)
    compared = market if not is_implied else given if has_rate and quotes.spot else None
    estimates = compare.estimates(implied, quotes.spot, given.rate if has_rate else None, compared)
    doubts = list(compare.doubts(estimates, implied, yields, market.spot))
    suspect = next((doubt.cause for doubt in doubts if doubt.cause), "")
    converged = implied.converged or (has_rate and not has_a_say)
    return Settled(market, estimates, tuple(doubt.text for doubt in doubts), suspect, converged)


def _as_implied(implied: float, error: float) -> float:
    return implied


def _spot_for(given: jh.Market, implied: Implied, allowed: tuple[float, float] | None) -> float:
    """With a given carry, the first forward shows the spot better than early exercise does."""
    own, first = implied.market.spot, implied.pairs.maturities[:1]
    if allowed is None:
        return own
    at_own, at_more = (
        forwards(dataclasses.replace(given, spot=x), first)[0] for x in (own, own + 1)
    )
    carried = own + (forwards(implied.market, first)[0] - at_own) / (at_more - at_own)
    is_credible = abs(carried / own - 1) < 3 * implied.spot_error + 0.15 * first[0]
    return float(np.clip(carried, *allowed)) if is_credible else own


def _completed(given: jh.Market, implied: Implied, has_rate: bool, yields: str) -> jh.Market:
    changes: dict[str, Any] = {}
    if not has_rate and yields == "given":
        changes["rate"] = compare.rate_that_matches(implied, given)
    elif not has_rate:
        changes["rate"] = implied.market.rate
    if yields == "fit":
        changes["dividend_yield"] = float(implied.market.dividend_yield.zero_rates[-1])
    return dataclasses.replace(given, **changes)


def _require_given(has_spot: bool, has_rate: bool, is_implied: bool) -> None:
    few = f"fewer than {FEWEST} strikes near the money have both a put and a call"
    needed = {
        "the spot": (f"spot= to read_quotes ({flag('spot')})", not has_spot),
        "the rate": (f"rate=0.05 ({flag('rate')} 0.05) for 5%", not has_rate),
    }
    if missing := {name: fix for name, (fix, lacking) in needed.items() if lacking}:
        raise ValueError(
            f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing, and {few} "
            f"to imply that: pass {' and '.join(missing.values())}"
        )
    if is_implied:
        raise ValueError(
            f"the yield cannot be implied, because {few}: pass a number for dividend_yield "
            f"({flag('dividend_yield')}), or the cash dividends"
        )
