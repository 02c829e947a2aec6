"""What the benchmarks share: the AMD chain, QuantLib's pass over it, and the form of a row."""

import os
import platform
from typing import NamedTuple

import jax
import numpy as np
import QuantLib as ql

import jaxheston as jh
from tests import quantlib, reference

CHAIN, (MODEL, MARKET, OPTIONS) = reference.amd_chain()
AT_THE_MONEY = CHAIN[CHAIN["strike"] == 105]


class Row(NamedTuple):
    work: str
    ratio: str
    times: str = ""
    errors: str = ""


def quantlib_pass() -> list[float]:
    """One solve on QuantLib's default grid for each of the 18 expiries."""
    options = [jh.Option(105.0, maturity) for maturity in AT_THE_MONEY["maturity"]]
    return [quantlib.finite_differences(MODEL, MARKET, option) for option in options]


def setting() -> str:
    return (
        f"JAX {jax.__version__}, QuantLib {ql.__version__}, Python {platform.python_version()}, "
        f"{os.cpu_count()} cores, {jax.default_backend()}"
    )


def worst(prices: object, expected: object, strikes: object) -> str:
    errors = abs(np.asarray(prices) - np.asarray(expected)) / np.asarray(strikes)
    return f"{np.nanmax(errors):.0e}"


def ms(ours: float, theirs: float) -> str:
    return f"{1e3 * ours:.1f} / {1e3 * theirs:.1f} ms"
