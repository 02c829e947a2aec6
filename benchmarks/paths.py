"""Monte Carlo, beside QuantLib's at the same paths and steps."""

from collections.abc import Iterator

import jax
import numpy as np
import QuantLib as ql

import jaxheston as jh
from benchmarks.peer import Row, ms
from benchmarks.timing import seconds
from jaxheston._paths.walk import steps_for

MODEL, MARKET, PATHS = jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04), 100_000


def paths() -> Iterator[Row]:
    """A put at the money, for a year."""
    exact = jh.price(MODEL, MARKET, jh.Option(100.0, 1.0, exercise="european"), jh.Fourier())

    def ours() -> float:
        spot = np.asarray(jh.simulate(MODEL, MARKET, 1.0, jax.random.key(0), PATHS).spot)
        return np.exp(-MARKET.rate) * np.maximum(100 - spot, 0).mean()

    def theirs() -> float:
        today = ql.Settings.instance().evaluationDate
        curves = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
            for x in (MARKET.rate, 0.0)
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(MARKET.spot))
        process = ql.HestonProcess(*curves, spot, *vars(MODEL).values())
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100.0)
        put = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        put.setPricingEngine(
            ql.MCEuropeanHestonEngine(process, "pr", steps, requiredSamples=PATHS, seed=1)
        )
        return put.NPV()

    steps = int(steps_for(MODEL, 1.0, 1.0))
    mine, peers = seconds(ours, theirs, rounds=5)
    errors = ", ".join(f"{abs(x() - exact) / 100:.0e}" for x in (ours, theirs))
    yield Row(f"{PATHS} paths of {steps} steps", f"{peers / mine:.1f}x", ms(mine, peers), errors)
