"""Plain calls are padded and shared between threads. None of that may show in a result."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxheston as jh
from jaxheston._jax import threads
from jaxheston._jax.moved import enable_x64
from tests import reference

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05, 0.03)
PAYING = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.2, 0.7], [1.0, 1.5]))
FAST = jh.PDE.fast()


def mixed_chain(size, seed=0):
    random = np.random.default_rng(seed)
    maturities = random.choice([0.0, 0.02, 0.3, 0.31, 1.5], size)
    return jh.Option(
        random.uniform(70, 130, size), maturities, random.choice(["put", "call"], size)
    )


def test_new_lengths_shapes_and_kinds_compile_nothing(caplog):
    method = jh.PDE(spot_nodes=40, variance_nodes=8)
    with jax.log_compiles():
        jh.price(MODEL, MARKET, jh.Option([90, 100], 1.0), method)
        assert "Compiling" in caplog.text
        caplog.clear()
        for size in 5, 41, 521:
            jh.price(MODEL, MARKET, mixed_chain(size), method)
            jh.price(
                MODEL,
                MARKET,
                jh.Option(np.linspace(80, 120, size), [[1], [2]][: 600 // size], "call"),
                method,
            )
            jh.price(MODEL, jh.Market(np.linspace(80, 120, size), 0.0), jh.Option(100, 1), method)
    assert "Compiling" not in caplog.text


def dates(count):
    return np.linspace(0, 1, count + 1)[1:]


def stepped(count, low, high):
    return jh.Piecewise(0.9 * dates(count), np.linspace(low, high, count + 1))


def rich_model(count):
    jumps = (stepped(count, 0.2, 0.5), stepped(count + 1, 1.0, 2.0)), (-0.2, 0.05), (0.1, 0.03)
    model = jh.Bates(0.05, 2.0, 0.07, stepped(count, 0.7, 0.4), stepped(1, -0.7, -0.4), *jumps)
    return jh.Clocked(model, stepped(2 * count, 1.5, 0.8))


def rich_market(count):
    rates = jh.Curve(dates(count), np.linspace(0.03, 0.05, count))
    return jh.Market(100.0, rates, 0.0, jh.Dividends(0.95 * dates(count), [2 / count] * count))


def monitored(count):
    return jh.Option(100.0, 1.0, barrier=jh.Barrier(80.0, times=dates(count)))


TINY, EUROPEAN = jh.PDE(spot_nodes=32, variance_nodes=8), jh.Option(100.0, 1.0, "put", "european")
SCHEDULES = {
    "exercise": (
        52,
        lambda n: (MODEL, MARKET, jh.Option(100, 1, "put", jh.Bermudan(dates(n))), TINY),
    ),
    "monitoring": (52, lambda n: (MODEL, MARKET, monitored(n), TINY)),
    "market": (20, lambda n: (MODEL, rich_market(n), jh.Option(100.0, 1.0), TINY)),
    "model": (12, lambda n: (rich_model(n), MARKET, jh.Option(100.0, 1.0), TINY)),
    "Fourier": (12, lambda n: (rich_model(n), MARKET, EUROPEAN, jh.Fourier())),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEDULES)
def test_a_new_schedule_compiles_nothing_and_its_padding_changes_nothing(name, caplog):
    most, inputs = SCHEDULES[name]
    with jax.log_compiles():
        jh.price(*inputs(1))
        assert "Compiling" in caplog.text
        caplog.clear()
        prices = {count: jh.price(*inputs(count)) for count in (2, 3, 5, most)}
    assert "Compiling" not in caplog.text
    np.testing.assert_allclose(prices[3], jax.jit(jh.price)(*inputs(3)), atol=1e-9)


def test_nothing_is_padded_or_run_under_jit():
    chain = jh.Option(np.linspace(80, 120, 41), 1.0)
    for program in (
        jax.make_jaxpr(jh.price)(MODEL, MARKET, chain),
        jax.make_jaxpr(lambda: jh.price(MODEL, MARKET, chain))(),
    ):
        assert "[41]" in str(program)
        assert "1024" not in str(program)
        assert "scan" in str(program)


@pytest.mark.slow
@pytest.mark.parametrize("market", [MARKET, PAYING], ids=["flat", "dividends"])
def test_any_number_of_threads_gives_the_jitted_prices(market, monkeypatch):
    chain = mixed_chain(700)
    expected = jax.jit(jh.price)(MODEL, market, chain, FAST)
    for cores in 1, 2, 5:
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        np.testing.assert_allclose(jh.price(MODEL, market, chain, FAST), expected, atol=1e-9)


@pytest.mark.slow
def test_other_threads_keep_this_ones_precision(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    chain, inputs = reference.amd_chain()
    with enable_x64(False):
        prices = jh.price(*inputs)
    assert prices.dtype == np.float32
    assert reference.relative_errors(prices, chain).max(skipna=False) <= 1e-4


@pytest.mark.parametrize("market", [MARKET, PAYING], ids=["flat", "dividends"])
def test_a_mixed_chain_is_its_puts_and_its_calls(market):
    chain = mixed_chain(700)
    puts, calls = (
        jh.price(MODEL, market, jh.Option(chain.strike, chain.maturity, kind), FAST)
        for kind in ("put", "call")
    )
    expected = np.where(chain.kind == "call", calls, puts)
    np.testing.assert_allclose(jh.price(MODEL, market, chain, FAST), expected, atol=5e-3)


def test_kinds_come_as_lists_and_columns_and_broadcast():
    kinds = ["put", "call"]
    expected = [jh.greeks(MODEL, MARKET, jh.Option([95, 105], 0.5, x)).delta for x in kinds]
    for kind in kinds, tuple(kinds), np.array(kinds), pd.Series(kinds, dtype="category"):
        delta = jh.greeks(MODEL, MARKET, jh.Option([[95], [105]], 0.5, kind)).delta
        np.testing.assert_allclose(delta.T, expected, atol=1e-12)


@pytest.mark.slow
def test_kinds_can_be_mapped_over_and_a_bad_traced_one_is_nan():
    chain = jh.Option([95.0, 105.0, 100.0], [0.5] * 3, ["put", "call", "Call"])
    prices = jax.vmap(jh.price, (None, None, 0, None))(MODEL, MARKET, chain, FAST)
    expected = jh.price(MODEL, MARKET, jh.Option([95, 105], 0.5, ["put", "call"]), FAST)
    np.testing.assert_allclose(prices, [*expected, np.nan], atol=1e-10)


def test_tasks_may_nest_beyond_the_size_of_the_pool():
    table = threads.in_parallel(lambda i: threads.in_parallel(lambda j: i * j, 20), 20)
    np.testing.assert_array_equal(table, np.outer(range(20), range(20)))
