"""`implied_market`."""

import warnings

import jaxheston as jh
from calibration._api import keywords
from calibration._market.given import DividendsLike, as_given
from calibration._market.settle import settle
from calibration._quotes.quotes import Quotes
from calibration._quotes.terms import Terms, method_for
from calibration._quotes.unmarked import with_adjusted_marked


def implied_market(
    quotes: Quotes,
    rate: float | jh.Curve | None = None,
    dividends: DividendsLike | None = None,
) -> jh.Market:
    """The spot, a yield curve and, unless it is given, a flat rate, from pairs of puts and calls.

    The yields stand for dividends and the cost of borrowing, on top of any cash `dividends`. The
    options are taken for American unless the source shows otherwise.

    Raises:
        ValueError: If too few strikes near the money have both a put and a call.
    """
    keywords.require_quotes(quotes)
    given, exercise = as_given(quotes, rate, "implied", dividends), quotes.exercise or "american"
    terms = Terms(given.market, method_for(jh.PDE(), exercise, given.market), exercise)
    settled = settle(with_adjusted_marked(quotes), given, terms)
    for warning in settled.warnings:
        warnings.warn(warning, stacklevel=2)
    return settled.market
