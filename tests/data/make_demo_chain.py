"""Writes the simulated chains of the demo and the manual: `python -m tests.data.make_demo_chain`.

QuantLib prices the options. Each gets a spread, a little noise, and rounding to cents.
"""

import datetime
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._cli import demo_chain
from tests import quantlib

TODAY, MARKET = datetime.date(2024, 1, 3), jh.Market(100.0, demo_chain.RATE)


def write(path, kinds, strikes):
    random, rows = np.random.default_rng(0), []
    for days, kind, strike in itertools.product([16, 44, 79, 170, 352, 716], kinds, strikes):
        option = jh.Option(strike, days / 365, kind)
        price = quantlib.finite_differences(demo_chain.MODEL, MARKET, option, (200, 200, 50))
        half_spread = 0.01 + 0.005 * price
        mid = price + random.normal(0, half_spread / 3)
        bid, ask = max(mid - half_spread, 0), max(mid + half_spread, 0.01)
        rows.append((TODAY, MARKET.spot, TODAY + datetime.timedelta(days), kind, strike, bid, ask))
    columns = ["date", "spot", "expiry", "kind", "strike", "bid", "ask"]
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False, float_format="%.2f")


if __name__ == "__main__":
    write(demo_chain.CHAIN, ["put"], np.arange(70.0, 131.0, 2.5))
    write(
        Path(__file__).parents[2] / "examples/chain.csv", ["put", "call"], np.arange(75.0, 126, 5)
    )
