"""The waits for compilation, each in a new process."""

import sys
import tempfile
from collections.abc import Iterator

from benchmarks.peer import CHAIN, MARKET, MODEL, OPTIONS, Row, quantlib_pass
from benchmarks.timing import process, seconds

START = """
import pickle, sys, time, jax, jaxheston as jh
jax.config.update("jax_enable_x64", True)
model, market, option = pickle.load(sys.stdin.buffer)
"""
FIRST = """
start = time.perf_counter()
jax.block_until_ready({}(model, market, option))
print(time.perf_counter() - start)
"""
MORE_CHAINS = """
jh.price(model, market, option)
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
for i, n in enumerate([5, 9, 17, 40, 41, 64, 100, 150, 222, 300, 400, 521]):
    chain = jh.Option(option.strike[:n], option.maturity[:n], ["put", "call"][i % 2])
    jh.price(model, market, chain)
print(sum(name.endswith("backend_compile_duration") for name in events))
"""


def first_calls() -> Iterator[Row]:
    (a_pass,) = seconds(quantlib_pass, rounds=3)

    def run(program: str, cache: str = "off") -> str:
        command, inputs = [sys.executable, "-c", START + program], (MODEL, MARKET, OPTIONS)
        return process(command, inputs, JAXHESTON_CACHE=cache)[1].strip()

    def row(work: str, wait: float) -> Row:
        return Row(work, f"{wait / a_pass:.1f} passes", f"{wait:.1f} / {a_pass:.2f} s")

    for name, function in (
        ("price", "jh.price"),
        ("greeks", "jh.greeks"),
        ("implied_vol", "(lambda _, *x: jh.implied_vol(0.2 * option.strike, *x))"),
        ("jax.grad", "jax.grad(lambda *x: jh.price(*x).sum())"),
    ):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (float(run(FIRST.format(function), cache)) for _ in range(2))
        yield row(f"First {name}", first)
        yield Row("  in a later process", f"{later / first:.0%} of that", f"{later:.2f} s")
    yield row("First price under jit", float(run(FIRST.format("jax.jit(jh.price)"))))
    yield Row(f"Twelve more chains of 5 to {len(CHAIN)}", f"{run(MORE_CHAINS)} compiled")

    flags = vars(MODEL) | {"spot": 105.6, "rate": 0.052, "strike": "95,105,115", "maturity": 1}
    command = [sys.executable, "-m", "jaxheston", "--greeks"]
    command += [f"--{name}={value}" for name, value in flags.items()]
    with tempfile.TemporaryDirectory() as cache:
        for name in "cold", "a later run":
            yield row(
                f"jaxheston-price --greeks, {name}", process(command, JAXHESTON_CACHE=cache)[0]
            )
