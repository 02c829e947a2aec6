"""The code in the manual, the docstrings and the examples runs."""

import doctest
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import calibration
import jaxheston as jh

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x != PAGES[0])) for x in PAGES]
)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


@pytest.mark.slow
def test_the_tutorial():
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(x["source"]) for x in cells if x["cell_type"] == "code")
    exec(code, made := {})
    assert made["fit"].model.rho == pytest.approx(made["truth"].rho, abs=0.02)
    assert made["risk"].vega < 0
    assert abs(sum(made["prices"]) - made["plain"]) < 0.01


def test_the_reference_lists_every_public_name():
    text = "".join(x.read_text(encoding="utf-8") for x in (ROOT / "docs" / "reference").iterdir())
    public = {f"{x.__name__}.{name}" for x in (jh, calibration) for name in x.__all__}
    assert set(re.findall(r"::: (\S+)", text)) == public


@pytest.mark.parametrize(
    "function",
    [
        jh.price,
        jh.solve,
        *(pytest.param(x, marks=pytest.mark.slow) for x in (jh.greeks, jh.implied_vol, jh.Barrier)),
    ],
)
def test_docstring(function):
    (example,) = doctest.DocTestFinder(recurse=False).find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pricing", "put: 0.5"),
        ("greeks", "delta=-0.3"),
        ("calibrate_chain", "Converged: True"),
        ("asian", "Asian call: 7.5"),  # QuantLib's Monte Carlo gives 7.54.
        ("barriers", "American down-and-in put: "),
    ],
)
def test_example(name, expected, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


@pytest.mark.slow
def test_from_a_chain_to_a_hedge(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "fit.png")])
    runpy.run_path(str(ROOT / "examples" / "from_chain_to_hedge.py"))
    printed = capsys.readouterr().out
    assert "Converged after" in printed
    assert "The clock peaks between day 21 and day 28" in printed
    # Black's vega for these puts is 0.24 a point each.
    assert float(re.search(r"Vega (\S+) for one", printed)[1]) == pytest.approx(-24, rel=0.1)
    assert re.search(r"buy \d+ calls and -\d+ shares", printed)
    assert (tmp_path / "fit.png").exists()


def run(*arguments):
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_the_sharded_book():
    printed = run("examples.sharded_book")
    assert "on 2 devices" in printed
    assert float(printed.split()[-1]) < 1e-3


@pytest.mark.slow
def test_the_papers_figures(tmp_path):
    assert "ours   2.0001   1.1088" in run("examples.paper", str(tmp_path), "--quick")
    assert len(list(tmp_path.glob("*.png"))) == 7
