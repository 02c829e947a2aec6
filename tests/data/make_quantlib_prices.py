"""Writes `quantlib_prices.json`: `python -m tests.data.make_quantlib_prices`.

QuantLib's early exercise is first order in time, so its prices on 600 by 80 nodes are
extrapolated from 400 and 800 steps.
"""

import json

from tests import quantlib
from tests.reference import DATA, inputs

QUARTERLY = [[days / 365, 1.0] for days in (30, 121, 212, 303, 395, 486)]
RISING = {"times": [73 / 365, 146 / 365, 1.0, 2.0], "zero_rates": [0.01, 0.03, 0.05, 0.055]}
FALLING = {"times": [73 / 365, 1.0], "zero_rates": [0.06, 0.02]}
MONTHLY = [days / 365 for days in range(30, 365, 30)]
COARSE = {"model": [0.04, 2.5, 0.04, 0.66, -0.8], "strike": [100.0]}
CASES = [
    {"kind": "put", "dividends": QUARTERLY},
    {"kind": "call", "dividends": QUARTERLY},
    {"kind": "put", "dividends": QUARTERLY, "maturity": 500 / 365},
    {"kind": "call", "dividends": [[1 / 365, 3.0], [182 / 365, 8.0]]},
    {"kind": "call", "dividends": QUARTERLY, "exercise": "european"},
    {"kind": "put", "rate": RISING, "dividend_yield": FALLING},
    {"kind": "call", "rate": RISING, "dividend_yield": FALLING},
    {"kind": "put", "rate": FALLING, "dividend_yield": RISING, "maturity": 500 / 365},
    {"kind": "put", "exercise": MONTHLY},
    {"kind": "call", "exercise": MONTHLY, "dividend_yield": 0.08},
    {"kind": "put", "exercise": MONTHLY, "dividends": QUARTERLY[1:], "rate": RISING},
    # The two coarse rows of published.json.
    COARSE,
    COARSE | {"dividends": [[184 / 365, 5.0]]},
]
DEFAULTS = {"model": [0.06, 1.5, 0.08, 0.6, -0.6], "spot": 100.0, "maturity": 1.0, "rate": 0.05}

lines = []
for case in CASES:
    row = DEFAULTS | {"dividend_yield": 0.0, "strike": [80.0, 100.0, 125.0]} | case | {"price": []}
    for strike in row["strike"]:
        contract = inputs(row | {"strike": strike})
        coarse, fine = (quantlib.finite_differences(*contract, (n, 600, 80)) for n in (400, 800))
        row["price"].append(round(2 * fine - coarse, 5))
    lines.append(json.dumps(row))
(DATA / "quantlib_prices.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
