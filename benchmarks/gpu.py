"""How we do on a GPU, beside the same machine's CPU: `python -m benchmarks.gpu [PARTS]`.

First the parts run cold, several at a time, and their results are checked. Then each is timed
alone, in a new process that has its programs kept. It exits with 1 if a part fails or has no time.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.gpu_parts import MOST_ON_A_CPU, PARTS, TIMED, Outcome

SMALL = ["amd-chain"]
# Seconds from the start, by which the cold runs must end, and all the others.
COLD_DEADLINE, DEADLINE = 300, 465
ROW = "{:14}{:>26}{:>26}   {}".format


class Device(NamedTuple):
    """With `pretends`, it is the CPU, running a GPU's programs."""

    name: str
    environment: dict[str, str]
    pretends: bool = False


def devices(small: bool) -> list[Device]:
    """The CPU comes last. Only child processes start JAX, so this one holds no GPU memory."""
    cpu = Device("CPU", {"JAX_PLATFORMS": "cpu"})
    asking = "import jax; device = jax.devices()[0]; print(device.platform, device.device_kind)"
    answer = subprocess.check_output([sys.executable, "-c", asking], text=True)
    platform, kind = answer.strip().split(" ", 1)
    if platform != "cpu":
        return [Device(kind, {}), cpu]
    print("JAX finds no GPU, so no time below is a GPU's.")
    return [cpu._replace(name="CPU, as if a GPU", pretends=True)] * small + [cpu]


def run(part: str, device: Device, folder: Path, is_timed: bool, deadline: float) -> Outcome | str:
    """The outcome, or why there is none."""
    kept = folder / f"{part} {device.name}"
    folders = {"JAXHESTON_CACHE": f"{kept} plain", "JAX_COMPILATION_CACHE_DIR": f"{kept} jit"}
    try:
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.gpu_parts"],
            input=pickle.dumps((part, is_timed, device.pretends)),
            env=os.environ | folders | device.environment,
            capture_output=True,
            timeout=max(deadline - time.monotonic(), 0),
        )
    except subprocess.TimeoutExpired:
        return f"{device.name}: out of time"
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"{device.name}: exit status {done.returncode}, {last_line:.300}"
    return Outcome(*pickle.loads(done.stdout))


def checked(outcomes: list[Outcome | str]) -> tuple[list[str], list[str], str]:
    """A cell for each device, what is wrong, and the gap between the devices."""
    cells, faults = [], [x for x in outcomes if isinstance(x, str)]
    for x in outcomes:
        if isinstance(x, str):
            cells.append("none")
        elif x.error is None:
            cells.append(f"{x.first:.1f} s")
            faults += ["a result is not finite"] * (not np.isfinite(x.values).all())
        else:
            cells.append(f"{x.first:.1f} s, {x.error:.0e} off")
            faults += [f"beyond {x.allowed:.0e} of the reference"] * (not x.error <= x.allowed)
    match outcomes:
        case [Outcome() as ours, Outcome() as cpu]:
            gap = np.max(abs(ours.values - cpu.values))
            faults += [f"the devices differ by over {cpu.apart:.0e}"] * (not gap <= cpu.apart)
            return cells, faults, f"{gap:.0e} apart"
    return cells, faults, ""


def timed(outcomes: list[Outcome | str]) -> tuple[list[str], list[str], str]:
    """Likewise, with the ratio of the warm times."""

    def cell(x: Outcome | str) -> str:
        if isinstance(x, str):
            return "none"
        return f"{x.first:.2f} s, {1e3 * x.warm:.1f} ms" + "*" * (x.repeats > 1)

    cells, faults = list(map(cell, outcomes)), [x for x in outcomes if isinstance(x, str)]
    if faults or len(outcomes) == 1:
        return cells, faults, ""
    return cells, faults, f"{outcomes[1].warm / outcomes[0].warm:.2f} times the CPU's speed"


def show(part: str, cells: list[str], faults: list[str], remark: str) -> bool:
    """Prints a row, and says whether it failed."""
    remarks = [remark] * bool(remark) + [f"FAILED: {x}" for x in dict.fromkeys(faults)]
    print(ROW(part, *["", *cells][-2:], "; ".join(remarks)), flush=True)
    return bool(faults)


def measure(parts: list[str], both: list[Device], folder: Path, start: float) -> bool:
    """Whether anything failed."""
    names, failed = [x.name for x in both], False
    lanes = max((os.cpu_count() or 1) // 2, 2)
    print(f"\nThe first call, {lanes} processes at a time, and the gap from the reference files")
    show("", names, [], "")
    cold: dict[str, list] = {part: [None] * len(both) for part in parts}
    with ThreadPoolExecutor(lanes) as pool:
        running = {
            pool.submit(run, part, device, folder, False, start + COLD_DEADLINE): (part, i)
            for part in parts
            for i, device in enumerate(both)
        }
        for future in as_completed(running):
            part, i = running[future]
            cold[part][i] = future.result()
            if None not in cold[part]:
                failed |= show(part, *checked(cold[part]))

    print("\nThe first call with its programs kept, and a warm one")
    show("", names, [], "")
    for part in (x for x in reversed(parts) if x in TIMED):
        outcomes = [
            x if isinstance(x, str) else run(part, device, folder, True, start + DEADLINE)
            for x, device in zip(cold[part], both, strict=True)
        ]
        failed |= show(part, *timed(outcomes))
    print(f"* Measured on {MOST_ON_A_CPU} models, solved in turn. The warm time is scaled up.")
    return failed


def main() -> None:
    start = time.monotonic()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--small", action="store_true", help="one part; with no GPU, the CPU runs its programs too"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; the parts are {', '.join(PARTS)}")
    parts = [x for x in PARTS if x in (arguments.parts or (SMALL if arguments.small else PARTS))]
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # The processes share the GPU.
    print(f"JAX {jax.__version__}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(measure(parts, devices(arguments.small), Path(folder), start))


if __name__ == "__main__":
    main()
