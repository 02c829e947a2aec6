import os
import signal
from collections import deque

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import calibration
from calibration._batch.cluster import on_cluster
from tests.simulated import FAST, RATE, table

OPTIONS = {"rate": RATE, "spot": 100.0, "method": FAST}


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"chain{seed}.csv" for seed in range(6)]
    for seed, path in enumerate(paths):
        table(0.01, seed)[seed:].to_csv(path, index=False)
    return paths


def test_one_bad_file_fails_alone(files, tmp_path):
    files[1].write_text("nothing,to\nsee,here\n")
    summary = calibration.calibrate_many(
        [*files[:3], tmp_path / "gone.csv"], tmp_path / "out", **OPTIONS
    )
    assert summary["status"].tolist() == ["converged", "failed", "converged", "failed"]
    assert "gone.csv" in summary["error"][3]
    assert calibration.load_fit(tmp_path / "out" / "chain2.json").model.v0 == summary["v0"][2]
    assert (
        pd.read_csv(tmp_path / "out" / "summary.csv")["name"].tolist() == summary["name"].tolist()
    )


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_changed_input_is_fitted_again(files, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    def kept(before):
        return [path.stem for path, inode in before.items() if path.stat().st_ino == inode]

    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        calibration.calibrate_many(files, out, progress=interrupt, **OPTIONS)
    before = {path: path.stat().st_ino for path in sorted(out.glob("*.json"))}
    resumed = calibration.calibrate_many(files, out, **OPTIONS)
    assert kept(before) == ["chain0", "chain1"]
    pd.testing.assert_frame_equal(resumed, calibration.calibrate_many(files, **OPTIONS))

    table(0.02).to_csv(files[0], index=False)
    calibration.calibrate_many(files, out, **OPTIONS)
    assert kept(before) == ["chain1"]
    changed = calibration.calibrate_many(files, out, **OPTIONS | {"rate": 0.03})
    assert (changed["v0"] != resumed["v0"]).all()


def test_no_fit_overwrites_another_file(files, tmp_path):
    twin = tmp_path / "other" / files[0].name
    twin.parent.mkdir()
    twin.write_bytes(files[1].read_bytes())
    (tmp_path / "chain2.json").write_text("notes")
    summary = calibration.calibrate_many([files[0], twin, files[2]], tmp_path, **OPTIONS)
    assert summary["status"].tolist() == ["converged", "converged", "failed"]
    assert len(list(tmp_path.glob("chain0-*.json"))) == 2
    assert (tmp_path / "chain2.json").read_text() == "notes"


def test_no_option_and_no_input_is_lost(files, tmp_path):
    quotes = calibration.read_quotes(files[0], spot=100.0)
    assert "spot cannot apply" in calibration.calibrate_many({"a": quotes}, **OPTIONS)["error"][0]
    once = iter([(0.5, -1.0)])
    errors = calibration.calibrate_many(files[:2], dividends=once, **OPTIONS)["error"]
    assert errors.str.contains("dividends.amounts").all()
    with pytest.raises(ValueError, match="is an input"):
        calibration.calibrate_many([tmp_path / "summary.csv"], tmp_path, **OPTIONS)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_results(files):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        workers, killed = client.run(os.getpid), []

        def kill_a_busy_worker(done, total):
            if done == 1:
                processing = client.processing()
                killed.append(max(processing, key=lambda address: len(processing[address])))
                os.kill(workers[killed[0]], signal.SIGKILL)

        address = cluster.scheduler_address
        summary = calibration.calibrate_many(
            files, scheduler=address, progress=kill_a_busy_worker, **OPTIONS
        )
        assert killed[0] not in client.scheduler_info()["workers"]
    pd.testing.assert_frame_equal(summary, calibration.calibrate_many(files, **OPTIONS))


def test_paths_may_start_at_the_home_folder(files, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for chains in ["~/chain0.csv"], {"named": "~/chain0.csv"}:
        assert calibration.calibrate_many(chains, "~/out", **OPTIONS)["status"][0] == "converged"
    assert (tmp_path / "out" / "named.json").exists()


@pytest.mark.slow
def test_paused_workers_fail_the_batch_with_the_reason(files, monkeypatch):
    monkeypatch.setattr("calibration._batch.cluster.PATIENCE", 2)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.001}),
        LocalCluster(n_workers=1, memory_limit="4GB", **settings) as cluster,
    ):
        summary = calibration.calibrate_many(files, scheduler=cluster.scheduler_address, **OPTIONS)
    assert "paused every worker" in summary["error"].iloc[-1]


@pytest.mark.slow
def test_local_workers_never_pause_and_share_the_store(files, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXHESTON_CACHE", str(tmp_path))
    with dask.config.set({"distributed.worker.memory.pause": 0.001}):
        summary = calibration.calibrate_many(files[:2], workers=1, **OPTIONS)
    assert summary["status"].tolist() == ["converged"] * 2
    assert list(tmp_path.glob("*.program"))


@pytest.mark.slow
def test_a_local_worker_takes_only_the_gpu_memory_that_it_needs(monkeypatch):
    monkeypatch.delenv(name := "XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    assert list(on_cluster(os.getenv, deque([name]), 1, None)) == [(name, "false")]


def test_names_that_differ_only_in_case_are_refused(tmp_path):
    with pytest.raises(ValueError, match="differ only in case"):
        calibration.calibrate_many({"spy": "a.csv", "SPY": "b.csv"}, tmp_path)


def test_a_file_is_measured_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**11)
    assert "too large" in calibration.calibrate_many([tmp_path / "huge.csv"])["error"][0]
