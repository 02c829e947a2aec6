"""Gives each quote that will not be fitted its reason."""

import numpy as np
import pandas as pd

Range = tuple[float, float]
# How many strikes to either side a quote is compared with.
_NEIGHBOURS = 6


def reasons(
    frame: pd.DataFrame,
    spot: float,
    kinds: tuple[str, ...],
    moneyness: Range,
    maturities: Range,
    screen: bool,
) -> np.ndarray:
    """For each row, the first reason that applies, or an empty string."""
    kind = frame["kind"].to_numpy(object)
    strike, maturity, bid, ask, price = (
        frame[name].to_numpy(float) for name in ("strike", "maturity", "bid", "ask", "price")
    )
    reason = np.full(len(frame), "", object)

    def exclude(text: str, rows: np.ndarray) -> None:
        reason[rows & (reason == "")] = text

    exclude("other kind", ~np.isin(kind, kinds))
    exclude("expired", ~(maturity > 0))
    if screen:
        exclude("adjusted contract", frame["adjusted"].to_numpy(bool))
        exclude("no bid", (bid <= 0) | (np.isnan(bid) & ~np.isnan(ask)))
        exclude("crossed", bid > ask)
    exclude("no price", ~(price > 0))
    exclude("outside the maturity range", ~_within(maturity, maturities))
    exclude("outside the strike range", ~_within(strike / spot, moneyness))
    if not screen:
        return reason

    sign = np.where(kind == "call", -1, 1)
    exclude("below the payoff", price < sign * (strike - spot) - 1e-9 * spot)
    exclude("above the most it can pay", price > np.where(kind == "call", spot, strike))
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
        reason[rows[worst]] = np.where(
            monotonic[worst] > 0, "breaks monotonicity in strike", "breaks convexity in strike"
        )
    return reason


def _within(values: np.ndarray, limits: Range) -> np.ndarray:
    # Maturities that a file gives in years are rounded, so seven days may fall just short.
    return (values >= limits[0] * (1 - 1e-3 * (values < 0.1))) & (values <= limits[1])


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
