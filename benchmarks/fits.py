"""Fits to real chains."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import optax
import pandas as pd

import calibration
import jaxheston as jh
from benchmarks import cases, peer
from benchmarks.peer import Row, ms, quantlib_pass
from benchmarks.timing import PEAK, process, seconds
from calibration._quotes.black import Black
from calibration._record import inside_out_of_the_money

KO_DIVIDENDS = jh.Dividends(np.arange(50, 800, 91) / 365, [0.4] * 9)


def fits(folder: Path) -> Iterator[Row]:
    amd, spy = folder / "plain_AMD_2023-08-18.csv", folder / "cboe_SPY_2023-09-14.csv"
    yield _warm("AMD puts", calibration.read_quotes(amd, spot=105.6), 0.052)
    plain = {"weights": "price", "loss": "squared", "screen": False}
    yield _warm("AMD, least squares", calibration.read_quotes(amd, spot=105.6), 0.052, **plain)
    known = {"dividends": cases.SPY_DIVIDENDS, "kind": "both"}
    yield _warm("SPY, both kinds, cash", calibration.read_quotes(spy), cases.SPY_RATE, **known)
    yield _warm("SPY, implied market", calibration.read_quotes(spy))


def own_optimiser() -> Iterator[Row]:
    """Each step differentiates Fourier's prices of 36 simulated European quotes."""
    strike, maturity = (x.ravel() for x in np.meshgrid(np.linspace(85, 125, 9), [0.1, 0.5, 1, 2]))
    option = jh.Option(strike, maturity, exercise="european")
    price = np.asarray(jh.price(peer.MODEL, peer.MARKET, option, jh.Fourier()))
    frame = pd.DataFrame({"kind": "put", "strike": strike, "T": maturity, "price": price})
    options = {"exercise": "european", "optimizer": optax.adam(0.05), "max_steps": 20}
    quotes = calibration.read_quotes(frame, spot=peer.MARKET.spot)
    fit = partial(calibration.calibrate, quotes, peer.MARKET.rate, screen=False, **options)
    ours, theirs = seconds(fit, quantlib_pass, rounds=3)
    ours /= fit().steps
    yield Row("A step of Adam, 36 European quotes", f"{ours / theirs:.3f} pass", ms(ours, theirs))


def presets(preset: str, folder: Path) -> Iterator[Row]:
    for ticker, quotes, rate, paid in preset_chains(folder):
        yield _warm(f"{ticker}, {preset}", quotes, rate, dividends=paid, preset=preset)


def preset_chains(
    folder: Path,
) -> Iterator[tuple[str, calibration.Quotes, float | None, jh.Dividends | None]]:
    """With the nominal rate and dividends, but for TLT."""
    aapl = jh.Dividends(np.arange(35, 900, 91) / 365, [0.26] * 10)
    chains = [
        ("cboe_AMD_2023-08-18.csv", None, "2023-08-18", 0.052, None),
        ("optionmetrics_KO_2019-01-23.xlsx", 48.27, None, 0.025, KO_DIVIDENDS),
        ("yfinance-snake_AAPL_2025-10-06.csv", 256.69, None, 0.04, aapl),
        ("yfinance_TSLA_2023-07-07.csv", 274.43, "2023-07-07", 0.052, None),
        ("cboe_SPY_2023-09-14.csv", None, None, cases.SPY_RATE, cases.SPY_DIVIDENDS),
        ("json_TLT_2026-07-10.json", None, None, None, None),
    ]
    for name, spot, date, rate, paid in chains:
        quotes = calibration.read_quotes(folder / name, spot=spot, date=date)
        yield name.split("_")[1], quotes, rate, paid


def commands(folder: Path) -> Iterator[Row]:
    spy, ko = folder / "cboe_SPY_2023-09-14.csv", folder / "optionmetrics_KO_2019-01-23.xlsx"
    yield from _command("AMD", folder / "plain_AMD_2023-08-18.csv", "--spot=105.6", "--rate=0.052")
    yield from _command("KO, cash", ko, "--spot=48.27", "--rate=0.025", _flag(KO_DIVIDENDS))
    known = f"--rate={cases.SPY_RATE}", "--kind=both", _flag(cases.SPY_DIVIDENDS)
    yield from _command("SPY, cash", spy, *known)
    yield from _command("SPY, no flags", spy)
    amd = folder / "cboe_AMD_2023-08-18.csv", "--date=2023-08-18", "--rate=0.052"
    yield from _command("AMD, full", *amd, "--full")
    yield from _command("AMD, tight", *amd, "--tight")


def _flag(paid: jh.Dividends) -> str:
    return "--dividend=" + ",".join(map("{}:{}".format, paid.times, paid.amounts))


def _warm(name: str, *arguments: object, **options: object) -> Row:
    fit = partial(calibration.calibrate, *arguments, **options)
    found = []
    ours, theirs = seconds(
        lambda: found.append(fit()), quantlib_pass, rounds=1 if options.get("preset") else 3
    )
    used = found[0].frame[found[0].frame["used"]]
    black = Black(used, found[0].market)
    gaps = np.subtract(*(black.volatility(used[x].to_numpy()) for x in ("model_price", "price")))
    error = 100 * np.nanmedian(abs(gaps)[black.sign * black.log_moneyness < 0])
    outside = inside_out_of_the_money(found[0])
    quality = f"{found[0].inside_spread:.1%} inside, {outside:.1%} OTM, {error:.2f} vol points"
    return Row(f"Fit: {name}", f"{ours / theirs:.2f} pass", ms(ours, theirs), quality)


def _command(name: str, *flags: object) -> Iterator[Row]:
    program = PEAK + "from calibration._cli.command import main; main()"
    with tempfile.TemporaryDirectory() as cache:
        for run in "cold", "a later run":
            command = [sys.executable, "-c", program, *map(str, flags), "--json"]
            wall, printed = process(command, JAXHESTON_CACHE=cache)
            record, peak = printed.strip().rsplit("\n", 1)
            error = f"{json.loads(record)['inside_spread']:.0%} inside"
            (a_pass,) = seconds(quantlib_pass, rounds=1)
            cost = f"{wall / a_pass:.1f} passes", f"{wall:.1f} s, {peak} MB"
            yield Row(f"Command: {name}, {run}", *cost, error)
