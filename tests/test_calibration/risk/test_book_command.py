"""The command with `--book`."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxheston as jh
from tests.test_calibration.risk.test_risk import fitted, quotes
from tests.test_commands import run


@pytest.fixture
def command(tmp_path):
    quotes("european").frame.assign(style="E", ticker="XYZ").to_csv(
        tmp_path / "in.csv", index=False
    )

    def command(text, flags="", status=0):
        (tmp_path / "book.csv").write_text(text)
        flags += f" --rate 0.05 --kind both --spot 100 --date 2024-01-03 --book {tmp_path}/book.csv"
        return run("calibration", flags, tmp_path / "in.csv", status=status)

    return command


@pytest.mark.parametrize(
    "text",
    [
        "symbol,quantity\nXYZ240315P00095000,-3\nXYZ250117C00110000,2",
        "My book\nType;Strike;Expiry;Side;Qty;Last\n"
        "P;95;15.03.2024;Sell;3;1,5\nC;110;17.01.2025;Buy;2;7",
        "kind,strike,days,position\nput,95,72,-3\ncall,110,380,2\nTotal,,,-1",
    ],
    ids=["symbols", "terms", "days"],
)
@pytest.mark.slow
def test_the_command_gives_a_books_risk(command, text):
    option = jh.Option([95.0, 110], np.array([72, 380]) / 365, ["put", "call"], "european")
    risk, found = fitted().risk(option, [-3, 2]), json.loads(command(text, "--json").stdout)["risk"]
    assert (found["value"], found["vega"]) == pytest.approx((risk.value, risk.vega), rel=1e-3)
    assert "vega a point" in command(text).stdout


@pytest.mark.slow
def test_the_command_takes_a_whole_account(command, tmp_path):
    rows = "XYZ240315P00095000,-3\nXYZ,100\nABC240315P00095000,1\nXYZ231215P00095000,1"
    flags = f"--multiplier 100 --scenarios --book-csv {tmp_path}/out.csv"
    found = json.loads(command(f"symbol,quantity\n{rows}", f"{flags} --json").stdout)
    put = fitted().risk(jh.Option(95.0, 72 / 365, "put", "european"), -300)
    assert found["risk"]["delta"] == pytest.approx(put.delta + 100, rel=1e-3)
    assert "have expired" in found["risk"]["warnings"][0]
    assert "left out: ABC" in found["risk"]["notes"][0]
    assert len(found["scenarios"]) == 70
    assert list(pd.read_csv(tmp_path / "out.csv")["quantity"]) == [-300, 100]
    printed = command(f"symbol,quantity\n{rows}", f"{flags} --plot {tmp_path}/fit.png").stdout
    assert "In 7 days" in printed and printed.count("have expired") == 1


def test_a_row_that_cannot_be_valued_names_its_line(command):
    text = "symbol,quantity\nXYZ240315P00095000,1\nXYZ240315P00090000,many"
    assert re.search("line 3.*is not a number", command(text, status=2).stderr)
