"""Our speed, beside a peer's in the same run: `make bench`, or `python -m benchmarks.speed PART`.

Some parts read real chains, which are not distributed with the project, from `--chains`, or
one ticker's daily chains from `--days`.
"""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import jax

from benchmarks import batches, days, first_calls, fits, paths, pricing, reading, risk, stability
from benchmarks.peer import Row, setting


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all by default")
    parser.add_argument("--chains", type=Path, default=Path("../shared/chains"))
    parser.add_argument("--days", type=Path, default=Path("../shared/days"))
    arguments = parser.parse_args()
    parts = {
        "flat": pricing.flat_market,
        "jumps": pricing.jumps,
        "barriers": pricing.barriers,
        "implied": pricing.implied_volatilities,
        "real": partial(pricing.real_markets, arguments.chains),
        "derivatives": pricing.derivatives,
        "vmap": batches.batches,
        "paths": paths.paths,
        "first": first_calls.first_calls,
        "reading": partial(reading.reading, arguments.chains),
        "fits": partial(fits.fits, arguments.chains),
        "optax": fits.own_optimiser,
        "full": partial(fits.presets, "full", arguments.chains),
        "tight": partial(fits.presets, "tight", arguments.chains),
        "stability": partial(stability.stability, arguments.chains),
        "risk": partial(risk.risk, "full", arguments.chains),
        "tight-risk": partial(risk.risk, "tight", arguments.chains),
        "days": partial(days.days, "full", arguments.days),
        "tight-days": partial(days.days, "tight", arguments.days),
        "commands": partial(fits.commands, arguments.chains),
    }
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")

    jax.config.update("jax_enable_x64", True)
    # A GPU is shared with the processes that some parts start.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    print(setting())
    _show(Row("Work", "Measured", "Ours / peer", "Worst error over strike, or fit"))
    for name in arguments.parts or parts:
        if isinstance(part := parts[name], partial) and not part.args[-1].is_dir():
            print(f"Not run, since {part.args[-1]} is absent: {name}")
            continue
        for row in part():
            _show(row)


def _show(row: Row) -> None:
    print("{:44}{:15}{:22}{}".format(*row), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["JAXHESTON_CACHE"]:
        main()
