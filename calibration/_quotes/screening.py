"""Gives each quote that will not be fitted its reason."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration._quotes.black import Black, spots_of
from calibration._quotes.quotes import DAYS_PER_YEAR
from jaxheston import Market

Range = tuple[float, float]
MONEYNESS, MATURITIES = (0.5, 1.5), (7 / DAYS_PER_YEAR, math.inf)
# The reasons that other code acts on. Like all reasons, they are kept for good.
OTHER_KIND = "other kind"
OUT_OF_RANGE = "outside the maturity range", "outside the strike range"
ARBITRAGE = "breaks monotonicity in strike", "breaks convexity in strike"
# How many strikes to either side a quote is compared with.
_NEIGHBOURS = 6
# The mark of one exchange's quote, as in "XYZ240119P00095000-E" and "(XYZ2419M95-E)".
_EXCHANGE_SUFFIX = r"\d[A-X][\d.]+-\w+\)?$"


class Selection(NamedTuple):
    """Which quotes are wanted. Without `screen`, doubtful ones are too.

    Attributes:
        spot_error: As a fraction of the spot, how far a price may fall short of the payoff.
    """

    kinds: tuple[str, ...]
    moneyness: Range = MONEYNESS
    maturities: Range = MATURITIES
    screen: bool = True
    needs_volatility: bool = False
    spot_error: float = 1e-9


def is_sound(frame: pd.DataFrame) -> np.ndarray:
    """Whether each quote looks usable on its own, in any market."""
    faulty = np.any([rows for _, rows in _faults(frame, screen=True)], axis=0)
    return ~faulty & ~_is_one_exchange(frame)


def _is_one_exchange(frame: pd.DataFrame) -> np.ndarray:
    """Whether each row is a single exchange's, where another has the best across exchanges."""
    if "symbol" not in frame:
        return np.zeros(len(frame), bool)
    marked = frame["symbol"].astype(str).str.contains(_EXCHANGE_SUFFIX, na=False).to_numpy(bool)
    composite = ~marked & ~frame["adjusted"].to_numpy(bool)
    return marked & (_most_of_contract(frame, composite.astype(float)) > 0)


def _is_wider_than(frame: pd.DataFrame, rejected: np.ndarray) -> np.ndarray:
    """Whether each quote lies around a rejected one of its contract, as one exchange's would."""
    bid, ask = frame["bid"].to_numpy(float), frame["ask"].to_numpy(float)
    best_bid = _most_of_contract(frame, np.where(rejected, bid, np.nan))
    best_ask = -_most_of_contract(frame, np.where(rejected, -ask, np.nan))
    return (bid <= best_bid) & (ask >= best_ask)


def _most_of_contract(frame: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    contract = [frame[name].to_numpy() for name in ("kind", "maturity", "strike")]
    return pd.Series(values).groupby(contract, dropna=False).transform("max").to_numpy()


def _faults(frame: pd.DataFrame, screen: bool) -> Iterator[tuple[str, np.ndarray]]:
    maturity, bid, ask, price = (
        frame[x].to_numpy(float) for x in ("maturity", "bid", "ask", "price")
    )
    yield "expired", ~(maturity > 0)
    if screen:
        yield "adjusted contract", frame["adjusted"].to_numpy(bool)
        yield "no bid", (bid <= 0) | (np.isnan(bid) & ~np.isnan(ask))
        yield "crossed", bid > ask
    yield "no price", ~(price > 0)


def reasons(frame: pd.DataFrame, market: Market, exercise: str, selection: Selection) -> np.ndarray:
    """For each row, the first reason that applies, or an empty string."""
    spot = spots_of(frame, market)
    black = Black(frame.assign(maturity=frame["maturity"].clip(1e-9)), market)
    kind = frame["kind"].to_numpy(object)
    strike, maturity, bid, ask, price = (
        frame[name].to_numpy(float) for name in ("strike", "maturity", "bid", "ask", "price")
    )
    reason = np.full(len(frame), "", object)

    def exclude(text: str, rows: np.ndarray) -> None:
        reason[rows & (reason == "")] = text

    exclude(OTHER_KIND, ~np.isin(kind, selection.kinds))
    for fault in _faults(frame, selection.screen):
        exclude(*fault)
    exclude(OUT_OF_RANGE[0], ~within(maturity, selection.maturities))
    exclude("no future", np.isnan(spot))
    exclude(OUT_OF_RANGE[1], ~within(strike / spot, selection.moneyness))
    sign = np.where(kind == "call", -1, 1)
    wanted = reason == ""
    if selection.screen:
        stock, cash = (spot, strike) if exercise == "american" else (black.stock, black.cash)
        exclude("below the payoff", price < sign * (cash - stock) - selection.spot_error * spot)
        exclude("above the most it can pay", price > np.where(kind == "call", stock, cash))
    if selection.needs_volatility:
        exclude("no implied volatility", np.isnan(black.volatility(price)))
    if not selection.screen:
        return reason

    out_of_bounds = wanted & (reason != "")
    exclude("duplicate", _is_one_exchange(frame) | _is_wider_than(frame, out_of_bounds))
    contracts = pd.DataFrame({"sign": sign, "T": maturity, "K": strike, "left": reason == ""})
    exclude("duplicate", contracts.duplicated().to_numpy())

    # A lone price is given the benefit of a typical spread.
    slack = 0.01 * price + 1e-4 * spot
    low, high = np.where(np.isnan(ask - bid), (price - slack, price + slack), (bid, ask))
    # With the sign, calls too rise along each run of one kind and expiry.
    order = np.lexsort((sign * strike, maturity, sign))
    run = contracts.groupby(["sign", "T"], dropna=False).ngroup().to_numpy()
    while len(rows := order[reason[order] == ""]):
        monotonic, convex = _violations(run[rows], (sign * strike)[rows], low[rows], high[rows])
        blame = pd.Series(monotonic + convex)
        if not blame.any():
            break
        # One bad quote implicates its neighbours, so drop the worst of each run and look again.
        worst = blame[blame > 0].groupby(run[rows][blame > 0]).idxmax().to_numpy()
        reason[rows[worst]] = np.where(monotonic[worst] > 0, *ARBITRAGE)
    return reason


def within(values: np.ndarray, limits: Range) -> np.ndarray:
    # Maturities that a file gives in years are rounded, so seven days may fall just short.
    return (values >= limits[0] * (1 - 1e-3 * (values < 0.1))) & (values <= limits[1])


def spread_over(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the values, evenly from the first to the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def _violations(
    run: np.ndarray, x: np.ndarray, bid: np.ndarray, ask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How many spreads and butterflies with each quote could be bought for less than nothing."""
    monotonic, convex = np.zeros(len(x)), np.zeros(len(x))
    index, rounding = np.arange(len(x)), 1e-9 * abs(x).max()
    for gap in range(1, _NEIGHBOURS + 1):
        i, j = index[:-gap], index[gap:]
        falls, too_steep = bid[i] - ask[j], bid[j] - ask[i] - (x[j] - x[i])
        bad = (run[i] == run[j]) & (np.maximum(falls, too_steep) > rounding)
        monotonic[i] += bad
        monotonic[j] += bad
        for beyond in range(1, _NEIGHBOURS + 1):
            i = index[: max(len(x) - gap - beyond, 0)]
            i = i[run[i] == run[i + gap + beyond]]
            j, k = i + gap, i + gap + beyond
            chord = ask[i] + (ask[k] - ask[i]) * (x[j] - x[i]) / (x[k] - x[i])
            bad = bid[j] > chord + rounding
            convex[i] += bad
            convex[j] += 1.01 * bad  # In a tie, the middle quote is the likelier culprit.
            convex[k] += bad
    return monotonic, convex
