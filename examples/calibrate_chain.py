"""Fits a simulated chain held in a DataFrame, and says how far to trust the fit."""

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh

truth = jh.Heston(v0=0.09, kappa=2.0, theta=0.06, sigma=0.6, rho=-0.6)
strike, maturity = (x.ravel() for x in np.meshgrid(np.arange(80.0, 116, 5), [0.2, 0.5, 1, 2]))
mid = np.asarray(jh.price(truth, jh.Market(100.0, 0.04), jh.Option(strike, maturity)))
mid = mid + np.random.default_rng(0).normal(0, 0.01, len(mid))
chain = pd.DataFrame({"strike": strike, "maturity": maturity, "bid": mid - 0.03, "ask": mid + 0.03})

fit = calibration.calibrate(calibration.read_quotes(chain, spot=100.0), rate=0.04)
print(pd.DataFrame({"true": vars(truth), "fitted": vars(fit.model), "error": vars(fit.stderr)}))
print(fit.by_expiry)
print("Converged:", fit.converged)
