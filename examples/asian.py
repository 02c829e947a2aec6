"""An Asian call, by Monte Carlo on the model that fits a simulated chain."""

from pathlib import Path

import jax
import numpy as np

import calibration
import jaxheston as jh

RATE = 0.04
fit = calibration.calibrate(calibration.read_quotes(Path(__file__).with_name("chain.csv")), RATE)

# It pays on the mean of twelve monthly closes.
months = np.arange(1, 13) / 12
spots = np.asarray(jh.simulate(fit.model, fit.market, months, jax.random.key(0), 100_000).spot)
values = np.exp(-RATE) * np.maximum(spots.mean(axis=1) - 100, 0)
print(f"Asian call: {values.mean():.3f}, give or take {values.std() / len(values) ** 0.5:.3f}")
