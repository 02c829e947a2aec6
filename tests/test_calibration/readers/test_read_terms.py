"""The exercise style, tables of volatilities, and sources with no spot."""

import numpy as np
import pandas as pd
import pytest

from calibration import read_quotes

TERMS = {"days": 30, "strike": [90, 100, 110]}


def read(spot=100, **columns):
    return read_quotes(pd.DataFrame(TERMS | columns), spot=spot, date="2024-01-05")


@pytest.mark.parametrize(
    ("columns", "exercise", "note"),
    [
        ({}, None, None),
        ({"style": "A"}, "american", None),
        ({"Exercise Style": "European"}, "european", "A column says"),
        ({"(A)merican, (E)uropean, or ?": ["E", "?", "E"]}, "european", "A column says"),
        ({"ticker": "^SPX"}, "european", "Options on SPX"),
        ({"root": "RUTW"}, "european", "Options on RUT"),
        ({"ticker": "SPY"}, None, None),
        ({"ticker": "SPX", "style": "american"}, "american", None),
        ({"style": ["A", "E", "A"]}, None, "mixes American and European"),
    ],
)
def test_exercise_style(columns, exercise, note):
    quotes = read(kind="put", price=[1, 4, 11], **columns)
    assert quotes.exercise == exercise
    assert [note in x for x in quotes.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("implied_volatility", [0.3, 0.25, 0], [0.3, 0.25, np.nan]),
        ("IV", [30, 25, 22], [0.3, 0.25, 0.22]),
        ("vol", ["3%", "2.5 %", "--"], [0.03, 0.025, np.nan]),
        ("IV (%)", [3.0, 2.5, 2.2], [0.03, 0.025, 0.022]),
        ("IV (fraction)", [3.0, 2.5, 2.2], [3.0, 2.5, 2.2]),
    ],
)
def test_a_table_of_volatilities(header, cells, expected):
    quotes = read(**{header: cells})
    np.testing.assert_allclose(quotes.frame["volatility"], expected)
    assert quotes.exercise == "european"
    assert read(kind="call", **{header: cells}).exercise is None
    if max(expected) < 1:
        pd.testing.assert_frame_equal(read_quotes(quotes.frame, spot=100).frame, quotes.frame)


def test_prices_come_before_volatilities():
    assert "volatility" not in read(price=[1, 4, 11], iv=["n/a", "odd", 3]).frame


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"iv": [3.0, 2.5, 2.2]}, "2.5% in percent and 250% as a fraction"),
        ({"iv": [0.3, 25, 22]}, "mix percent with fractions"),
        ({"iv": [0.3, "x%", 0.2]}, "'x%' is not a number"),
        ({"vol": [120, 3000, 45]}, "no bid and ask or price"),
    ],
)
def test_doubtful_volatilities(columns, message):
    with pytest.raises(ValueError, match=message):
        read(**{name: cells * 4 for name, cells in (TERMS | columns).items() if name != "days"})


@pytest.mark.parametrize("scale", [1, 1000])
def test_pairs_surrogate_for_the_spot(scale):
    strikes = scale * np.array([90, 100, 110])
    quotes = read(None, strike=strikes, put_price=[1, 4, 11], call_price=[11, 4, 1])
    assert quotes.spot is None
    assert set(quotes.frame["strike"]) == {90, 100, 110}
    with pytest.raises(ValueError, match="no spot"):
        read(None, kind=["put", "put", "call"], price=[1, 4, 1])
