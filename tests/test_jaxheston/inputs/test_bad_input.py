import dataclasses
import re
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxheston as jh

GOOD = jh.Heston(0.04, 2.0, 0.04, 0.5, -0.5), jh.Market(100.0, 0.05), jh.Option(100.0, 1.0)
PAPER = jh.PDE.paper()


def price(method=None, **changes):
    inputs = [
        dataclasses.replace(x, **{k: v for k, v in changes.items() if k in vars(x)}) for x in GOOD
    ]
    return jh.price(*inputs, method or jh.PDE.fast())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"v0": -0.04}, "v0 must be finite and at least 0, but is -0.04"),
        ({"rho": 1.5}, "rho must be between -1 and 1, but is 1.5"),
        ({"rate": np.nan}, "rate must be a finite number, but is nan"),
        ({"strike": [90, 0]}, "strike must be finite and above 0, but is 0.0 at index 1"),
        ({"spot": "100"}, "spot must be a number"),
        ({"rate": None}, "rate must be a number"),
        ({"spot": jh.Curve([1], [1])}, "spot must be a number"),
        ({"strike": [1, 2], "maturity": [1, 2, 3]}, "strike (2,), maturity (3,)"),
        ({"kappa": [1, 2]}, "use jax.vmap"),
        ({"kind": "Put"}, "'put' or 'call', but is 'Put'"),
        ({"kind": ["put", "cal"]}, "'put' or 'call', but is 'cal' at index 1"),
        ({"kind": [1, 0]}, "'put' or 'call', but is 1.0 at index 0"),
        ({"kind": ["put"] * 3, "strike": [1, 2]}, "strike (2,), maturity (), kind (3,)"),
        ({"exercise": "bermudan"}, "Bermudan(times)"),
        ({"cap": 120.0}, "cap must be below the strike, but is 120.0"),
        ({"cap": 80.0, "kind": "call"}, "American put"),
        ({"barrier": 120.0}, "barrier must be a Barrier"),
        ({"barrier": jh.Barrier()}, "needs a lower level, an upper one, or both"),
        ({"barrier": jh.Barrier([80, 130], 120)}, "below barrier.upper, but is 130.0 at index 1"),
        ({"barrier": jh.Barrier(-80.0)}, "barrier.lower must be finite and above 0"),
        ({"barrier": jh.Barrier(80.0, knock="up")}, "knock must be 'out' or 'in'"),
        ({"barrier": jh.Barrier(80.0, knock=["in", "out"])}, "one for the whole chain"),
        ({"barrier": jh.Barrier(80.0, rebate=-1)}, "barrier.rebate must be finite and at least 0"),
        ({"barrier": jh.Barrier(80.0, rebate=None)}, "barrier.rebate must be a number"),
        ({"barrier": jh.Barrier(80.0, times=[])}, "barrier.times must hold a date"),
        ({"barrier": jh.Barrier(80.0, times=["2025-01-17"])}, "in years from today, not a date"),
        ({"barrier": jh.Barrier([70, 80]), "strike": [1, 2, 3]}, "kind (), lower (2,)"),
        ({"barrier": jh.Barrier(upper=120.0), "cap": 80.0}, "both a cap and a barrier"),
        ({"barrier": jh.Barrier(80.0), "method": PAPER}, "PDE.paper cannot price a barrier"),
        ({"barrier": jh.Barrier(80.0), "method": jh.Fourier()}, "Fourier() cannot price a barrier"),
        ({"rate": jh.Curve([2, 1], [0.1, 0.1])}, "rate.times must be increasing"),
        ({"dividends": jh.Dividends([1, 2], [1])}, "2 times and 1 values"),
        ({"dividends": jh.Dividends([1], [-1])}, "dividends.amounts must be finite and at least 0"),
        ({"dividends": jh.Dividends(np.ones(5000), np.ones(5000))}, "at most 1000"),
        ({"dividends": [(0.5, 1.0)]}, "Dividends(times, amounts)"),
        ({"method": "fast"}, "method must be a PDE"),
        ({"method": jh.Fourier()}, "exercise='european'"),
        ({"method": jh.PDE("adi")}, "scheme must be one of"),
        ({"method": jh.PDE(steps=0)}, "steps must be an integer of at least 1"),
        ({"method": jh.PDE(theta=0.1)}, "theta must be between"),
        ({"method": jh.PDE(spot_nodes=10**6)}, "to fit in memory"),
        ({"method": jh.PDE("be", variance_nodes=1000)}, "to fit in memory"),
        ({"method": PAPER, "v0": 6.0}, "v0 must be at most 5 for PDE.paper"),
        ({"method": PAPER, "spot": 2000.0}, "spot must be at most 14 strikes"),
        ({"method": PAPER, "kind": "call"}, "PDE.paper covers"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_message_names_the_cause(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        price(**changes)


def test_lists_integers_and_pandas_columns():
    expected = price(strike=np.array([90.0, 100.0]))
    for strikes in [90, 100], (90, 100.0), pd.Series([90, 100], index=[7, 3]), np.array([90, 100]):
        np.testing.assert_array_equal(price(strike=strikes, spot=100, kappa=2), expected)
    assert price(strike=[]).shape == (0,)
    assert jax.tree.leaves(jh.Heston(0.04, 2, 0.04, 1, 0))[1].is_integer()


def test_importing_is_light_and_changes_no_setting():
    program = (
        "import sys, jax; before = dict(jax.config.values); import jaxheston;"
        "assert not {'pandas', 'optax', 'typer', 'matplotlib'} & set(sys.modules);"
        "import calibration; assert before.items() <= jax.config.values.items();"
        "assert not {'typer', 'rich', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
