"""What a user sees in Python."""

import dataclasses
import datetime
import io
import time

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from calibration._api import progress as _progress
from tests import reference, simulated

MODEL, MARKET = jh.Heston(1 / 30, 2.0, 0.04, 0.5, -0.7), jh.Market(100.0, 0.05)


def european(model=MODEL, market=MARKET, strike=100.0, maturity=1.0, function=jh.price):
    return function(model, market, jh.Option(strike, maturity, exercise="european"), jh.Fourier())


@pytest.mark.slow
def test_a_loaded_fit_prints_its_summary_as_text_and_html():
    fit = calibration.load_fit(reference.DATA / "fit_v2.json")
    for text in str(fit), fit._repr_html_():
        for part in "Converged after", f"{fit.model.model.kappa:.4f}", "forward, 480 days":
            assert part in text
    assert "<table>" in fit._repr_html_()
    assert "<i>" not in dataclasses.replace(fit, ticker="<i>")._repr_html_()


@pytest.mark.slow
def test_a_loaded_fit_has_a_plot_with_its_forwards_and_clock():
    figure = calibration.load_fit(reference.DATA / "fit_v2.json").plot()
    assert {"forward", "speed of the clock"} <= {axes.get_ylabel() for axes in figure.axes}
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_plot_keeps_a_quote_that_the_model_misses_in_view():
    fit = calibration.load_fit(reference.DATA / "fit_v2.json")
    first = fit.frame[fit.frame["maturity"] == fit.frame["maturity"].min()]
    frame = pd.concat([first] * 30, ignore_index=True)  # So many that one is beyond any quantile.
    puts = frame[frame["used"] & (frame["kind"] == "put")]
    row = puts["strike"].idxmin()
    frame.loc[row, ["bid", "price", "ask"]] += 2
    axes = dataclasses.replace(fit, frame=frame).plot().axes[0]
    (dots,) = (line for line in axes.lines if line.get_label() == "puts")
    assert 1.5 * np.nanmedian(dots.get_ydata()) < np.nanmax(dots.get_ydata()) < axes.get_ylim()[1]


@pytest.mark.parametrize(
    ("is_terminal", "progress", "is_shown"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_a_long_fit_shows_progress_only_where_it_is_watched(
    is_terminal, progress, is_shown, monkeypatch
):
    for name in "_QUIET_SECONDS", "_TICK_SECONDS":
        monkeypatch.setattr(_progress, name, 0.001)
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    stream.isatty = is_terminal.__bool__
    assert simulated.fit(simulated.table(0.01), progress=progress).converged
    assert ("\rCompiling and starting, after" in stream.getvalue()) == is_shown


def test_progress_shows_the_latest_step_and_then_clears_its_line(monkeypatch):
    for name in "_QUIET_SECONDS", "_TICK_SECONDS":
        monkeypatch.setattr(_progress, name, 0.001)
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    with _progress.shown(True) as show:
        show(3, 0.25)
        while "Step 3: RMSE 0.2500" not in stream.getvalue():
            time.sleep(0.001)
    assert stream.getvalue().endswith("    \r")
    with pytest.raises(ValueError, match="progress must be"), _progress.shown("yes"):
        pass


def test_quotes_print_their_facts_and_notes():
    frame = simulated.table().drop(columns="kind")
    first, note = repr(calibration.read_quotes(frame, spot=100.0, date="2024-01-03")).splitlines()
    counts = f"puts={len(frame)}, calls=0, expiries={frame['maturity'].nunique()}"
    assert first == f"Quotes({counts}, date='2024-01-03', spot=100.0)"
    assert note.startswith("Note: ")


@pytest.mark.slow
def test_the_summary_points_to_a_dividend_that_would_explain_a_low_spot():
    fit = calibration.load_fit(reference.DATA / "fit_v2.json")
    spot, *rest = fit._implied
    for fall in 0, 1.5:
        implied = spot._replace(given=spot.implied + fall + 1e-9, stderr=0.01), *rest
        text = str(dataclasses.replace(fit, _implied=implied))
        assert ("lower. If a dividend falls" in text) == (fall > 0)
    kept = spot._replace(given=fit.market.spot, implied=1.1 * fit.market.spot), *rest
    assert "keeps the given spot" in str(dataclasses.replace(fit, _implied=kept))


def test_a_fit_warns_of_a_rate_in_percent_at_the_callers_line():
    quotes = calibration.read_quotes(simulated.table(), spot=100.0)
    with pytest.warns(UserWarning, match="4% is 0.04") as heard, pytest.raises(ValueError) as error:
        calibration.calibrate(quotes, 4, moneyness=(80, 120))
    assert heard[0].filename == __file__
    assert "moneyness is strike over spot" in str(error.value)


def test_a_fit_is_no_model():
    with pytest.raises(ValueError, match=r"pass its \.model"):
        european(calibration.load_fit(reference.DATA / "fit_v1.json"))


def test_models_and_greeks_print_briefly_and_greeks_make_a_table():
    assert repr(MODEL) == "Heston(v0=0.0333333, kappa=2.0, theta=0.04, sigma=0.5, rho=-0.7)"
    greeks = european(strike=np.linspace(90, 110, 8), function=jh.greeks)
    assert len(repr(greeks)) < 1000
    table = greeks.table()
    assert table.shape == (8, 15)
    np.testing.assert_array_equal(table["d_sigma"], greeks.model.sigma)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"market": jh.Market(100.0, 5.0)}, "5% is 0.05"),
        ({"model": jh.Heston(20.0, 2.0, 0.04, 0.5, -0.7)}, "v0 is a variance"),
        ({"maturity": 90.0}, "divide by 365"),
        ({"market": jh.Market(10.0, 0.05)}, "off by a factor of ten"),
        ({"market": jh.Market(1000.0, 0.05)}, "off by a factor of ten"),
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
        20270115,
        [0.5, 46402],
    ],
)
def test_a_date_is_no_maturity(expiry):
    with pytest.raises(ValueError, match="in years from today, not a date"):
        european(maturity=expiry)


@pytest.mark.parametrize("spot", [10, 1000])
def test_a_fit_names_a_spot_that_is_ten_times_off(spot):
    with pytest.raises(ValueError, match="off by a factor of ten"):
        calibration.calibrate(calibration.read_quotes(simulated.table(), spot=spot), 0.04)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"initial": {"v0": 20}}, "v0 is a variance"),
        ({"initial": jh.Heston(0.04, 2.0, 20.0, 0.5, -0.7)}, "theta is a variance"),
        ({"fixed": {"theta": 4}}, "theta is a variance"),
        ({"rate": 4.0, "screen": False}, "4% is 0.04"),
    ],
)
def test_a_fit_warns_of_slips_at_the_callers_line_and_in_its_summary(keywords, message):
    with pytest.warns(UserWarning, match=message) as heard:
        fit = simulated.fit(simulated.table(), max_steps=3, **keywords)
    assert [each.filename for each in heard] == [simulated.__file__]
    assert any(message in warning for warning in fit.warnings)


def test_a_rate_in_percent_is_not_blamed_on_the_model():
    fit = simulated.fit(simulated.table(), rate=4.0, screen=False, max_steps=3)
    assert any("The likely cause is the carry" in warning for warning in fit.warnings)
