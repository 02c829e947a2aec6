"""Writes the demo's simulated chain: `python -m tests.data.make_demo_chain`.

QuantLib prices the puts. Each gets a spread, a little noise, and rounding to cents.
"""

import datetime

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._cli import demo_chain
from tests import quantlib

TODAY = datetime.date(2024, 1, 3)
market, random, rows = jh.Market(100.0, demo_chain.RATE), np.random.default_rng(0), []
for days in 16, 44, 79, 170, 352, 716:
    for strike in np.arange(70.0, 131.0, 2.5):
        option = jh.Option(strike, days / 365)
        price = quantlib.finite_differences(demo_chain.MODEL, market, option, (200, 200, 50))
        half_spread = 0.01 + 0.005 * price
        mid = price + random.normal(0, half_spread / 3)
        bid, ask = max(mid - half_spread, 0), max(mid + half_spread, 0.01)
        rows.append((TODAY, market.spot, TODAY + datetime.timedelta(days), "put", strike, bid, ask))
columns = ["date", "spot", "expiry", "kind", "strike", "bid", "ask"]
pd.DataFrame(rows, columns=columns).to_csv(demo_chain.CHAIN, index=False, float_format="%.2f")
