import dataclasses
import json
import re

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from tests import quantlib, reference
from tests.reference import approx
from tests.simulated import RATE, TRUTH, fit, table, vector

ADDED = {"exercise": "american", "implied": [], "notes": [], "recipe": None}


def test_recovers_the_parameters_of_a_chain_that_quantlib_priced():
    frame = table()[::2].drop(columns=["bid", "ask"])
    frame["price"] = [
        quantlib.finite_differences(TRUTH, jh.Market(100.0, RATE), jh.Option(k, t), (200, 150, 40))
        for k, t in zip(frame["strike"], frame["maturity"], strict=True)
    ]
    result = fit(frame, method=jh.PDE())
    assert result.converged
    np.testing.assert_allclose(vector(result.model), vector(TRUTH), rtol=0.03)
    assert any("no bid and ask" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "vega"},
        {"initial": jh.Heston(1.0, 20.0, 0.01, 0.05, 0.9), "starts": 2},
        pytest.param({"optimizer": optax.lbfgs(), "loss": "squared"}, marks=pytest.mark.slow),
        pytest.param(
            {"optimizer": optax.adam(optax.exponential_decay(0.1, 300, 0.3)), "loss": "squared"},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["vega", "poor start", "lbfgs", "adam"],
)
def test_other_routes_reach_the_same_model(options):
    result = fit(table(0.002), **options)
    assert result.converged
    np.testing.assert_allclose(vector(result.model), vector(TRUTH), rtol=0.03)


@pytest.mark.slow
def test_calls_and_puts_together_determine_the_yield():
    market = jh.Market(100.0, RATE, 0.025)
    frame = pd.concat([table(kind=kind, market=market) for kind in ("put", "call")])
    result = fit(frame, kind="both", dividend_yield="fit")
    assert result.market.dividend_yield == approx(0.025, abs=2e-4)
    assert "dividend_yield" in result.correlation


@pytest.mark.slow
def test_dividends_by_date_and_a_curve_survive_saving(tmp_path):
    curve = jh.Curve([0.5, 2.0], [0.03, 0.05])
    market = jh.Market(100.0, curve, dividends=jh.Dividends([60 / 365, 1.0], [1.0, 1.5]))
    result = fit(table(market=market), rate=curve, dividends={"2024-03-03": 1.0, "2025-01-02": 1.5})
    np.testing.assert_allclose(vector(result.model), vector(TRUTH), rtol=0.01)
    result.save(tmp_path / "fit.json")
    loaded = calibration.load_fit(tmp_path / "fit.json").market
    jax.tree.map(np.testing.assert_array_equal, loaded, market)


def test_fixed_values_bounds_and_feller():
    result = fit(table(0.01), fixed={"kappa": 3.0}, bounds={"rho": (-0.4, 0.0)})
    assert (result.model.kappa, result.stderr.kappa) == (3.0, 0.0)
    assert result.model.rho == approx(-0.4)
    assert any("rho sits on its lower bound" in warning for warning in result.warnings)
    for fixed in {}, {"sigma": 0.7}:
        result = fit(table(0.01), feller=True, fixed=fixed)
        assert result.converged
        assert result.model.sigma**2 == approx(2 * result.model.kappa * result.model.theta)


@pytest.mark.slow
def test_standard_errors_match_the_scatter_over_noisy_chains():
    fits = [fit(table(0.02, seed), initial=TRUTH) for seed in range(60)]
    estimates = np.array([vector(x.model) for x in fits])
    claimed = np.mean([vector(x.stderr) for x in fits], axis=0)
    np.testing.assert_allclose(claimed / estimates.std(axis=0), 1, atol=0.3)
    correlation = np.mean([x.correlation for x in fits], axis=0)
    np.testing.assert_allclose(correlation, np.corrcoef(estimates.T), atol=0.25)


def test_the_robust_loss_ignores_and_marks_a_stale_quote():
    frame = table(0.005)
    frame.loc[12, ["bid", "ask"]] += 5
    robust, squared = (fit(frame, screen=False, loss=x) for x in ("robust", "squared"))
    np.testing.assert_allclose(vector(robust.model), vector(TRUTH), rtol=0.05)
    assert np.flatnonzero(robust.frame["outlier"]).tolist() == [12]
    assert any("poor fit" in warning for warning in squared.warnings)


def test_warns_of_one_expiry_and_of_no_convergence():
    assert any("cannot determine kappa" in x for x in fit(table().query("maturity == 1")).warnings)
    result = fit(table(), max_steps=1)
    assert not result.converged
    assert "did not converge" in result.warnings[0]


def test_every_row_is_used_or_has_its_reason():
    frame = table().assign(adjusted=False)
    spoilt = {
        "no bid": (0, {"bid": 0.0}),
        "crossed": (1, {"bid": 9.0}),
        "below the payoff": (7, {"bid": 10.0, "ask": 11.0}),
        "other kind": (8, {"kind": "call"}),
        "adjusted contract": (9, {"adjusted": True}),
        "duplicate": (11, {"strike": 90.0}),
        "expired": (14, {"maturity": 0.0}),
        "outside the maturity range": (15, {"maturity": 0.01}),
        "outside the strike range": (16, {"strike": 20.0}),
        "breaks monotonicity in strike": (19, {"bid": 30.0, "ask": 30.1}),
        "breaks convexity in strike": (
            27,
            {"bid": frame.bid[27] + 0.6, "ask": frame.ask[27] + 0.6},
        ),
    }
    for row, cells in spoilt.values():
        frame.loc[row, list(cells)] = list(cells.values())
    result = fit(frame).frame
    assert result["reason"][~result["used"]].to_dict() == {i: why for why, (i, _) in spoilt.items()}
    assert result["model_price"][0] == approx(table().bid[0] + 0.05, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": None}, "the rate is missing"),
        ({"rate": np.nan}, "rate must be a finite number"),
        ({"dividend_yield": "implied"}, "the yield cannot be implied"),
        ({"dividend_yield": "guess"}, "must be one of ['fit', 'implied']"),
        ({"exercise": "bermudan"}, "exercise must be one of"),
        ({"method": jh.Fourier()}, "method must be a PDE for American quotes"),
        ({"weights": "iv"}, "weights must be one of"),
        ({"fixed": {"eta": 1}}, "names 'eta'"),
        ({"fixed": {"v0": -1}}, "the fixed v0 must be"),
        ({"bounds": {"rho": (0.5, -0.5)}}, "must be in order"),
        ({"initial": {"rho": 2}}, "the initial rho must be between -1 and 1"),
        ({"feller": True, "fixed": {"kappa": 1, "theta": 0.04, "sigma": 1}}, "Feller"),
        ({"moneyness": (3, 4)}, "32 outside the strike range"),
        ({"dividends": {"3/4/24": 1}}, "must be like 2024-03-15"),
        ({"optimizer": optax.adam}, "optimizer must be like"),
        ({"optimizer": optax.lookahead(optax.sgd(0.1), 5, 0.5)}, "must step a plain array"),
        ({"optimizer": optax.polyak_sgd()}, "must not assume that the loss is at least zero"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        fit(table(), **options)


def test_a_saved_fit_opens_whole_and_warm_starts(tmp_path):
    result, path = fit(table(0.01)), tmp_path / "fit.json"
    result.save(path)
    loaded = calibration.load_fit(path)
    for field in dataclasses.fields(result):
        before, after = getattr(result, field.name), getattr(loaded, field.name)
        if isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(after, before, check_exact=True)
        else:
            assert after == before
    assert 0 < loaded.pricing_error == result.pricing_error < 0.1
    assert fit(table(0.01), initial=path).steps == 0


@pytest.mark.slow
def test_a_fit_and_its_pricing_error_share_one_program(caplog):
    result = fit(table(0.01), method=jh.PDE(spot_nodes=70, variance_nodes=20))
    with jax.log_compiles():
        error = result.pricing_error
    assert "Compiling" not in caplog.text
    used = result.frame[result.frame["used"]]
    option = jh.Option(used["strike"], used["maturity"])
    estimate = jh.price_with_error(result.model, result.market, option, result.method)
    assert error == approx(np.max(estimate.error), rel=1e-6)


@pytest.mark.slow
def test_the_pricing_error_of_the_papers_method_covers_its_gap_from_quantlib():
    result = fit(table(0.01), method=jh.PDE.paper(12, 8))
    # It errs most for the dearest put, where QuantLib needs a fine grid too.
    row = result.frame.nlargest(1, "price").iloc[0]
    option = jh.Option(row["strike"], row["maturity"])
    exact = quantlib.finite_differences(result.model, result.market, option, (800, 300, 100))
    assert 1 <= result.pricing_error / abs(row["model_price"] - exact) < 1.5


def test_saving_keeps_a_files_permissions_and_expands_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for mode in 0o600, 0o640:
        (tmp_path / "fit.json").touch()
        (tmp_path / "fit.json").chmod(mode)
        calibration.load_fit(reference.DATA / "fit_v1.json").save("~/fit.json")
        assert (tmp_path / "fit.json").stat().st_mode & 0o777 == mode
    assert calibration.load_fit("~/fit.json").converged


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("disk full")

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        calibration.load_fit(reference.DATA / "fit_v1.json").save(path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_version_opens_whole(version, tmp_path):
    path = reference.DATA / f"fit_v{version}.json"
    original = json.loads(path.read_text())
    calibration.load_fit(path).save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert 0 <= again.pop("inside_out_of_the_money") <= 1
    original.pop("inside_out_of_the_money", None)
    if original.get("recipe"):
        original["recipe"].setdefault("prior", None)
    assert again == ADDED | original | {"format_version": 4}

    for change, message in ({"format_version": 99}, "upgrade"), ({"quotes": 3}, "damaged"):
        (tmp_path / "other.json").write_text(json.dumps(original | change))
        with pytest.raises(ValueError, match=message):
            calibration.load_fit(tmp_path / "other.json")
