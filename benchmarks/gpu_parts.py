"""The parts of `benchmarks.gpu`, and the process that runs one of them on one device."""

import contextlib
import pickle
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import calibration
import jaxheston as jh
from benchmarks import cases
from benchmarks.timing import seconds
from tests import gpu, reference

# A CPU solves the members of a batch in turn, so its time for more is in proportion.
MOST_ON_A_CPU = 200
AMD_CHAIN, AMD = reference.amd_chain()
PUTS = reference.table("market_puts")


class Work(NamedTuple):
    """What to run, and how to judge its result. Gaps are in units of `scale`.

    Attributes:
        apart: The largest gap that is allowed between the devices.
        expected: The result by the reference files, if they have it.
        allowed: The gap from that which `share` of the numbers must be within.
        repeats: How many times as much work the time is to stand for.
    """

    run: Callable[[], Any]
    scale: Any
    apart: float = 1e-7
    expected: Any = None
    allowed: float = 1e-4
    share: float = 1.0
    repeats: float = 1.0


class Outcome(NamedTuple):
    """The result over its scale, how it stands beside the reference, and the times in seconds."""

    values: np.ndarray
    apart: float
    error: float | None
    allowed: float
    first: float
    warm: float | None
    repeats: float


def one_option() -> Work:
    row = AMD_CHAIN.query("strike == 105 and maturity > 1").iloc[0]
    option = jh.Option(row["strike"], row["maturity"])
    return Work(partial(jh.price, *AMD[:2], option), option.strike, expected=row["price"])


def amd_chain() -> Work:
    return Work(partial(jh.price, *AMD), AMD[2].strike, expected=AMD_CHAIN["price"].to_numpy())


def dividends() -> Work:
    return Work(partial(jh.price, AMD[0], cases.PAYING_EIGHT, cases.PUTS_500), 100.0)


def greeks() -> Work:
    return Work(lambda: jax.tree.leaves(jh.greeks(*AMD)), AMD[2].strike, apart=1e-4)


def implied_vol() -> Work:
    """Each search stops within about 1e-5. Without time value, there is no volatility."""
    rows = AMD_CHAIN[AMD_CHAIN["price"] > (AMD_CHAIN["strike"] - AMD[1].spot).clip(0) + 0.01]
    option = jh.Option(rows["strike"], rows["maturity"])
    return Work(partial(jh.implied_vol, rows["price"], AMD[1], option), 1.0, apart=1e-4)


def barrier() -> Work:
    row = reference.rows("barriers")[1]
    return Work(partial(jh.price, *reference.inputs(row)), row["strike"], expected=row["prices"])


def jumps() -> Work:
    row = reference.rows("extended_puts")[0]
    inputs = reference.extended_inputs(row)
    return Work(partial(jh.price, *inputs), inputs[2].strike, expected=row["american"])


def fit(model: Any, **options: Any) -> Work:
    """To a simulated chain, from Fourier's prices: at a rate of zero, exercise is worthless."""
    grid = np.arange(80.0, 121, 2.5), np.array([14, 28, 63, 120, 240, 480]) / 365, ["put", "call"]
    strike, maturity, kind = (x.ravel() for x in np.meshgrid(*grid))
    option = jh.Option(strike, maturity, kind, "european")
    mid = np.asarray(jh.price(model, jh.Market(100.0, 0.0), option, jh.Fourier()))
    chain = pd.DataFrame({"kind": kind, "strike": strike, "maturity": maturity})
    quotes = calibration.read_quotes(chain.assign(bid=mid - 0.02, ask=mid + 0.02), spot=100.0)
    calibrate = partial(calibration.calibrate, quotes, 0.0, kind="both", progress=False, **options)
    return Work(lambda: calibrate().frame["model_price"], 100.0, 1e-4, mid, allowed=2e-4)


def batch(function: Callable, count: int, apart: float) -> Work:
    """Over models whose parameters are up to 30% from AMD's."""
    size = min(count, MOST_ON_A_CPU) if jax.default_backend() == "cpu" else count
    factors = np.random.default_rng(0).uniform(0.7, 1.3, (size, 5))
    models = jh.Heston(*(factors * list(vars(AMD[0]).values())).T)
    mapped = jax.jit(jax.vmap(lambda model: function(model, AMD[1], jh.Option(105.0, 1.0))))

    def run() -> np.ndarray:
        return np.array(jax.tree.leaves(mapped(models)))[:, :MOST_ON_A_CPU]

    return Work(run, 105.0, apart, repeats=count / size)


def on_the_reference_puts(function: Callable, dtype: type) -> Callable[[], np.ndarray]:
    rows = [jax.tree.map(dtype, reference.inputs(x)) for x in PUTS.to_dict("records")]
    return lambda: np.array([jax.tree.leaves(function(*x)) for x in rows])


def prices(dtype: type, apart: float) -> Work:
    run = on_the_reference_puts(jh.price, dtype)
    return Work(run, PUTS[["strike"]].to_numpy(), apart, PUTS[["price"]].to_numpy())


def gradients(dtype: type, apart: float) -> Work:
    """Over the largest for the same model. Beside the exercise boundary, the reference is off."""
    expected = PUTS[[f"d_{name}" for name in reference.PARAMETERS]]
    largest = expected.abs().groupby(PUTS["case"]).transform("max").to_numpy()
    run = on_the_reference_puts(jax.grad(jh.price), dtype)
    return Work(run, largest, apart, expected.to_numpy(), allowed=0.01, share=0.95)


_BATES = jh.Bates(0.06, 2.0, 0.06, 0.6, -0.6, 0.15, -0.3, 0.15)
# The longest come first, so that they do not end last.
TIMED: dict[str, Callable[[], Work]] = {
    "full-fit": partial(fit, _BATES, preset="full"),
    "fit": partial(fit, jh.Heston(0.06, 2.0, 0.06, 0.6, -0.6)),
    "greeks": greeks,
    "grad-10000": partial(batch, jax.grad(jh.price), 10_000, 1e-4),
    "grad-1000": partial(batch, jax.grad(jh.price), 1000, 1e-4),
    "implied-vol": implied_vol,
    "dividends": dividends,
    "vmap-10000": partial(batch, jh.price, 10_000, 1e-7),
    "vmap-1000": partial(batch, jh.price, 1000, 1e-7),
    "barrier": barrier,
    "amd-chain": amd_chain,
    "one-option": one_option,
}
PARTS = TIMED | {
    "jumps": jumps,
    "gradients-64": partial(gradients, np.float64, 1e-4),
    "gradients-32": partial(gradients, np.float32, 5e-2),
    "prices-64": partial(prices, np.float64, 1e-7),
    "prices-32": partial(prices, np.float32, 2e-5),
}


def outcome(work: Work, is_timed: bool) -> Outcome:
    start = time.perf_counter()
    values = np.asarray(work.run(), float)
    first = time.perf_counter() - start
    warm = seconds(work.run, rounds=3, warm_up=False)[0] * work.repeats if is_timed else None
    error = None
    if work.expected is not None:
        error = float(np.quantile(abs(values - work.expected) / work.scale, work.share))
    return Outcome(values / work.scale, work.apart, error, work.allowed, first, warm, work.repeats)


def main() -> None:
    name, is_timed, pretends = pickle.load(sys.stdin.buffer)
    jax.config.update("jax_enable_x64", True)
    jax.block_until_ready(jax.device_put(0.0))  # Starting the device is no part of a first call.
    with gpu.cpu_as_a_gpu() if pretends else contextlib.nullcontext():
        pickle.dump(tuple(outcome(PARTS[name](), is_timed)), sys.stdout.buffer)


if __name__ == "__main__":
    main()
