"""Loads the reference values in `tests/data`, whose README says where each comes from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh

DATA = Path(__file__).parent / "data"
PARAMETERS = ["v0", "kappa", "theta", "sigma", "rho"]
AMD_MODEL, AMD_MARKET = jh.Heston(0.2141, 1.68, 0.2373, 0.935, -0.15), jh.Market(105.6, 0.052)


def approx(expected, **tolerance):
    """`pytest.approx`, which does not take JAX scalars."""
    return pytest.approx(float(expected), **tolerance)


def rows(name):
    return json.loads((DATA / f"{name}.json").read_text())


def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def inputs(row):
    """The model, market and option of one row of any of the files."""
    model = jh.Heston(*(row["model"] if "model" in row else [row[x] for x in PARAMETERS]))
    model = jh.Bates(*vars(model).values(), *row["jumps"]) if "jumps" in row else model
    rates = [row["rate"], row["dividend_yield"]]
    rates = [jh.Curve(**rate) if isinstance(rate, dict) else rate for rate in rates]
    dividends = jh.Dividends(*zip(*row["dividends"], strict=True)) if "dividends" in row else None
    exercise = row.get("exercise", "american")
    if exercise == "bermudan":
        exercise = np.linspace(0, row["maturity"], row["exercise_dates"] + 1)[1:]
    exercise = exercise if isinstance(exercise, str) else jh.Bermudan(exercise)
    option = jh.Option(row["strike"], row["maturity"], row.get("kind", "put"), exercise)
    return model, jh.Market(row["spot"], *rates, dividends), option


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
    values = [jh.Piecewise(**x) if isinstance(x, dict) else x for x in row["model"]]
    model = jh.Bates(*values, *row["jumps"]) if row["jumps"] else jh.Heston(*values)
    model = jh.Clocked(model, jh.Piecewise(**row["speed"])) if row["speed"] else model
    market = jh.Market(row["spot"], row["rate"], row["dividend_yield"])
    return model, market, jh.Option(row["strikes"], row["maturity"])
