"""What only a process of its own can show: its start, its end, forks and a second device."""

import os
import subprocess
import sys

import pytest

START = """
import atexit, multiprocessing, threading
import jax, jaxheston as jh
jax.config.update("jax_enable_x64", True)
inputs = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1), jh.Option(10.0, [0.25, 3.0])
def show():
    print(f"{jh.price(*inputs).tolist()[0]:.2f}", flush=True)
"""


def run(program, **environment):
    command = [sys.executable, "-c", program]
    environment = os.environ | environment
    return subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=250, env=environment
    )


def test_importing_writes_nothing(tmp_path):
    run("import jaxheston, calibration", JAXHESTON_CACHE=str(tmp_path / "a"), HOME=str(tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_chain_is_priced_after_the_main_thread_has_ended():
    late = "threading.Thread(target=lambda: (threading.main_thread().join(), show())).start()"
    assert run(f"{START}atexit.register(show); {late}").stdout.split() == ["0.52"] * 2


def test_a_later_process_loads_the_program():
    run(f"{START}show()")
    done = run(f"{START}show()", JAX_LOG_COMPILES="1")
    assert done.stdout.split() == ["0.52"]
    assert "Compiling" not in done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_process_is_told_to_spawn():
    fork = "multiprocessing.get_context('fork').Process(target=show).start()"
    assert "get_context('spawn')" in run(f"{START}show(); {fork}").stderr


@pytest.mark.slow
def test_results_stay_on_the_device_of_the_inputs(tmp_path):
    program = f"""{START}
model, market, chain = jax.device_put(inputs, jax.devices()[1])
european = jh.Option(chain.strike, chain.maturity, exercise="european")
results = (
    jh.price(*inputs[:2], european, jh.Fourier()),
    jh.price(model, market, chain, jh.PDE.fast()),
    jh.greeks(model, market, european, jh.Fourier(), which="delta"),
    jh.implied_vol(0.5, market, european),
    jax.grad(lambda x: jh.price(x, market, european, jh.Fourier())[0])(model),
)
print(*{{x.device.id for x in jax.tree.leaves(results)}}, f"{{results[1][0]:.2f}}")
"""
    for _ in "compiled", "loaded":
        done = run(program, JAX_NUM_CPU_DEVICES="2", JAXHESTON_CACHE=str(tmp_path))
        assert (done.stdout.split(), done.stderr) == (["1", "0.52"], "")
