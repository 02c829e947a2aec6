"""The speed targets, each beside its peer in the same run: `make bench`.

The rows that need real quotes read `plain_AMD_*.csv` and `cboe_SPY_*.csv` from the folder given
as an argument (`../shared/chains` by default), and say so when it is absent.
"""

import dataclasses
import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import calibration
import jaxheston as jh
from benchmarks.timing import process, seconds, setting
from jaxheston._api.greeks import price_and_jacobian
from jaxheston._chain.limits import prepare
from tests import quantlib, reference

CHAIN, (MODEL, MARKET, OPTIONS) = reference.amd_chain()
AT_THE_MONEY = CHAIN[CHAIN["strike"] == 105]
Row = tuple[str, str, str, str, str]
# Makes a Python program print its peak memory in MB as it ends.
PEAK = (
    "import atexit, re; atexit.register(lambda: print(int(re.search(r'VmHWM:\\s*(\\d+)', "
    "open('/proc/self/status').read())[1]) // 1024));"
)


def quantlib_pass() -> list[float]:
    """One solve on QuantLib's default grid for each of the 18 expiries."""
    options = [jh.Option(105.0, maturity) for maturity in AT_THE_MONEY["maturity"]]
    return [quantlib.finite_differences(MODEL, MARKET, option) for option in options]


def worst(prices: object, expected: object, strikes: object) -> str:
    return f"{np.max(abs(np.asarray(prices) - np.asarray(expected)) / np.asarray(strikes)):.0e}"


def ms(ours: float, theirs: float) -> str:
    return f"{1e3 * ours:.3g} / {1e3 * theirs:.4g} ms"


def pricing() -> Iterator[Row]:
    ours, theirs = seconds(lambda: jh.price(MODEL, MARKET, OPTIONS), quantlib_pass)
    errors = worst(jh.price(MODEL, MARKET, OPTIONS), CHAIN["price"], CHAIN["strike"])
    errors += " / " + worst(quantlib_pass(), AT_THE_MONEY["price"], 105)
    yield "AMD chain, against a pass", "100x", f"{theirs / ours:.0f}x", ms(ours, theirs), errors

    _, maturity, strike, expected, _ = next(AT_THE_MONEY[AT_THE_MONEY["maturity"] > 1].itertuples())
    one = MODEL, MARKET, jh.Option(strike, maturity)
    for name, method, target in ("PDE()", jh.PDE(), "10x"), ("PDE.fine()", jh.PDE.fine(), "1x"):
        rivals = partial(jh.price, *one, method), partial(quantlib.finite_differences, *one)
        ours, theirs = seconds(*rivals, rounds=15)
        errors = " / ".join(worst(rival(), expected, strike) for rival in rivals)
        yield f"One option, {name}", target, f"{theirs / ours:.1f}x", ms(ours, theirs), errors

    rivals = (
        partial(jh.price, *one, jh.PDE(spot_nodes=100, variance_nodes=50, steps=100)),
        partial(
            quantlib.finite_differences, *one, (100, 100, 50), ql.FdmSchemeDesc.ModifiedCraigSneyd()
        ),
    )
    ours, theirs = (1e9 * x / (100 * 50 * 100) for x in seconds(*rivals, rounds=15))
    errors = " / ".join(worst(rival(), expected, strike) for rival in rivals)
    yield (
        "Kernel, MCS on 100x50x100",
        "12x",
        f"{theirs / ours:.1f}x",
        f"{ours:.1f} / {theirs:.0f} ns",
        errors,
    )

    dividends = jh.Dividends(np.arange(36, 900, 91) / 365, np.full(10, 0.5))
    paying = dataclasses.replace(MARKET, dividends=dividends)
    ours, theirs = seconds(lambda: jh.price(MODEL, paying, OPTIONS), quantlib_pass, rounds=5)
    sample = CHAIN[::8]
    finer = [
        jh.price(MODEL, paying, jh.Option(x.strike, x.maturity), jh.PDE.fine())
        for x in sample.itertuples()
    ]
    errors = worst(jh.price(MODEL, paying, OPTIONS)[::8], finer, sample["strike"])
    yield "AMD chain with dividends", "0.5 pass", f"{ours / theirs:.2f}", ms(ours, theirs), errors


def derivatives() -> Iterator[Row]:
    inputs = prepare(MODEL, MARKET, OPTIONS, jh.PDE())
    gradient = jax.jit(jax.grad(lambda *x: jh.price(*x).sum()))
    for name, target, function in (
        ("greeks for the chain", "8 prices", jh.greeks),
        (
            "The calibration Jacobian",
            "5 prices",
            partial(price_and_jacobian, names=("kappa", "theta", "sigma", "rho")),
        ),
        ("jax.jacfwd in the model", "", jax.jit(jax.jacfwd(jh.price))),
        ("jax.grad in the model", "", gradient),
    ):
        ours, price = seconds(partial(function, *inputs), partial(jh.price, *inputs), rounds=15)
        yield name, target, f"{ours / price:.1f}", ms(ours, price), ""

    for name, method in (
        ("PDE.paper", "jh.PDE.paper(250, 125)"),
        ("PDE", "jh.PDE(spot_nodes=500, variance_nodes=250, steps=125)"),
    ):
        program = (
            "import jax, jaxheston as jh; jax.config.update('jax_enable_x64', True);"
            f"inputs = jh.{MODEL}, jh.{MARKET}, jh.Option(105.0, 1.0), {method};"
            "jax.block_until_ready(jax.grad(jh.price)(*inputs))"
        )
        peak = process([sys.executable, "-c", PEAK + program])[1].strip()
        yield f"Reverse mode, {name} 500x250x125", "1000 MB", f"{peak} MB", "", ""


def real_quotes(folder: Path) -> Iterator[Row]:
    amd = next(folder.glob("plain_AMD_*.csv"))
    quotes = calibration.read_quotes(amd, spot=105.6)
    plain = {"weights": "price", "loss": "squared", "screen": False}
    for name, options in ("least squares", plain), ("default loss", {}):
        fit = partial(calibration.calibrate, quotes, 0.052, **options)
        ours, theirs = seconds(fit, quantlib_pass, rounds=5)
        yield (
            f"AMD fit, {name}",
            "0.35 pass",
            f"{ours / theirs:.2f}",
            ms(ours, theirs),
            f"RMSE {fit().rmse:.4f}",
        )

    program = PEAK + "from calibration._cli.command import main; main()"
    command = [
        sys.executable,
        "-c",
        program,
        str(amd),
        "--spot",
        "105.6",
        "--rate",
        "0.052",
        "--json",
    ]
    with tempfile.TemporaryDirectory() as cache:
        for name, target in ("cold", "7 s"), ("cached", "3 s"):
            wall, printed = process(command, XDG_CACHE_HOME=cache)
            record, peak = printed.strip().rsplit("\n", 1)
            yield (
                f"The command, {name}",
                target,
                f"{wall:.1f} s",
                f"{peak} MB",
                f"RMSE {json.loads(record)['rmse']:.4f}",
            )

    puts = calibration.read_quotes(next(folder.glob("cboe_SPY_*.csv"))).frame.query("kind == 'put'")
    spy = (
        jh.Heston(0.015, 3.0, 0.04, 0.6, -0.7),
        jh.Market(450.81, 0.053, 0.015),
        jh.Option(puts["strike"], puts["maturity"]),
    )
    ours, theirs = seconds(
        partial(jh.price, *spy), partial(jh.price, MODEL, MARKET, OPTIONS), rounds=15
    )
    errors = worst(jh.price(*spy), jh.price(*spy, jh.PDE.fine()), puts["strike"])
    yield "SPY chain, against AMD's", "2 chains", f"{ours / theirs:.1f}", ms(ours, theirs), errors


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/chains")
    print(setting())
    header = "Work", "Target", "Measured", "Ours / peer", "Worst error over strike"
    for rows in [header], pricing(), derivatives(), real_quotes(folder) if folder.is_dir() else []:
        for row in rows:
            print("{:38}{:11}{:10}{:20}{}".format(*row), flush=True)
    if not folder.is_dir():
        print(f"Not run, since {folder} is absent: the AMD fit, the command and the SPY chain.")


if __name__ == "__main__":
    main()
