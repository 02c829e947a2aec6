"""Four vegas side by side, on a simulated chain: `python -m benchmarks.vegas`."""

import dataclasses

import jax
import numpy as np
import pandas as pd

import calibration
import jaxheston as jh
from tests.simulated import pairs

# The variance reverts as fast as fits to stocks often make it.
MODEL, MARKET = jh.Heston(0.2, 20.0, 0.22, 4.0, -0.2), jh.Market(100.0, 0.05)
STRIKES, MATURITIES = [95.0, 75, 100, 125], [0.25, 1, 2, 0.5]
BOOK = jh.Option(STRIKES, MATURITIES, ["put", "put", "put", "call"])


def at_volatility(volatility: np.ndarray, option: jh.Option) -> np.ndarray:
    return np.asarray(jh.price(jh.Heston(volatility**2, 0.0, 0.0, 0.0, 0.0), MARKET, option))


def by_a_point(prices: np.ndarray, option: jh.Option) -> np.ndarray:
    """What each price gains from one more point of implied volatility."""
    now = np.nan_to_num(jh.implied_vol(prices, MARKET, option), nan=0.01)
    return at_volatility(now + 0.005, option) - at_volatility(now - 0.005, option)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    frame = pairs(MARKET, MODEL, days=(14, 30, 60, 120, 240, 480, 800))
    quotes = calibration.read_quotes(frame.query("kind == 'put' and bid > 0"), spot=MARKET.spot)
    fit, frame = calibration.calibrate(quotes, MARKET.rate), quotes.frame
    rise = by_a_point(frame["price"], jh.Option(frame["strike"], frame["maturity"]))

    def fitted_again(points: float) -> np.ndarray:
        moved = frame.assign(**{x: frame[x] + points * rise for x in ("bid", "ask", "price")})
        model = calibration.calibrate(dataclasses.replace(quotes, frame=moved), MARKET.rate).model
        return np.asarray(jh.price(model, MARKET, BOOK))

    greeks = jh.greeks(fit.model, MARKET, BOOK, which="vega")
    rows = {
        "Greeks.vega": np.asarray(greeks.vega) / 100,
        "At its own implied volatility": by_a_point(greeks.price, BOOK),
        "Move all quotes, and fit again": fitted_again(0.5) - fitted_again(-0.5),
        "Risk.vega": [fit.risk(BOOK, x).vega / 100 for x in np.eye(len(STRIKES))],
    }
    print(pd.DataFrame(rows, pd.MultiIndex.from_arrays([STRIKES, MATURITIES])).T.round(3))


if __name__ == "__main__":
    main()
