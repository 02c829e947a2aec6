"""`python -m benchmarks.gpu` must work at the first try on a machine that we seldom have."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import gpu
from benchmarks.gpu_parts import Outcome

ROOT = Path(__file__).parents[1]
GOOD = Outcome(np.ones(3), apart=1e-7, error=1e-5, allowed=1e-4, first=1.0, warm=0.1, repeats=1)


@pytest.mark.slow
def test_the_small_form_needs_no_peer_no_test_tool_and_no_time_zones(tmp_path):
    for name in "QuantLib", "openpyxl", "pytest", "tzdata", "distributed", "psutil":
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    bare = {"PYTHONPATH": str(tmp_path), "PYTHONTZPATH": "", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "benchmarks.gpu", "--small"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(x in done.stdout for x in ("finds no GPU", "apart", "times the CPU's speed"))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"values": np.array([1, 1, 1 + 1e-6])}, "devices differ"),
        ({"values": np.array([1, 1, np.nan]), "error": None}, "not finite"),
        ({"error": 2e-4}, "of the reference"),
    ],
)
def test_a_wrong_result_is_a_failure(change, fault):
    assert not gpu.checked([GOOD, GOOD])[1]
    assert fault in gpu.checked([GOOD._replace(**change), GOOD])[1][0]


def test_a_part_that_fails_or_runs_out_of_time_fails_alone(tmp_path, monkeypatch, capsys):
    cpu = gpu.Device("CPU", {})
    assert gpu.run("barrier", cpu, tmp_path, False, deadline=0) == "CPU: out of time"
    monkeypatch.setattr(gpu, "run", lambda part, *_: "it broke" if part == "barrier" else GOOD)
    assert gpu.measure(["barrier", "amd-chain"], [cpu, cpu], tmp_path, 0.0)
    rows = [x.split()[0] for x in capsys.readouterr().out.splitlines() if "FAILED: it broke" in x]
    assert rows == ["barrier"] * 2
