"""From a simulated chain to a full fit, its plot and a hedge: `python THIS_FILE [PICTURE]`."""

import sys

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh

# A stock that reports in 24 days, can crash, and pays a yield that the fit is not told of.
bates = jh.Bates(0.06, 2.0, 0.06, 0.6, -0.6, jump_rate=0.15, jump_mean=-0.3, jump_std=0.15)
truth = jh.Clocked(bates, jh.Piecewise([24 / 365, 25 / 365], [1.0, 12.0, 1.0]))
days = np.array([7, 14, 21, 28, 35, 63, 120, 240, 480])
grid = np.meshgrid(np.arange(80.0, 121, 2.5), days / 365, ["put", "call"])
strike, maturity, kind = (x.ravel() for x in grid)
mid = np.asarray(jh.price(truth, jh.Market(100.0, 0.04, 0.01), jh.Option(strike, maturity, kind)))
chain = {"kind": kind, "strike": strike, "maturity": maturity, "bid": mid - 0.02, "ask": mid + 0.02}

quotes = calibration.read_quotes(pd.DataFrame(chain))
fit = calibration.calibrate(quotes, preset="full")
print(fit)
fit.plot().savefig(sys.argv[1] if len(sys.argv) > 1 else "fit.png")

# Short 100 puts, on a strike and an expiry that are not listed.
risk = fit.risk(jh.Option(96.0, 0.4), quantity=-100)
print(f"\n{risk}")

# Calls cancel the vega against the market, and shares the delta that is left.
call = fit.risk(jh.Option(105.0, 120 / 365, "call"))
calls = -risk.vega / call.vega
shares = -risk.delta - calls * call.delta
print(f"\nAgainst 100 puts, buy {calls:.0f} calls and {shares:.0f} shares.")
print(f"With the stock alone, buy {-risk.sticky_strike_delta:.0f} shares.")
