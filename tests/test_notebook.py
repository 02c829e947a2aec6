"""What a user sees in Python."""

import dataclasses
import datetime
import io

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from tests import reference, simulated

MODEL, MARKET = jh.Heston(1 / 30, 2.0, 0.04, 0.5, -0.7), jh.Market(100.0, 0.05)


def european(model=MODEL, market=MARKET, strike=100.0, maturity=1.0, function=jh.price):
    return function(model, market, jh.Option(strike, maturity, exercise="european"), jh.Fourier())


def test_a_loaded_fit_prints_its_summary_as_text_and_html():
    fit = calibration.load_fit(reference.DATA / "fit_v2.json")
    for text in str(fit), fit._repr_html_():
        for part in "Converged after", f"{fit.model.model.kappa:.4f}", "forward, 480 days", "clock":
            assert part in text
    assert "<table>" in fit._repr_html_()
    assert "<b>" not in dataclasses.replace(fit, ticker="<b>")._repr_html_()


@pytest.mark.slow
def test_a_loaded_fit_has_a_plot_with_its_forwards_and_clock():
    figure = calibration.load_fit(reference.DATA / "fit_v2.json").plot()
    assert {"forward", "speed of the clock"} <= {axes.get_ylabel() for axes in figure.axes}
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_long_fit_shows_progress_only_where_it_is_watched(monkeypatch):
    monkeypatch.setattr("calibration._progress._QUIET_SECONDS", 0)
    for is_terminal in True, False:
        monkeypatch.setattr("sys.stderr", stream := io.StringIO())
        stream.isatty = is_terminal.__bool__
        fit = simulated.fit(simulated.table(0.01))
        assert ("\rStep " in stream.getvalue()) == is_terminal
    assert fit.converged


def test_models_and_greeks_print_briefly_and_greeks_make_a_table():
    assert repr(MODEL) == "Heston(v0=0.0333333, kappa=2.0, theta=0.04, sigma=0.5, rho=-0.7)"
    greeks = european(strike=np.linspace(90, 110, 8), function=jh.greeks)
    assert len(repr(greeks)) < 1000
    table = greeks.table()
    assert table.shape == (8, 14)
    np.testing.assert_array_equal(table["d_sigma"], greeks.model.sigma)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"market": jh.Market(100.0, 5.0)}, "5% is 0.05"),
        ({"model": jh.Heston(20.0, 2.0, 0.04, 0.5, -0.7)}, "v0 is a variance"),
        ({"maturity": 90.0}, "divide by 365"),
        ({"market": jh.Market(10.0, 0.05)}, "off by a factor of ten"),
        ({"market": jh.Market(1000.0, 0.05), "strike": [90, 100, 110]}, "off by a factor of ten"),
    ],
)
def test_slips_of_units_warn_at_the_callers_line(inputs, message):
    with pytest.warns(UserWarning, match=message) as heard:
        european(**inputs)
    assert heard[0].filename == __file__


@pytest.mark.parametrize(
    "expiry",
    [
        "2027-01-15",
        datetime.date(2027, 1, 15),
        pd.Series(pd.to_datetime(["2027-01-15"])),
        datetime.timedelta(30),
    ],
)
def test_a_date_is_no_maturity(expiry):
    with pytest.raises(ValueError, match="in years from today, not a date"):
        european(maturity=expiry)


@pytest.mark.parametrize("spot", [10, 1000])
def test_a_fit_names_a_spot_that_is_ten_times_off(spot):
    with pytest.raises(ValueError, match="off by a factor of ten"):
        calibration.calibrate(calibration.read_quotes(simulated.table(), spot=spot), 0.04)
