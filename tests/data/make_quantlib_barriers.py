"""Writes quantlib_barriers.json: `python -m tests.data.make_quantlib_barriers`."""

import json

from tests import quantlib, reference

BASE = {"model": [0.06, 2.0, 0.05, 0.5, -0.6], "spot": 100.0, "rate": 0.04, "maturity": 1.0}
BASE |= {"dividend_yield": 0.0, "exercise": "european", "knock": "out"}
BASE |= {"dividends": [[73 / 365, 2.0], [255 / 365, 3.0]]}
CASES = [
    {"kind": "call", "strike": 95.0, "lower": 85.0, "rebate": 2.0},
    {"kind": "put", "strike": 105.0, "lower": 75.0, "rebate": 0.0},
    {"kind": "call", "strike": 95.0, "upper": 130.0, "rebate": 0.0},
    {"kind": "put", "strike": 100.0, "upper": 115.0, "rebate": 1.0},
]


def priced(case):
    """Three grids remove the errors of the first and the second order."""
    row = BASE | case
    coarse, middle, fine = (
        quantlib.finite_differences(*reference.inputs(row), (200 * n, 200 * n, 20 * n))
        for n in (1, 2, 4)
    )
    price = (8 * fine - 6 * middle + coarse) / 3
    return row | {"price": price, "uncertainty": abs(price - (2 * fine - middle))}


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(priced(case)) for case in CASES)
    (reference.DATA / "quantlib_barriers.json").write_text(f"[\n{lines}\n]\n")
