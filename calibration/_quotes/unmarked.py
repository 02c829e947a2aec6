"""Finds adjusted contracts that nothing marks as such, by their prices.

After a merger they trade beside the standard ones, on another deliverable. So strike plus call less
put, which is about the forward at every strike, shows a second forward.
"""

import dataclasses

import numpy as np
import pandas as pd

from calibration._quotes.quotes import Quotes

# A second forward needs this many strikes to show it.
_FEWEST = 4
# As shares of the forward: what is put down to noise, and the most interest or carry in a year.
_NOISE, _INTEREST, _CARRY = 0.04, 0.12, 0.6


def with_adjusted_marked(quotes: Quotes) -> Quotes:
    frame = quotes.frame
    if frame["kind"].nunique() < 2 or not len(rows := _unmarked(frame, quotes.spot)):
        return quotes
    note = (
        f"{len(rows)} contracts are priced on another forward than the rest, and were taken for "
        "adjusted ones, whose deliverable is not standard."
    )
    adjusted = frame["adjusted"].to_numpy(bool) | np.isin(np.arange(len(frame)), rows)
    frame = frame.assign(adjusted=adjusted)
    return dataclasses.replace(quotes, frame=frame, notes=(*quotes.notes, note))


def _unmarked(frame: pd.DataFrame, spot: float | None) -> np.ndarray:
    quoted = frame[["kind", "maturity", "strike", "price"]].assign(
        row=np.arange(len(frame)), spread=(frame["ask"] - frame["bid"]).abs().fillna(0)
    )[(frame["price"] > 0) & (frame["maturity"] > 0) & ~frame["adjusted"]]
    puts, calls = (quoted[quoted["kind"] == kind] for kind in ("put", "call"))
    terms = ["maturity", "strike"]
    # A strike that is listed twice gives four pairs. Many more are only one quote, repeated.
    pairs = puts.groupby(terms).head(3).merge(calls.groupby(terms).head(3), on=terms, sort=True)
    maturity, strike = pairs[terms].to_numpy(float).T
    forward = strike + (pairs["price_y"] - pairs["price_x"]).to_numpy()
    slack = (pairs["spread_x"] + pairs["spread_y"]).to_numpy() / 2
    legs, found = pairs[["row_x", "row_y"]].to_numpy(), [np.zeros(0, int)]
    if not len(pairs) or np.median(forward) <= 0:
        return found[0]

    def agree(rows: np.ndarray, level: float) -> np.ndarray:
        interest = _INTEREST * maturity[rows] * abs(strike[rows] - level)
        return abs(forward[rows] - level) <= slack[rows] + _NOISE * abs(level) + interest

    is_borne_out = spot is not None and (abs(forward / spot - 1) < 0.1).sum() >= _FEWEST
    level, time = spot if spot and is_borne_out else float(np.median(forward)), 0.0
    for expiry in np.unique(maturity):
        rows = np.flatnonzero(maturity == expiry)
        # Deep in the money, early exercise pins the pairs to the spot.
        nearest = np.argsort(abs(strike[rows] - level) + 3 * abs(forward[rows] - level))[:3]
        own, standard = float(np.median(forward[rows[nearest]])), np.zeros(len(rows), bool)
        reach = slack[rows[nearest]].max() + level * (4 * _NOISE + _CARRY * (expiry - time))
        if abs(own - level) < reach:
            standard = agree(rows, own) | agree(rows, level)
            level, time = own, expiry
        if len(others := rows[~standard]) >= _FEWEST:
            series = max((others[agree(others, x)] for x in forward[others]), key=len)
            # Stale quotes deep in the money may share a forward, but have no strikes around it.
            ratios = np.unique(strike[series]) / np.median(forward[series])
            is_around = len(ratios) >= _FEWEST and np.sum(abs(ratios - 1) < 0.2) >= 2
            if is_around and 3 * len(series) > len(others):
                found.append(np.setdiff1d(legs[series], legs[rows[standard]]))
    return np.concatenate(found)
