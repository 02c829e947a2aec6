"""Loads the reference values in `tests/data`, whose README says where each comes from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh

DATA = Path(__file__).parent / "data"
PARAMETERS = ["v0", "kappa", "theta", "sigma", "rho"]
AMD_MODEL, AMD_MARKET = jh.Heston(0.2141, 1.68, 0.2373, 0.935, -0.15), jh.Market(105.6, 0.052)


def approx(expected, **tolerance):
    """`pytest.approx`, which does not take JAX scalars."""
    import pytest  # The benchmarks read these files without it.

    return pytest.approx(float(expected), **tolerance)


def rows(name):
    return json.loads((DATA / f"{name}.json").read_text())


def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def inputs(row):
    """The model, market and option of one row of any of the files."""
    values = row["model"] if "model" in row else [row[x] for x in PARAMETERS]
    values = list(map(_parameter, values))
    values += row.get("jumps") or []
    model = jh.Heston(*values) if len(values) == len(PARAMETERS) else jh.Bates(*values)
    model = jh.Clocked(model, jh.Piecewise(**row["speed"])) if row.get("speed") else model
    rates = [row["rate"], row["dividend_yield"]]
    rates = [jh.Curve(**rate) if isinstance(rate, dict) else rate for rate in rates]
    dividends = jh.Dividends(*zip(*row["dividends"], strict=True)) if row.get("dividends") else None
    exercise = row.get("exercise", "american")
    if exercise == "bermudan":
        exercise = np.linspace(0, row["maturity"], row["exercise_dates"] + 1)[1:]
    exercise = exercise if isinstance(exercise, str) else jh.Bermudan(exercise)
    terms = row["strike"], row["maturity"], row.get("kind", "put"), exercise
    market = jh.Market(row.get("spot", row.get("spots")), *rates, dividends)
    return model, market, jh.Option(*terms, barrier=_barrier(row))


def _parameter(x):
    """A list has an entry for each kind of jump."""
    if isinstance(x, list):
        return tuple(map(_parameter, x))
    return jh.Piecewise(**x) if isinstance(x, dict) else x


def _barrier(row):
    """Its `dates` are a list, or a number of even ones."""
    if "knock" not in row:
        return None
    dates = row.get("dates")
    dates = np.linspace(0, row["maturity"], dates + 1)[1:] if isinstance(dates, int) else dates
    return jh.Barrier(row.get("lower"), row.get("upper"), row["knock"], row["rebate"], dates)


def as_row(model, market, option):
    """The inverse of `inputs`."""

    def plain(x):
        if isinstance(x, jh.Piecewise | jh.Curve):
            return {name: plain(value) for name, value in vars(x).items()}
        return list(map(plain, x)) if isinstance(x, tuple) else np.asarray(x).tolist()

    speed, model = (model.speed, model.model) if isinstance(model, jh.Clocked) else (None, model)
    paid = market.dividends and np.transpose(list(vars(market.dividends).values()))
    exercise = getattr(option.exercise, "times", option.exercise)
    fields = vars(market) | vars(option) | {"dividends": paid, "exercise": exercise, "speed": speed}
    if barrier := fields.pop("barrier"):
        fields |= vars(barrier) | {"dates": barrier.times, "times": None}
    row = {name: plain(x) for name, x in fields.items() if x is not None}
    return {"model": [plain(x) for x in vars(model).values()]} | row


def each(function, frame, *args):
    """Calls `function(model, market, option, *args)` on each row of a table."""
    return [function(*inputs(row), *args) for row in frame.to_dict("records")]


def amd_chain():
    chain = table("amd_chain_prices")
    return chain, (AMD_MODEL, AMD_MARKET, jh.Option(chain["strike"], chain["maturity"]))


def relative_errors(prices, frame):
    """Errors over the strike, beyond the reference's own uncertainty."""
    errors = abs(np.asarray(prices) - frame["price"]) - frame["uncertainty"]
    return np.maximum(errors, 0) / frame["strike"]


def dax():
    """The quotes, and the curve of rates."""
    pillars = table("dax_2002-07-05").groupby("days")["zero_rate"].first()
    quotes = calibration.read_quotes(DATA / "dax_2002-07-05.csv", spot=4468.17)
    return quotes, jh.Curve(pillars.index / 365, pillars)


def squared_vol_points(fit):
    frame = fit.frame
    option = jh.Option(frame["strike"], frame["maturity"], frame["kind"], "european")
    gaps = jh.implied_vol(frame["model_price"], fit.market, option) - frame["volatility"].to_numpy()
    return float(np.sum((100 * gaps) ** 2))


def extended_inputs(row):
    """The model, market and chain of a row of `extended_puts.json`."""
    return inputs(row | {"strike": row["strikes"]})
