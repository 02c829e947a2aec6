"""Fits of jumps, a clock and piecewise parameters."""

import functools

import jax
import numpy as np
import pytest

import calibration
import jaxheston as jh
from calibration._report.clock import clock_peak
from calibration._search.optimisers.levenberg_marquardt import levenberg_marquardt
from tests import reference
from tests.simulated import FAST, pairs
from tests.test_commands import run

BATES = jh.Bates(0.06, 2.0, 0.06, 0.6, -0.6, 0.15, -0.3, 0.15)
EARNINGS = jh.Clocked(BATES, jh.Piecewise([24 / 365, 25 / 365], [1.0, 12.0, 1.0]))
MARKET, DAYS = jh.Market(100.0, 0.04), (7, 14, 21, 28, 35, 63, 120, 240, 480)
OPTIONS = {"rate": 0.04, "kind": "both", "jumps": True, "clock": True}


@functools.cache
def quotes(exercise="american"):
    frame = pairs(MARKET, EARNINGS, exercise, DAYS).assign(style=exercise)
    return calibration.read_quotes(frame, spot=100.0, date="2024-01-03")


@pytest.mark.slow
def test_recovers_an_earnings_week_and_known_jumps(tmp_path):
    fit = calibration.calibrate(quotes(), **OPTIONS)
    assert fit.converged
    assert fit.inside_spread > 0.98
    found = fit.model.model
    np.testing.assert_allclose(list(vars(found).values()), list(vars(BATES).values()), rtol=0.15)
    after, until, speed, move = clock_peak(fit)
    assert (after, until) == ("2024-01-24", "2024-01-31")
    assert speed == pytest.approx(18 / 7, rel=0.05)
    assert move == pytest.approx(np.sqrt(11 / 365 * (0.06 + 0.15 * 0.1125)), rel=0.05)
    assert 0 < fit.stderr.model.jump_rate < 0.1

    fit.save(tmp_path / "fit.json")
    loaded = calibration.load_fit(tmp_path / "fit.json")
    jax.tree.map(
        np.testing.assert_array_equal, (loaded.model, loaded.stderr), (fit.model, fit.stderr)
    )
    assert calibration.calibrate(quotes(), initial=tmp_path / "fit.json", **OPTIONS).steps == 0


@pytest.mark.slow
def test_plain_heston_suggests_the_full_model():
    warnings = calibration.calibrate(quotes("european"), 0.04, kind="both", loss="squared").warnings
    assert any("cause is the model" in x and "--full" in x for x in warnings)


@pytest.mark.slow
def test_fixed_values_and_bounds_reach_each_piece():
    fixed, bounds = {"sigma": 0.5, "sigma[0]": 0.7, "jump_std": 0.2}, {"speed": (0.5, 2.0)}
    fit = calibration.calibrate(
        quotes("european"), piecewise=True, fixed=fixed, bounds=bounds, **OPTIONS
    )
    assert fit.model.model.sigma.values.tolist() == [0.7, 0.5, 0.5, 0.5, 0.5]
    assert fit.stderr.model.jump_std == 0
    assert fit.model.speed.values.max() == pytest.approx(2)
    assert any("speed[3] sits on its upper bound" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_the_solvers_own_jacobian_agrees():
    options = OPTIONS | {"method": FAST}
    quick = calibration.calibrate(quotes(), **options)
    exact = calibration.calibrate(
        quotes(), initial=quick, optimizer=levenberg_marquardt(), **options
    )
    assert quick.rmse == pytest.approx(exact.rmse, rel=0.02)
    errors = (np.hstack(list(vars(x.stderr.model).values())) for x in (quick, exact))
    np.testing.assert_allclose(*errors, rtol=0.3)


@pytest.mark.slow
def test_bates_on_the_dax_table():
    table, curve = reference.dax()
    fit = calibration.calibrate(table, curve, weights="vol", loss="squared", jumps=True)
    assert fit.frame["used"].all()
    assert reference.squared_vol_points(fit) <= 39


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maturities": (0.5, None)}, "too few expiries for a clock"),
        (
            {"maturities": (0, 0.07), "piecewise": True, "clock": False},
            "too few expiries for piecewise",
        ),
        (
            {"moneyness": (1, 1), "kind": "put"},
            "too few quotes: 9 to fit 17 parameters.*--kind both",
        ),
        ({"jumps": "yes"}, "jumps must be True or False"),
    ],
)
@pytest.mark.slow
def test_too_little_to_go_on(options, message):
    with pytest.raises(ValueError, match=message):
        calibration.calibrate(quotes("european"), **OPTIONS | options)


@pytest.mark.slow
def test_the_command_reports_plots_and_batches_the_full_model(tmp_path):
    chain = tmp_path / "chain.csv"
    quotes("european").frame.assign(style="E").to_csv(chain, index=False)
    printed = run("calibration", f"--full --plot {tmp_path}/fit.svg", chain).stdout
    assert "The clock peaks between day 21 and day 28" in printed
    assert "sigma[4], from day 438" in printed
    assert "speed of the clock" in (tmp_path / "fit.svg").read_text()
    run("calibration", f"--full --out {tmp_path}", chain)
    header = (tmp_path / "summary.csv").read_text().splitlines()[0].split(",")
    assert {"sigma", "jump_rate", "rho[4]", "speed[8]"} <= set(header)
