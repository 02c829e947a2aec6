"""Each expiry's future: from the source, or else from its pairs, with early exercise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate, vague_rate
from calibration._market.coordinates import RATE_STD, Priors
from calibration._market.given import TYPICAL_RATE, Given
from calibration._market.implied import PREMIUM_STD, regress
from calibration._market.pairs import Pairs, call_less_put, find_pairs
from calibration._market.settle import Settled
from calibration._market.smile import Smile
from calibration._quotes.quotes import Quotes, in_days
from calibration._quotes.terms import Terms
from jaxheston._internal import flag, named, zero_rate

_MOST_ROUNDS, _RATE_BUMP = 8, 0.003
# In standard deviations of the future: a settled step, and a gap between two sources that matters.
_SETTLED, _MATTERS = 0.003, 0.03


def settle_futures(quotes: Quotes, given: Given, terms: Terms) -> tuple[pd.DataFrame, Settled]:
    """The frame with a column of futures, and a market on the first, whose yield is the rate."""
    frame, rate = quotes.frame, given.market.rate
    stated, pairs = _stated(quotes), find_pairs(frame, most_expiries=128, shortest=0.0)
    rows: tuple[Estimate, ...] = ()
    converged = True
    if pairs is not None:
        rows, converged = _implied(pairs, terms, given.has_rate, stated)
        rate = rate if given.has_rate else rows[0].implied
    elif stated.empty or not given.has_rate:
        lacking = (
            f"{named('spot')}, or their column with {flag('columns')} spot=HEADER"
            if stated.empty
            else named("rate")
        )
        raise ValueError(
            "too few strikes near the money have both a put and a call to imply the futures and "
            f"the rate; give {lacking}"
        )
    futures = stated.combine_first(
        pd.Series({x.maturity: x.implied for x in rows[1:]}, dtype=float)
    )
    market = jh.Market(float(futures.sort_index().iloc[0]), rate, rate)
    warnings = tuple(_doubts(rows, pairs, converged)) if pairs else ()
    return frame.assign(future=frame["maturity"].map(futures)), Settled(
        market, rows, warnings, "" if pairs else None, converged
    )


def _stated(quotes: Quotes) -> pd.Series:
    """By maturity. A lone spot is that of the first expiry."""
    live = quotes.frame[quotes.frame["maturity"] > 0]
    if "underlying" in live:
        return live.groupby("maturity")["underlying"].median().dropna()
    return pd.Series(
        {live["maturity"].min(): quotes.spot} if len(live) else {}, dtype=float
    ).dropna()


def _implied(
    pairs: Pairs, terms: Terms, has_rate: bool, stated: pd.Series
) -> tuple[tuple[Estimate, ...], bool]:
    """The rate and each future, by Gauss-Newton on call less put; and whether they settled."""
    times, expiry, smile = pairs.maturities, pairs.expiry, Smile(pairs.legs)
    quoted, futures = call_less_put(pairs.legs["price"].to_numpy(float)), pairs.forwards
    rate, each = terms.market.rate, np.eye(1 + len(times))
    if type(terms.method) not in (jh.PDE, jh.Fourier):  # The paper's has no calls.
        terms = terms._replace(method=jh.PDE())
    for _ in range(_MOST_ROUNDS):
        smile.frame = legs = pairs.legs.assign(future=np.tile(futures[expiry], 2))
        model, prices = smile.refit(terms.with_market(rate=rate, dividend_yield=rate))
        # Early exercise takes back about half of the discount.
        slopes = each[1 + expiry] * np.exp(-zero_rate(rate, times) * times / 2)[expiry, None]
        if not has_rate:
            higher = terms.with_market(rate=rate + _RATE_BUMP, dividend_yield=rate + _RATE_BUMP)
            slopes[:, 0] = call_less_put(higher.prices(model, legs) - prices) / _RATE_BUMP
        priors = Priors(
            each[:1] / RATE_STD, np.array([0 if has_rate else TYPICAL_RATE - rate]) / RATE_STD
        )
        errors, std = quoted - call_less_put(prices), PREMIUM_STD * call_less_put(smile.premium)
        step, stderr, _ = regress(errors, std, priors, pairs, slopes, np.arange(int(has_rate)))
        futures = np.maximum(futures + step[1:], futures / 2)
        rate = rate if has_rate else rate + float(np.clip(step[0], -0.05, 0.05))
        limits = np.append(1e-3, _SETTLED * pairs.deviations * futures)
        if converged := bool(np.all(abs(step) < limits + stderr / 4)):
            break
    longest = float(zero_rate(rate, times[-1]))
    rows = [Estimate("rate", times[-1], longest if has_rate else None, longest, stderr[0])]
    for time, future, error in zip(times, futures, stderr[1:], strict=True):
        rows.append(Estimate("future", time, stated.get(time), future, error))
    return tuple(rows), converged


def _doubts(rows: tuple[Estimate, ...], pairs: Pairs, converged: bool) -> Iterator[str]:
    if not converged:
        yield "the pairs of puts and calls do not settle on the futures; some may be stale"
    yield from vague_rate(rows[0])
    gaps = [
        (abs((x.given or x.implied) - x.implied) - 3 * x.stderr) / (x.implied * deviation)
        for x, deviation in zip(rows[1:], pairs.deviations, strict=True)
    ]
    if max(gaps) > _MATTERS:
        worst = rows[1 + np.argmax(gaps)]
        yield (
            f"the future at {in_days(worst.maturity)} days is {worst.given:.5g} as given and "
            f"{worst.implied:.5g} by the pairs, and the fit takes the first; to take the second, "
            f"leave out {flag('spot')} and pass {named('columns', 'spot=', str({'spot': ''}))}"
        )
