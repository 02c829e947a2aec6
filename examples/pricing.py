"""One option, a chain, and the contracts that really trade."""

import numpy as np

import jaxheston as jh

model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
market = jh.Market(spot=10.0, rate=0.1)
print("An American put:", jh.price(model, market, jh.Option(strike=10.0, maturity=0.25)))

strikes, maturities = np.arange(8.0, 13.0), np.array([[0.1], [0.25], [1.0]])
print("A chain, from one solve:", jh.price(model, market, jh.Option(strikes, maturities)), sep="\n")

curve = jh.Curve(times=[0.25, 1.0], zero_rates=[0.04, 0.05])
paying = jh.Market(10.0, curve, dividends=jh.Dividends(times=[0.2, 0.7], amounts=[0.3, 0.3]))
print("A call with dividends and a curve:", jh.price(model, paying, jh.Option(10.0, 1.0, "call")))
