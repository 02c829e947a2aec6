"""The test cases, printed prices and error measure of Haentjens and in 't Hout,
*ADI schemes for pricing American options under the Heston model*."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

import jaxheston as jh

Inputs = tuple[jh.Heston, jh.Market, jh.Option]


def _case(
    kappa: float, eta: float, sigma: float, rho: float, rate: float, maturity: float
) -> Inputs:
    market = jh.Market([90, 100, 110], rate)
    return jh.Heston(0.05, kappa, eta, sigma, rho), market, jh.Option(100.0, maturity)


# Table 1.
CASES = {
    "A": _case(3.0, 0.12, 0.04, 0.6, 0.01, 1.0),
    "B": _case(0.6067, 0.0707, 0.2928, -0.7571, 0.03, 3.0),
    "C": _case(2.5, 0.06, 0.5, -0.1, 0.0507, 0.25),
    "D": _case(0.5, 0.04, 1.0, -0.9, 0.05, 10.0),
    "E": _case(0.3, 0.04, 0.9, -0.5, 0.04, 15.0),
    "F": _case(1.0, 0.09, 1.0, -0.3, 0.03, 5.0),
}


class Row(NamedTuple):
    """One row of MCS-IT prices in a table."""

    label: str
    inputs: Inputs
    method: jh.PDE
    printed: list[float]


def _row_2_or_3(table: int, m: int, printed: list[float]) -> Row:
    model = jh.Heston(0.0625 if table == 2 else 0.25, 5.0, 0.16, 0.9, 0.1)
    inputs = model, jh.Market([8, 9, 10, 11, 12], 0.1), jh.Option(10.0, 0.25)
    return Row(f"Table {table}, m={m}", inputs, jh.PDE.paper(m, m // 2), printed)


def _row_4(steps: int, printed: list[float]) -> Row:
    model = jh.Heston(0.0348, 1.15, 0.0348, 0.39, -0.64)
    inputs = model, jh.Market([90, 100, 110], 0.04), jh.Option(100.0, 0.25)
    return Row(f"Table 4, N={steps}", inputs, jh.PDE.paper(150, steps), printed)


def _row_5(case: str, printed: list[float]) -> Row:
    return Row(f"Table 5, case {case}", CASES[case], jh.PDE.paper(250, 125), printed)


TABLES = [
    _row_2_or_3(2, 50, [2.0001, 1.1088, 0.5209, 0.2152, 0.0836]),
    _row_2_or_3(2, 100, [2.0000, 1.1083, 0.5206, 0.2146, 0.0830]),
    _row_2_or_3(2, 150, [2.0000, 1.1081, 0.5204, 0.2143, 0.0827]),
    _row_2_or_3(3, 50, [2.0793, 1.3342, 0.7963, 0.4488, 0.2438]),
    _row_2_or_3(3, 100, [2.0789, 1.3340, 0.7963, 0.4487, 0.2435]),
    _row_2_or_3(3, 150, [2.0788, 1.3339, 0.7962, 0.4486, 0.2433]),
    _row_4(20, [9.9984, 3.2121, 0.9301]),
    _row_4(40, [10.0015, 3.2125, 0.9304]),
    _row_4(60, [10.0039, 3.2126, 0.9305]),
    _row_5("A", [16.9245, 11.9442, 8.2270]),
    _row_5("B", [16.0470, 12.4326, 9.8746]),
    _row_5("C", [10.4054, 3.9235, 1.1784]),
    _row_5("D", [10.9554, 8.6273, 7.4999]),
    _row_5("E", [12.8442, 9.8116, 8.4312]),
    _row_5("F", [18.9325, 15.6696, 13.2838]),
]


@jax.jit
def mesh_values(
    model: jh.Heston, market: jh.Market, option: jh.Option, method: jh.PDE
) -> tuple[Array, Array, Array]:
    """The meshes and the prices. Under `jit`, the unused exercise boundary is not computed."""
    solution = jh.solve(model, market, option, method)
    return solution.s, solution.v, solution.values


_references: dict[str, tuple[np.ndarray, ...]] = {}


def temporal_error(inputs: Inputs, method: jh.PDE, reference: jh.PDE) -> float:
    """Equation 5.1: the largest gap to the reference over the region of interest."""
    key = repr((inputs, reference))
    if key not in _references:
        _references[key] = jax.device_get(mesh_values(*inputs, reference))
    s, v, exact = _references[key]
    region = np.ix_(abs(s / inputs[2].strike - 1) < 0.5, (v > 0) & (v < 1))
    return float(abs(np.asarray(mesh_values(*inputs, method)[2]) - exact)[region].max())
