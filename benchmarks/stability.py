"""Whether tight fits price what they were not shown, and how far noise in the quotes moves them."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh
from benchmarks.fits import preset_chains
from benchmarks.peer import Row
from calibration._quotes.quotes import is_inside

# Each quote moves by up to this share of its spread.
JITTER = 0.1


def stability(folder: Path) -> Iterator[Row]:
    for ticker, quotes, rate, paid in preset_chains(folder):
        calibrate = partial(calibration.calibrate, rate=rate, dividends=paid, preset="tight")
        whole, frame = calibrate(quotes), quotes.frame
        used = whole.frame.query("used")

        is_shown = frame.groupby("maturity")["strike"].rank(method="dense") % 2 == 1
        half = calibrate(dataclasses.replace(quotes, frame=frame[is_shown].reset_index(drop=True)))
        rest = used[~is_shown[used.index]]
        unseen, seen = (_inside(fit, rest) for fit in (half, whole))
        yield Row(f"{ticker}, held out", f"{unseen:.1%} inside", f"{seen:.1%} if shown")

        noise = np.random.default_rng(0).uniform(-JITTER, JITTER, len(frame))
        shift = (noise * (frame["ask"] - frame["bid"])).where(frame["bid"] > 0, 0).fillna(0)
        moved = frame.assign(**{x: (frame[x] + shift).clip(0) for x in ("bid", "ask", "price")})
        jittered, between = calibrate(dataclasses.replace(quotes, frame=moved)), _between(used)
        moves = abs(_prices(jittered, between) - _prices(whole, between)) / between["spread"]
        sizes = f"99%: {moves.quantile(0.99):.2f}", f"median: {moves.median():.2f}"
        yield Row(f"{ticker}, jittered", f"{moves.max():.2f} spreads", *sizes)


def _prices(fit: calibration.Fit, rows: pd.DataFrame) -> np.ndarray:
    option = jh.Option(rows["strike"], rows["maturity"], rows["kind"], fit.exercise)
    return np.asarray(jh.price(fit.model, fit.market, option))


def _inside(fit: calibration.Fit, rows: pd.DataFrame) -> float:
    return float(is_inside(rows.assign(model_price=_prices(fit, rows))).mean())


def _between(used: pd.DataFrame) -> pd.DataFrame:
    """Halfway from each quote to the next strike, and to the next expiry, with the wider spread."""
    rows = used.assign(spread=used["ask"] - used["bid"]).sort_values(["maturity", "strike"])
    halves = []
    for along, held in ("strike", "maturity"), ("maturity", "strike"):
        following = rows.groupby(["kind", held])[[along, "spread"]].shift(-1)
        if along == "maturity":  # Each new maturity costs a solve, so only neighbouring expiries.
            expiries = np.unique(rows[along])
            after = np.append(expiries, np.nan)[np.searchsorted(expiries, rows[along]) + 1]
            following = following.where(following[along] == after)
        middle = {along: (rows[along] + following[along]) / 2}
        wider = np.maximum(rows["spread"], following["spread"])
        halves.append(rows.assign(**middle, spread=wider))
    return pd.concat(halves).query("spread > 0")
