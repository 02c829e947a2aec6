"""How much each quote counts."""

import numpy as np
import pandas as pd

from calibration._market.black import Black

WEIGHTINGS = ("spread", "price", "vega")


def weigh(
    frame: pd.DataFrame, choice: str, black: Black, spot: float
) -> tuple[np.ndarray, list[str]]:
    """What each price error is multiplied by, and warnings about that."""
    if choice == "price":
        return np.ones(len(frame)), []
    if choice == "vega":
        vega = black.vega(black.volatility(frame["price"].to_numpy(float)))
        # Without a floor, the tick size of the far wings would decide the fit.
        return 1 / np.fmax(vega, 0.05 * black.peak_vega), []

    spread = (frame["ask"] - frame["bid"]).to_numpy(float)
    missing = np.isnan(spread)
    if missing.all():
        return np.ones(len(frame)), ["the quotes have no bid and ask, so all have the same weight"]
    spread = np.maximum(np.where(missing, np.nanmax(spread), abs(spread)), 1e-4 * spot)
    warning = f"{missing.sum()} quotes lack a bid or an ask, and are weighted as the widest spread"
    return 1 / spread, [warning] if missing.any() else []
