"""Pickles one of each public class, beside what it gave then: `python make_pickles.py FILE`.

Run it with a released version on the path. `pickles_v1.gz` is from a9cca16, and `pickles_v2.gz`
from 58c6443. The quotes are simulated.
"""

import gzip
import pickle
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import calibration
import jaxheston as jh

jax.config.update("jax_enable_x64", True)
model, market = jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04, 0.06)
small = jh.PDE(spot_nodes=40, variance_nodes=8, steps=16)
strike, maturity = (x.ravel() for x in np.meshgrid([85.0, 95, 105, 115], [0.2, 0.5, 1.0]))
frames = []
for kind in "put", "call":
    mid = np.asarray(jh.price(model, market, jh.Option(strike, maturity, kind), small))
    terms = {"kind": kind, "strike": strike, "maturity": maturity}
    frames.append(pd.DataFrame(terms | {"bid": mid - 0.05, "ask": mid + 0.05}))
quotes = calibration.read_quotes(pd.concat(frames), spot=100.0, date="2024-01-03")
fit = calibration.calibrate(quotes, 0.04, dividend_yield=0.06, method=small)
assert fit.pricing_error > 0

solutions = {
    "put": jh.solve(model, market, jh.Option(100.0, 1.0), small),
    "call": jh.solve(model, market, jh.Option(100.0, 1.0, "call"), small),
    "paper": jh.solve(model, jh.Market(100.0, 0.04), jh.Option(100.0, 1.0), jh.PDE.paper(8, 8)),
}
spots = np.array([60.0, 90, 100, 120, 170])
kept = {
    "quotes": quotes,
    "fit": fit,
    "methods": [small, jh.PDE.paper(8, 8), jh.Fourier()],
    "inputs": [model, market, jh.Option(100.0, 1.0, "call", jh.Bermudan([0.5]))],
    "schedules": [jh.Curve([1.0], [0.03]), jh.Dividends([0.5], [1.0])],
    "greeks": jh.greeks(model, market, jh.Option(100.0, 1.0, exercise="european"), jh.Fourier()),
    "solutions": solutions,
    "prices": {name: np.asarray(x.price(spots, 0.09)) for name, x in solutions.items()},
    "boundaries": {name: np.asarray(x.exercise_boundary(0.09)) for name, x in solutions.items()},
}
if hasattr(jh, "Bates"):
    bates = jh.Bates(*vars(model).values(), 0.3, -0.1, 0.2)
    kept["extended"] = jh.Clocked(bates, jh.Piecewise([0.5], [1.5, 0.8]))
Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(kept, protocol=4), mtime=0))
