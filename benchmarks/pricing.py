"""Warm prices, implied volatilities and derivatives."""

import itertools
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import calibration
import jaxheston as jh
from benchmarks import cases, peer
from benchmarks.peer import AT_THE_MONEY, CHAIN, MARKET, MODEL, OPTIONS, Row, ms, worst
from benchmarks.timing import PEAK, process, seconds
from calibration._quotes import screening
from tests import quantlib, reference

FEW = "delta", "gamma", "vega", "theta"
LOOSE = jh.PDE(tolerance=1e-4)


def flat_market() -> Iterator[Row]:
    methods = {"PDE()": jh.PDE(), "PDE.fast()": jh.PDE.fast(), "tolerance 1e-4": LOOSE}
    chains = {name: partial(jh.price, MODEL, MARKET, OPTIONS, x) for name, x in methods.items()}
    chains["under jit"] = partial(jax.jit(jh.price), MODEL, MARKET, OPTIONS)
    *times, theirs = seconds(*chains.values(), peer.quantlib_pass)
    their_error = worst(peer.quantlib_pass(), AT_THE_MONEY["price"], 105)
    for (name, price), ours in zip(chains.items(), times, strict=True):
        errors = f"{worst(price(), CHAIN['price'], CHAIN['strike'])} / {their_error}"
        work = f"AMD chain, {name}, against a pass"
        yield Row(work, f"{theirs / ours:.0f}x", ms(ours, theirs), errors)

    one, strike = (MODEL, MARKET, cases.ONE_PUT), cases.ONE_PUT.strike
    (expected,) = AT_THE_MONEY["price"][
        np.isclose(AT_THE_MONEY["maturity"], cases.ONE_PUT.maturity)
    ]
    same_grid = (100, 100, 50), ql.FdmSchemeDesc.ModifiedCraigSneyd()
    sized = jh.PDE(spot_nodes=100, variance_nodes=50, steps=100)
    for name, price, grid in (
        ("PDE()", jh.price, ()),
        ("under jit", jax.jit(jh.price), ()),
        ("PDE.fine()", partial(jh.price, method=jh.PDE.fine()), ()),
        ("both on 100x50x100", partial(jh.price, method=sized), same_grid),
    ):
        rivals = partial(price, *one), partial(quantlib.finite_differences, *one, *grid)
        ours, theirs = seconds(*rivals, rounds=15)
        errors = " / ".join(worst(rival(), expected, strike) for rival in rivals)
        yield Row(f"One option, {name}", f"{theirs / ours:.1f}x", ms(ours, theirs), errors)


def jumps() -> Iterator[Row]:
    row = reference.rows("extended_puts")[0]
    bates, market, chain = reference.extended_inputs(row)
    option, expected = jh.Option(chain.strike[3], chain.maturity), row["american"][3]
    plain = jh.Heston(*row["model"])
    rivals = [partial(f, bates, market, option) for f in (jh.price, quantlib.finite_differences)]
    ours, theirs, heston = seconds(*rivals, partial(jh.price, plain, market, option))
    errors = " / ".join(worst(rival(), expected, option.strike) for rival in rivals)
    yield Row("One Bates option", f"{theirs / ours:.0f}x", ms(ours, theirs), errors)
    yield Row("The same, beside our Heston", f"{ours / heston:.2f}", ms(ours, heston))
    rate, mean, std = row["jumps"]
    kinds = jh.Bates(*row["model"], (rate / 3,) * 3, (1.5 * mean, mean, -mean / 4), (std,) * 3)
    three, one = seconds(partial(jh.price, kinds, market, option), rivals[0], rounds=15)
    yield Row("Three kinds of jumps, beside one", f"{three / one:.2f}", ms(three, one))


def barriers() -> Iterator[Row]:
    """One-year European options. Errors are from `PDE.fine()`."""
    contracts = [("call", "Up", 130.0), ("call", "Down", 85.0), ("put", "Down", 75.0)]
    for (kind, side, level), knock in itertools.product(contracts, ("out", "in")):
        inputs = cases.with_barrier(kind, side, level, knock)
        rivals = [partial(f, *inputs) for f in (jh.price, quantlib.finite_differences)]
        if knock == "out":
            knock_out = rivals[0]
        ours, theirs, out = seconds(*rivals, knock_out, rounds=9)
        errors = " / ".join(worst(x(), jh.price(*inputs, jh.PDE.fine()), 100) for x in rivals)
        yield Row(f"{side}-and-{knock} {kind}", f"{theirs / ours:.0f}x", ms(ours, theirs), errors)
        if knock == "out":
            quickly = partial(jh.price, *inputs, jh.PDE.fast())
            ours, theirs = seconds(quickly, rivals[1], rounds=9)
            errors = worst(quickly(), jh.price(*inputs, jh.PDE.fine()), 100)
            yield Row("The same, PDE.fast()", f"{theirs / ours:.0f}x", ms(ours, theirs), errors)
        else:
            yield Row("The same, beside our knock-out", f"{ours / out:.2f}", ms(ours, out))
    many = partial(jh.price, inputs[0], jh.Market(np.linspace(80, 120, 500), 0.04, 0.01), inputs[2])
    ours, one = seconds(many, rivals[0])
    yield Row("The last at 500 spots, beside one", f"{ours / one:.2f}", ms(ours, one))


def implied_volatilities() -> Iterator[Row]:
    invert = partial(jh.implied_vol, CHAIN["price"], MARKET, OPTIONS)
    found = np.asarray(invert())
    rows = CHAIN.assign(volatility=found)[np.isfinite(found)]

    def reprice(*scheme: object) -> list[float]:
        return [
            quantlib.american(x.volatility, MARKET, jh.Option(x.strike, x.maturity), *scheme)
            for x in rows.itertuples()
        ]

    once = partial(reprice, ql.QdFpAmericanEngine.accurateScheme())
    ours, theirs, a_pass = seconds(invert, once, peer.quantlib_pass, rounds=5)
    exact = reprice()
    errors = " / ".join(worst(x, exact, rows["strike"]) for x in (rows["price"], once()))
    ratio = f"{ours / a_pass:.3f} pass"
    yield Row("AMD implied_vol, beside a QdFp pricing", ratio, ms(ours, theirs), errors)


def real_markets(folder: Path) -> Iterator[Row]:
    frame = calibration.read_quotes(folder / "cboe_SPY_2023-09-14.csv").frame
    flat = jh.Market(cases.SPY_SPOT, cases.SPY_RATE)
    puts = frame[screening.reasons(frame, flat, "american", screening.Selection(("put",))) == ""]
    chain, at_the_money = jh.Option(puts["strike"], puts["maturity"]), puts["strike"] == 450
    for name, market, method in (
        ("dividends", cases.SPY_PAYING, jh.PDE()),
        ("the same at 1e-4", cases.SPY_PAYING, LOOSE),
        ("a curve", cases.SPY_ON_A_CURVE, jh.PDE()),
    ):
        price = partial(jh.price, cases.SPY_MODEL, market, chain, method=method)
        ours, theirs = seconds(price, peer.quantlib_pass, rounds=5)
        fine = np.asarray(price(method=jh.PDE.fine()))
        rival = [
            quantlib.finite_differences(cases.SPY_MODEL, market, jh.Option(450.0, maturity))
            for maturity in puts["maturity"][at_the_money]
        ]
        errors = f"{worst(price(), fine, puts['strike'])} / {worst(rival, fine[at_the_money], 450)}"
        work = f"SPY's {len(puts)} puts, {name}"
        yield Row(work, f"{ours / theirs:.3f} pass", ms(ours, theirs), errors)

    strikes = puts["strike"].to_numpy() + np.linspace(0, 0.9, 10)[:, None]
    inputs = cases.SPY_MODEL, cases.SPY_PAYING
    options = jh.Option(strikes, puts["maturity"]), chain
    larger, plain = seconds(*(partial(jh.price, *inputs, x) for x in options), rounds=5)
    memory = " / ".join(_peak_memory("jh.price", *inputs, x) for x in options)
    yield Row(
        "Ten times the strikes, beside SPY", f"{larger / plain:.2f}", ms(larger, plain), memory
    )


def derivatives() -> Iterator[Row]:
    inputs = MODEL, MARKET, OPTIONS
    for name, function in (
        ("price_with_error for the AMD chain", jh.price_with_error),
        ("greeks for the AMD chain", jh.greeks),
        ("Only delta, gamma, vega and theta", partial(jh.greeks, which=FEW)),
        ("jax.jacfwd in the model", jax.jit(jax.jacfwd(jh.price))),
        ("jax.grad in the model", jax.jit(jax.grad(lambda *x: jh.price(*x).sum()))),
    ):
        ours, price = seconds(partial(function, *inputs), partial(jh.price, *inputs))
        yield Row(name, f"{ours / price:.1f} prices", ms(ours, price))
    large = jh.PDE(spot_nodes=500, variance_nodes=250, steps=125)
    peak = _peak_memory("jax.grad(jh.price)", MODEL, MARKET, jh.Option(105.0, 1.0), large)
    yield Row("Reverse mode on 500x250x125", peak)


def _peak_memory(function: str, *inputs: object) -> str:
    program = (
        "import jax, pickle, sys, jaxheston as jh; jax.config.update('jax_enable_x64', True);"
        f"jax.block_until_ready({function}(*pickle.load(sys.stdin.buffer)))"
    )
    return process([sys.executable, "-c", PEAK + program], inputs)[1].strip() + " MB"
