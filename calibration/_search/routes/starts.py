"""Where the search starts."""

import numpy as np
import pandas as pd

from calibration._quotes.black import Black
from calibration._search.parameters.space import Space


def from_quotes(frame: pd.DataFrame, black: Black) -> dict[str, float]:
    """Variances from the shortest and longest quotes near the money, and typical dynamics."""
    volatility = black.volatility(frame["price"].to_numpy(float))
    known = np.isfinite(volatility)
    if not known.any():
        raise ValueError(
            "no quote has a price that any volatility explains; check the spot, the rate and "
            "the units of the prices"
        )
    maturity, volatility = black.maturity[known], volatility[known]
    moneyness = black.log_moneyness[known] / (np.median(volatility) * np.sqrt(maturity))

    def variance(rows: np.ndarray) -> float:
        nearest = np.argsort(abs(moneyness[rows]))[: max(3, rows.sum() // 10)]
        return float(np.median(volatility[rows][nearest]) ** 2)

    short, long = np.quantile(maturity, [0.2, 0.8])
    v0, theta = variance(maturity <= short), variance(maturity >= long)
    dynamics = {"kappa": 2.0, "sigma": 2 * (v0 * theta) ** 0.25, "rho": -0.4}
    return {"v0": v0, "theta": theta, "speed": 1.0, **dynamics}


def scattered(first: np.ndarray, space: Space, count: int) -> list[np.ndarray]:
    """`count` points: the first, and others around it that are the same in every run."""
    offsets = np.random.default_rng(0).uniform(-1.5, 1.5, (count - 1, len(first)))
    return [first, *np.clip(first + offsets, 0, space.extent)]
