import subprocess
import sys

import jax
import pytest
from jax import export

import jaxheston as jh

INPUTS = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1), jh.Option(10.0, 0.25)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_only_the_cpu_gets_the_hint(platform):
    module = export.export(jax.jit(jh.price), platforms=[platform])(*INPUTS).mlir_module()
    assert ("xla_cpu_small_call" in module) == (platform == "cpu")


@pytest.mark.slow
def test_without_the_internals_it_warns_and_prices():
    program = f"""
import jax.interpreters.ad
del jax.interpreters.ad.deflinear2
from jaxheston import *
print(price(*{INPUTS}))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "slower" in done.stderr
    assert float(done.stdout) == pytest.approx(0.52, abs=1e-3)
