"""What XLA compiles for an H100, found with no GPU present: `make gpu-kernels`.

Each call is made as users make it, so a plain one is padded. On grids of our size a GPU spends its
time launching kernels, so that is what is counted. It fails if one compiles for over a minute.
"""

import argparse
import contextlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxheston as jh
from benchmarks import cases
from jaxheston._jax import devices, stored

H100 = """
platform_name: "CUDA"
device_description_str: "H100"
runtime_version { major: 13 minor: 0 }
dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
  cuda_compute_capability { major: 9 minor: 0 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  l2_cache_size: 52428800 memory_bandwidth: 3352320000000 device_memory_size: 84978434048
}
"""
MOST_SECONDS = 60
KERNELS = "fusion", "custom-call", "copy", "sort"
STEPS_PER_BLOCK = 4


class Operation(NamedTuple):
    """A line of a compiled program, with the operations of each computation that it runs."""

    name: str
    trips: int | None
    bodies: list[list["Operation"]]


def parse(program: str) -> list[Operation]:
    computations = dict(re.findall(r"^(?:ENTRY )?%(\S+) .*\{\n((?:  .*\n)*)\}", program, re.M))

    def operations(computation: str) -> Iterator[Operation]:
        for name, rest in re.findall(r"= .*?[\])}] ([a-z-]+)\((.*)", computations[computation]):
            runs = re.findall(r"(?:body|to_apply|_computations?)=(\{.*?\}|\S+)", rest)
            names = re.findall(r"%([\w.-]+)", " ".join(runs))
            names *= name in ("while", "conditional", "call")
            known = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
            yield Operation(name, known and int(known[1]), [list(operations(x)) for x in names])

    return list(operations(re.search(r"^ENTRY %(\S+)", program, re.M)[1]))


def launches(operations: list[Operation]) -> int:
    """With one trip of a loop of unknown length, and the dearer side of a branch."""
    return sum(
        (x.name in KERNELS) + (x.trips or 1) * max(map(launches, x.bodies), default=0)
        for x in operations
    )


def walk(operations: list[Operation]) -> Iterator[Operation]:
    for operation in operations:
        yield operation
        for body in operation.bodies:
            yield from walk(body)


def block_of_steps(operations: list[Operation]) -> list[Operation]:
    """The body of the innermost loop around the loop over a block's steps, if there is one."""
    loops = [x.bodies[0] for x in walk(operations) if x.name == "while"]
    return [[], *(body for body in loops if any(x.trips == STEPS_PER_BLOCK for x in body))][-1]


def calls() -> dict[str, Callable[[], Any]]:
    """Each compiles through `Stored`, as a plain call does, so that `compiled` can step in."""
    model, market = jh.Heston(0.04, 2.0, 0.05, 0.6, -0.6), jh.Market(100.0, 0.05)
    put, two, chain = jh.Option(100.0, 1.0), jh.Option([95.0, 105.0], 1.0), cases.PUTS_500
    bates, paying = jh.Bates(*vars(model).values(), 0.5, -0.2, 0.1), cases.PAYING_EIGHT
    steps = partial(jh.Piecewise, [0.25, 0.5])
    rich = jh.Bates(0.04, 2.0, 0.05, steps([0.9, 0.7, 0.6]), steps([-0.7] * 3), 0.5, -0.2, 0.1)
    rich = jh.Clocked(rich, steps([1.0, 1.5, 1.0]))
    european = jh.Option(chain.strike, chain.maturity, exercise="european")
    by_model = stored.Stored(jax.vmap(jh.price, (0, None, None)))
    models = jax.tree.map(lambda x: np.full(1000, x), model)
    return {
        "price": partial(jh.price, model, market, put),
        "two puts": partial(jh.price, model, market, two),
        "500 puts": partial(jh.price, model, market, chain),
        "500 puts, eight dividends": partial(jh.price, model, paying, chain),
        "the same, a full model": partial(jh.price, rich, paying, chain),
        "price_with_error, 500 puts": partial(jh.price_with_error, model, market, chain),
        "jumps": partial(jh.price, bates, market, put),
        "a barrier": partial(jh.price, *cases.with_barrier("call", "Up", 130.0, "out")),
        "Fourier, 500 puts": partial(jh.price, model, market, european, jh.Fourier()),
        "solve": partial(stored.Stored(jh.solve), model, market, put),
        "greeks": partial(jh.greeks, model, market, put),
        "greeks, 500 puts, dividends": partial(jh.greeks, model, paying, chain),
        "jax.grad in the model": partial(jax.grad(jh.price), model, market, put),
        "vmap over 1000 models": partial(by_model, models, market, put),
        "implied_vol, two puts": partial(jh.implied_vol, 10.0, market, two),
        "implied_vol, 500 puts": partial(jh.implied_vol, 10.0, market, chain),
        "implied_vol, with dividends": partial(jh.implied_vol, 10.0, paying, chain),
    }


class _Compiled(Exception):
    """Ends a call whose program cannot run here."""


def compiled(call: Callable[[], Any], there: jax.sharding.Sharding) -> Any:
    """The first program that a call would run."""

    def compile_there(function: Callable, packed: Any) -> None:
        types = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there),
            jax.eval_shape(lambda x: x, packed),
        )
        raise _Compiled(jax.jit(function).lower(types).compile(stored.OPTIONS["gpu"]))

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(stored, "_compile", compile_there))
        stack.enter_context(mock.patch.object(devices, "is_accelerator", lambda: True))
        try:
            call()
        except _Compiled as done:
            return done.args[0]
    raise AssertionError("the call compiled nothing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", nargs="*", help=f"of {list(calls())}; all by default")
    names = parser.parse_args().calls or list(calls())
    os.environ["JAXHESTON_CACHE"] = "off"
    jax.config.update("jax_enable_x64", True)
    h100 = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    row, longest = "{:30}{:>17}{:>19}{:>15}{:>12}{:>14}".format, 0.0
    print(f"JAX {jax.__version__}, float64. A wait is a branch, or a loop of unknown length.")
    print(
        row(
            "Work",
            "Launches a step",
            "Outside the steps",
            "Waits in them",
            "Memory, MB",
            "Compiling, s",
        )
    )
    for name in names:
        start = time.perf_counter()
        program = compiled(calls()[name], jax.sharding.SingleDeviceSharding(h100.devices[0]))
        longest = max(longest, wait := time.perf_counter() - start)
        block = block_of_steps(whole := parse(program.as_text()))
        per_step, besides = launches(block) / STEPS_PER_BLOCK, launches(whole) - launches(block)
        waits = sum(x.name in ("while", "conditional") and not x.trips for x in walk(block))
        memory = program.memory_analysis().temp_size_in_bytes / 1e6
        print(
            row(name, f"{per_step:.0f}", besides, waits, f"{memory:.1f}", f"{wait:.0f}"), flush=True
        )
    sys.exit(longest > MOST_SECONDS)


if __name__ == "__main__":
    main()
