"""Simulated quotes for the calibration tests."""

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh

TRUTH, RATE, FAST = jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), 0.04, jh.PDE.fast()
STRIKES, MATURITIES = (
    x.ravel() for x in np.meshgrid(np.arange(80.0, 116, 5), [0.2, 0.4, 1.0, 2.0])
)


def table(noise=0.0, seed=0, kind="put", market=None):
    """Priced by the method that the tests fit with, so only the noise is left over."""
    option = jh.Option(STRIKES, MATURITIES, kind)
    mid = np.asarray(jh.price(TRUTH, market or jh.Market(100.0, RATE), option, FAST))
    mid = mid + np.random.default_rng(seed).normal(0, noise, len(mid))
    columns = {"strike": STRIKES, "maturity": MATURITIES, "bid": mid - 0.05, "ask": mid + 0.05}
    return pd.DataFrame({"kind": kind, **columns})


def fit(frame, **options):
    quotes = calibration.read_quotes(frame, spot=100.0, date="2024-01-03")
    return calibration.calibrate(quotes, **{"rate": RATE, "method": FAST} | options)


def pairs(market, model=TRUTH, exercise="american", days=(30, 60, 120, 240, 480), seed=0):
    """Both kinds, with spreads that grow with the price, and noise within them."""
    grid = np.meshgrid(np.arange(70.0, 131, 2.5), np.array(days) / 365, ["put", "call"])
    strike, maturity, kind = (x.ravel() for x in grid)
    method = jh.Fourier() if exercise == "european" else jh.PDE()
    mid = np.asarray(jh.price(model, market, jh.Option(strike, maturity, kind, exercise), method))
    half = 0.01 + 0.004 * mid
    mid = mid + half * np.random.default_rng(seed).uniform(-0.5, 0.5, len(mid))
    columns = {"kind": kind, "strike": strike, "maturity": maturity}
    return pd.DataFrame(columns | {"bid": np.maximum(mid - half, 0), "ask": mid + half})


def vector(model):
    return np.array(list(vars(model).values()))
