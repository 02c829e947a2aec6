"""The models, markets and options that the benchmarks price, besides the AMD chain."""

import numpy as np

import jaxheston as jh

ONE_PUT = jh.Option(105.0, 399 / 365)
SPY_MODEL, SPY_SPOT, SPY_RATE = jh.Heston(0.0102, 2.47, 0.0496, 0.96, -0.62), 450.81, 0.053
SPY_DIVIDENDS = jh.Dividends(
    np.array([1, 92, 183, 281, 372, 463, 554, 645, 736, 827]) / 365,
    [1.58, 1.9, 1.6, 1.75, 1.75, 1.97, 1.7, 1.76, 1.83, 2.0],
)
SPY_PAYING = jh.Market(SPY_SPOT, SPY_RATE, dividends=SPY_DIVIDENDS)
SPY_ON_A_CURVE = jh.Market(
    SPY_SPOT, jh.Curve(np.array([30, 182, 365, 730]) / 365, [0.054, 0.055, 0.053, 0.049])
)
PUTS_500 = jh.Option(np.linspace(70, 130, 50), np.linspace(0.1, 2, 10)[:, None])
PAYING_EIGHT = jh.Market(100.0, 0.05, dividends=jh.Dividends(np.arange(0.1, 2, 0.25), [0.5] * 8))


def with_barrier(
    kind: str, side: str, level: float, knock: str
) -> tuple[jh.Heston, jh.Market, jh.Option]:
    """A one-year European option at the money. The side is `"Up"` or `"Down"`."""
    barrier = jh.Barrier(*((None, level) if side == "Up" else (level, None)), knock)
    option = jh.Option(100.0, 1.0, kind, "european", barrier=barrier)
    return jh.Heston(0.05, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04, 0.01), option
