import importlib
import json
import re
import signal
import subprocess
import sys
import time
from unittest import mock

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import calibration
import jaxheston as jh
from calibration._report.csv_file import write_csv
from tests import reference
from tests.simulated import table

PUT = (
    "--v0 0.0625 --kappa 5 --theta 0.16 --sigma 0.9 --rho 0.1 --spot 10 --strike 10 --maturity 0.25"
)
QUICK = "--rate 0.04 --spot 100 --method fast"


def run(package, flags, *paths, status=0):
    """Runs a command in this process, where it shares the other tests' compiled programs."""
    app = importlib.import_module(f"{package}._cli.command").app
    with mock.patch("jaxheston._cli.terminal.start_jax", return_value=None):
        done = CliRunner().invoke(app, [*flags.split(), *map(str, paths)], catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def process(package, flags):
    command = [sys.executable, "-m", package, *flags.split()]
    return subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.fixture
def chain(tmp_path):
    table(0.01).to_csv(tmp_path / "chain.csv", index=False)
    return tmp_path / "chain.csv"


def test_price_as_a_table_and_as_json():
    assert float(process("jaxheston", f"{PUT} --rate 0.1").stdout.split()[-1]) == pytest.approx(
        0.52, abs=1e-3
    )
    flags = f"{PUT} --rate 0.1:0.1,1:0.1 --exercise european --method fourier --kind Call"
    (row,) = json.loads(
        run("jaxheston", f"{flags} --greeks --premium --implied-vol --json").stdout
    )["options"]
    assert " ".join(row) == (
        "strike maturity price delta gamma vega theta rho dividend_rho vanna volga "
        "d_v0 d_kappa d_theta d_sigma d_rho minimum_variance_delta premium implied_vol"
    )
    assert 0.25 < row["implied_vol"] < 0.4


@pytest.mark.slow
def test_price_both_kinds_with_their_errors_and_warn_of_a_large_one():
    hard = "--rate 0 --rho -1 --sigma 3 --kappa 0.1 --maturity 9 --kind put,call"
    done = run("jaxheston", f"{PUT} {hard} --method fast --error --json")
    *_, put, _, call = json.loads(done.stdout)["options"]
    assert 0 < put["error"] < 1
    assert (put["kind"], call["kind"]) == ("put", "call")
    assert put["price"] == pytest.approx(call["price"], abs=1e-6)  # Parity, at the forward.
    assert done.stderr.count("Warning: the stated error may not hold") == 1
    assert "--tolerance 0.001 refines" in done.stderr


def test_price_with_jumps_a_clock_and_steps():
    row = reference.rows("extended_puts")[-1]

    def text(x):
        if not isinstance(x, dict):
            return x
        return ",".join([*map("{}:{}".format, x["times"], x["values"]), str(x["values"][-1])])

    names = [*reference.PARAMETERS, "jump-rate", "jump-mean", "jump-std", "speed"]
    values = dict(zip(names, [*row["model"], *row["jumps"], row["speed"]], strict=True))
    values |= {name: row[name] for name in ("spot", "rate", "maturity")}
    values |= {"dividend-yield": row["dividend_yield"], "strike": row["strikes"][3]}
    flags = " ".join(f"--{name}={text(x)}" for name, x in values.items())
    done = run("jaxheston", f"{flags} --exercise european --method fourier --json")
    assert json.loads(done.stdout)["options"][0]["price"] == pytest.approx(row["european"][3])


@pytest.mark.slow
def test_price_a_barrier():
    row = reference.rows("barriers")[12]
    flags = [f"--{name}={x}" for name, x in zip(reference.PARAMETERS, row["model"], strict=True)]
    names = "rate", "dividend_yield", "strike", "maturity", "kind", "lower", "knock", "rebate"
    flags += [f"--{name.replace('_', '-')}={row[name]}" for name in names]
    dates = ",".join(map(str, reference.inputs(row)[2].barrier.times))
    done = run("jaxheston", " ".join([*flags, f"--spot=100 --monitor={dates} --json"]))
    assert json.loads(done.stdout)["options"][0]["price"] == pytest.approx(
        row["prices"][1], abs=0.01
    )


def test_the_terms_of_a_barrier_need_a_level():
    assert "need a level" in run("jaxheston", f"{PUT} --rate 0 --knock in", status=2).stderr


@pytest.mark.slow
def test_a_barrier_on_the_wrong_side_warns():
    done = run("jaxheston", f"{PUT} --rate 0 --lower 12 --rebate 1 --method fast")
    assert "already hit" in done.stderr and done.stdout.split()[-1] == "1"
    assert "Knocks out below 12, watched at all times; rebate 1." in done.stdout


@pytest.mark.slow
def test_price_from_a_saved_fit_warns_of_unit_errors():
    done = run(
        "jaxheston",
        "--strike 100 --maturity 30 --dividend 45:1 --rate 5 --v0 20 --method fast --fit",
        reference.DATA / "fit_v1.json",
    )
    for hint in "5% is 0.05", "divide by 365", "v0 is a variance", "no dividend falls":
        assert hint in done.stderr


@pytest.mark.parametrize(
    ("package", "flags", "message"),
    [
        ("jaxheston", PUT, "missing --rate"),
        ("jaxheston", f"{PUT} --rate 0.1 --rho 2", "rho must be between -1 and 1"),
        ("jaxheston", f"{PUT} --rate 0.1 --jump-rate 1", "missing --jump-mean, --jump-std"),
        ("jaxheston", f"{PUT} --rate 0.1 --speed 0.1:2", "must end with the value"),
        ("jaxheston", f"{PUT} --rate 0.1 --maturity 2027-01-15", "years from today"),
        ("calibration", "{} --spot 100", "--rate"),
        ("calibration", "{} --rate 0.04", "--spot"),
        ("calibration", "{} --rate 0.04 --spot 100 --csv {}", "different files"),
        ("calibration", "missing.csv --rate 0.04", "missing.csv"),
    ],
)
def test_bad_input_exits_with_2(package, flags, message, chain):
    assert message in run(package, flags.replace("{}", str(chain)), status=2).stderr


@pytest.mark.slow
def test_the_demo_recovers_its_parameters(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXHESTON_CACHE", str(cache := tmp_path / "kept"))
    record = json.loads(process("calibration", "--demo --method fast --json").stdout)
    assert record["model"] == pytest.approx(record["true_model"], rel=0.05)
    assert " ".join(record) == (
        "ticker date converged model market rmse stderr dividend_yield_stderr correlation "
        "inside_spread pricing_error quotes_used warnings steps method exercise implied notes "
        "inside_out_of_the_money by_expiry true_model"
    )
    assert cache.stat().st_mode & 0o077 == 0

    assert json.loads(process("calibration", "--demo --method fast --json").stdout) == record

    for program in cache.glob("*.program"):
        program.write_bytes(b"damaged")
    again = process("calibration", "--demo --method fast")
    assert "compiling afresh" in again.stderr
    assert f"{record['model']['sigma']:.4f}" in again.stdout


@pytest.mark.slow
def test_outputs_keep_text_as_text(tmp_path):
    table(0.01).assign(ticker="=[red]$^$\x1b[2J").to_csv(tmp_path / "in.csv", index=False)
    flags = f"{QUICK} --save {tmp_path}/fit.json --plot {tmp_path}/fit.svg --csv {tmp_path}/fit.csv"
    done = run("calibration", flags, tmp_path / "in.csv")
    assert "[red]" in done.stdout.lower()
    assert "\x1b" not in done.stdout
    assert len(done.stdout.splitlines()) <= 30
    assert "model less market price" in (tmp_path / "fit.svg").read_text()
    written = pd.read_csv(tmp_path / "fit.csv")
    assert written["delta"].between(-1, 0).all()
    assert abs(written["market_vol"] - written["model_vol"]).median() < 0.002
    assert written["model_vol"].between(0.2, 0.4).mean() > 0.9
    assert calibration.load_fit(tmp_path / "fit.json").converged


def test_a_spreadsheet_sees_no_formulas(tmp_path):
    cells = ["=1+1", " @A1", "put", "a;=1+1", None]
    write_csv(pd.DataFrame({"text": cells, "number": -1.5}), tmp_path / "x.csv")
    written = (tmp_path / "x.csv").read_text().splitlines()
    assert written[1:] == ["'=1+1,-1.5", "' @A1,-1.5", "put,-1.5", '"a;\'=1+1",-1.5', ",-1.5"]


def test_ctrl_c_does_not_wait_for_a_compilation():
    # Like a compilation, this hash is one long call that Python cannot interrupt.
    program = """
import hashlib, signal, jaxheston._cli.command as command
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts deaf to it.
def price(*_):
    print("compiling", flush=True)
    hashlib.pbkdf2_hmac("sha1", b"", b"", 10**9)
command.price = price
command.main()
"""
    command = [sys.executable, "-c", program, *PUT.split(), "--rate=0.1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        assert running.stdout.readline() == "compiling\n"
        time.sleep(0.2)
        running.send_signal(signal.SIGINT)
        try:
            assert running.wait(timeout=30) == 130
        finally:
            running.kill()


@pytest.mark.parametrize("package", ["jaxheston", "calibration"])
def test_help_opens_with_an_example_and_describes_every_flag(package):
    assert run(package, "--version").stdout == f"jaxheston {jh.__version__}\n"
    assert re.search(r"For example:\s+jaxheston-", run(package, "--help").stdout)
    assert not re.search(r"<(bool|str|float|list)", run(package, "--help").stdout)
    assert run(package, "-h").stdout == run(package, "--help").stdout
    app = importlib.import_module(f"{package}._cli.command").app
    assert all(option.help for option in typer.main.get_command(app).params)


@pytest.mark.slow
def test_xla_flags_may_name_a_file(tmp_path, monkeypatch):
    (tmp_path / "flags").write_text("--xla_backend_optimization_level=1")
    monkeypatch.setenv("XLA_FLAGS", str(tmp_path / "flags"))
    done = process("jaxheston", f"{PUT} --rate 0.1 --exercise european --method fourier")
    assert 0.4 < float(done.stdout.split()[-1]) < 0.6


def test_no_convergence_exits_with_1(chain):
    assert (
        "DID NOT CONVERGE" in run("calibration", f"{QUICK} --max-steps 1", chain, status=1).stdout
    )


@pytest.mark.parametrize("where", ["", pytest.param("--workers 1", marks=pytest.mark.slow)])
def test_a_batch_with_a_failure_exits_with_1(where, chain, tmp_path):
    flags = f"{QUICK} --fixed kappa=2 {where} --json --out {tmp_path}/out"
    fits = json.loads(run("calibration", flags, chain, "missing.csv", status=1).stdout)["fits"]
    assert [(x["status"], x["kappa"]) for x in fits] == [("converged", 2), ("failed", None)]
    assert " ".join(fits[0]) == (
        "name status v0 kappa theta sigma rho ticker date rmse inside_spread pricing_error "
        "quotes_used warnings error inside_out_of_the_money notes"
    )


def test_a_batch_names_each_cause_of_failure_once(chain, tmp_path):
    (twin := tmp_path / "twin.csv").write_bytes(chain.read_bytes())
    flags = f"{QUICK} --moneyness 80:120 --out {tmp_path}/out"
    printed = run("calibration", flags, chain, twin, "missing.csv", status=1).stdout
    assert re.findall(r"Error: ([a-z, ]+):", printed) == ["chain, twin", "missing"]
