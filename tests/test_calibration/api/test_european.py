"""European quotes, and quotes that are volatilities."""

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from tests import quantlib, reference
from tests.simulated import TRUTH, pairs, vector


def test_index_options_are_fitted_as_european(tmp_path):
    frame = pairs(jh.Market(100.0, 0.06, 0.01), exercise="european").assign(ticker="SPXW")
    fit = calibration.calibrate(calibration.read_quotes(frame))
    assert (fit.exercise, fit.method) == ("european", jh.Fourier())
    assert "below the payoff" not in set(fit.frame["reason"][fit.frame["maturity"] > 0.5])
    np.testing.assert_allclose(vector(fit.model), vector(TRUTH), rtol=0.02)
    assert fit.market.rate == pytest.approx(0.06, abs=1e-3)

    fit.save(tmp_path / "fit.json")
    loaded = calibration.load_fit(tmp_path / "fit.json")
    assert (loaded.exercise, loaded.method) == ("european", jh.Fourier())
    assert loaded._implied == fit._implied != ()


def test_the_dax_table_reaches_the_published_error(tmp_path):
    quotes, curve = reference.dax()
    fit = calibration.calibrate(quotes, curve, weights="vol", loss="squared", screen=False)
    assert reference.squared_vol_points(fit) == pytest.approx(177.2, abs=0.1)
    np.testing.assert_allclose(vector(fit.model), [0.196, 15.7, 0.075, 3.36, -0.51], rtol=0.02)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(calibration.load_fit(tmp_path / "fit.json").frame, fit.frame)


def test_american_volatilities_stand_for_american_prices():
    strike, days = (x.ravel() for x in np.meshgrid([90.0, 100.0, 110.0], [91, 365]))
    frame = pd.DataFrame({"kind": "put", "strike": strike, "days": days, "iv": 30.0})
    fit = calibration.calibrate(calibration.read_quotes(frame, spot=100), 0.06, max_steps=1)
    options = map(jh.Option, strike, days / 365)
    expected = [quantlib.american(0.3, jh.Market(100.0, 0.06), option) for option in options]
    np.testing.assert_allclose(fit.frame["price"], expected, atol=5e-3)
