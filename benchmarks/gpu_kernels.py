"""What XLA compiles for an A100, found with no GPU present: `make gpu-kernels`.

On grids of our size a GPU spends its time launching kernels, so that is what is counted.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

import jaxheston as jh

A100 = """
platform_name: "CUDA"
device_description_str: "A100"
runtime_version { major: 12 minor: 9 }
dnn_version_info { major: 9 minor: 10 }
gpu_device_info {
  cuda_compute_capability { major: 8 minor: 0 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  l2_cache_size: 41943040 memory_bandwidth: 1555000000000 device_memory_size: 42331013120
}
"""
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
    """The body of the innermost loop around the loop over a block's steps."""
    loops = [x.bodies[0] for x in walk(operations) if x.name == "while"]
    return [body for body in loops if any(x.trips == STEPS_PER_BLOCK for x in body)][-1]


def cases() -> Iterator[tuple]:
    model, market = jh.Heston(0.04, 2.0, 0.05, 0.6, -0.6), jh.Market(100.0, 0.05)
    put = jh.Option(100.0, 1.0)
    chain = jh.Option(np.linspace(70, 130, 50), np.linspace(0.1, 2, 10)[:, None])
    paying = dataclasses.replace(market, dividends=jh.Dividends(np.arange(0.1, 2, 0.25), [0.5] * 8))
    models = jax.tree.map(lambda x: np.full(1000, x), model)
    yield "price", jh.price, model, market, put
    yield "greeks", jh.greeks, model, market, put
    yield "500 puts", jh.price, model, market, chain
    yield "500 puts, eight dividends", jh.price, model, paying, chain
    yield "Jumps", jh.price, jh.Bates(*vars(model).values(), 0.5, -0.2, 0.1), market, put
    yield "jax.grad in the model", jax.grad(jh.price), model, market, put
    yield "vmap over 1000 models", jax.vmap(jh.price, (0, None, None)), models, market, put
    yield "implied_vol, 500 puts", jh.implied_vol, 10.0, market, chain


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    a100 = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(a100.devices[0])
    row = "{:28}{:>18}{:>20}{:>16}{:>12}".format
    print(f"JAX {jax.__version__}, float64. A wait is a branch, or a loop of unknown length.")
    print(row("Work", "Launches a step", "Outside the steps", "Waits in them", "Memory, MB"))
    for work, function, *inputs in cases():
        inputs = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(np.shape(x), float, sharding=there), inputs
        )
        program = jax.jit(function).lower(*inputs).compile()
        block = block_of_steps(whole := parse(program.as_text()))
        per_step, besides = launches(block) / STEPS_PER_BLOCK, launches(whole) - launches(block)
        waits = sum(x.name in ("while", "conditional") and not x.trips for x in walk(block))
        memory = program.memory_analysis().temp_size_in_bytes / 1e6
        print(row(work, f"{per_step:.0f}", besides, waits, f"{memory:.1f}"), flush=True)


if __name__ == "__main__":
    main()
