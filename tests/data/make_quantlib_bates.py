"""Writes quantlib_bates.json: `python -m tests.data.make_quantlib_bates`. It takes minutes."""

import json

from tests import quantlib, reference

BASE = {"model": [0.06, 2.0, 0.05, 0.5, -0.6], "spot": 100.0, "rate": 0.04, "maturity": 1.0}
CASH = [[73 / 365, 1.5], [255 / 365, 1.5]]
CASES = [
    {"jumps": [0.5, -0.1, 0.15], "kind": "call", "strike": 95.0, "dividend_yield": 0.08},
    {"jumps": [0.2, -0.3, 0.2], "kind": "call", "strike": 90.0, "dividends": CASH},
    {"jumps": [1.0, 0.05, 0.1], "kind": "put", "strike": 110.0, "dividends": CASH},
]


def priced(case):
    row = BASE | {"dividend_yield": 0.0} | case
    coarse, fine = (
        quantlib.finite_differences(*reference.inputs(row), grid)
        for grid in [(100, 200, 30), (200, 400, 40)]
    )
    return row | {"price": fine, "uncertainty": abs(fine - coarse)}


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(priced(case)) for case in CASES)
    (reference.DATA / "quantlib_bates.json").write_text(f"[\n{lines}\n]\n")
