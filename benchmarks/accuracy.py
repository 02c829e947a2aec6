"""Every error that the docs quote: `python -m benchmarks.accuracy`. All are over the strike."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np

import jaxheston as jh
from jaxheston._cli.flags import GRIDS
from jaxheston._inputs.contracts import may_exercise_early
from jaxheston._inputs.validation import checked
from tests import drawn, reference

FINEST = jh.PDE(spot_nodes=704, variance_nodes=128, steps=(144, 1200))
STATED = {"fast": 1e-3, "default": 1e-4, "fine": 1e-5}
Chain = tuple[jh.Heston, jh.Market, jh.Option]


def each(function: Callable[..., jax.Array], chains: list[Chain]) -> np.ndarray:
    first = function(*chains[0])  # It compiles, which one thread should do.
    with ThreadPoolExecutor(2) as pool:
        return np.array([first, *pool.map(lambda chain: function(*chain), chains[1:])])


def converged(model: jh.Heston, market: jh.Market, option: jh.Option) -> jax.Array:
    """Fourier's price where exercise is worthless, and otherwise that of our finest grid."""
    if np.any(may_exercise_early(*checked(model, market, option)[1:])):
        return jh.price(model, market, option, FINEST)
    return jh.price(model, market, drawn.european(option), jh.Fourier())


def in_float32(*arguments: object) -> jax.Array:
    return jh.price(*jax.tree.map(np.float32, arguments))


def show(label: str, errors: np.ndarray) -> None:
    median, high, worst = np.quantile(abs(np.asarray(errors)), [0.5, 0.99, 1])
    print(f"  {label:46} median {median:.1e}  99% {high:.1e}  worst {worst:.1e}", flush=True)


def count_beyond(stated: float, errors: np.ndarray) -> None:
    beyond = sum(abs(of_chain).max() > stated for of_chain in errors)
    print(f"  {beyond} of {len(errors)} chains have an error above {stated:.0e}")


def against_references(method: jh.PDE) -> Iterator[tuple[str, np.ndarray]]:
    puts, cases = reference.table("market_puts"), reference.table("paper_cases_converged")
    chain, inputs = reference.amd_chain()
    for precision, price in ("float64", jh.price), ("float32", in_float32):
        alone = (np.array(reference.each(price, puts, method)) - puts["price"]) / puts["strike"]
        together = (np.array(price(*inputs, method)) - chain["price"]) / chain["strike"]
        yield f"reference puts, {precision}", np.concatenate([alone, together])
    prices = np.array(reference.each(jh.price, cases, method))
    yield "the paper's cases", (prices - cases["price"]) / cases["strike"]
    hard = reference.rows("hard_cases")
    errors = [(jh.price(*reference.inputs(x), method) - x["price"]) / x["strike"] for x in hard]
    yield "hard cases", np.array(errors)
    errors = []
    for row in reference.rows("barriers") + reference.rows("barriers_published"):
        gaps = abs(jh.price(*reference.inputs(row), method) - np.array(row["prices"]))
        errors += list(np.maximum(gaps - np.array(row["uncertainty"]), 0) / row["strike"])
    yield "barriers, beyond their uncertainty", np.array(errors)


def over_the_range(name: str, chains: list[Chain]) -> None:
    exact = each(converged, chains)
    strikes = np.array([option.strike for _, _, option in chains])
    time_value = exact - np.array([drawn.payoff(market, option) for _, market, option in chains])
    print(name)
    for label, method in GRIDS.items():
        errors = each(partial(jh.price, method=method), chains) - exact
        show(label, errors / strikes)
        count_beyond(STATED[label], errors / strikes)
        shares = (errors / np.maximum(time_value, 1e-4))[time_value > 1e-4]
        show(f"{label}, as a share of a time value above 1e-4", shares)


def extended() -> None:
    rows = reference.rows("extended_puts")
    chains = list(drawn.extended_chains(300, seed=103))
    print("Jumps, clocks and steps")
    for name, method in list(GRIDS.items())[1:]:
        errors = [
            (jh.price(*reference.extended_inputs(x), method) - np.array(x["american"]))
            / np.array(x["strikes"])
            for x in rows
        ]
        show(f"{name}, reference puts", np.array(errors))
    errors = each(jh.price, chains) - each(partial(jh.price, method=jh.PDE.fine()), chains)
    errors /= np.array([option.strike for _, _, option in chains])
    show("default, simulated, from fine", errors)
    count_beyond(STATED["default"], errors)


def far_beyond(count: int) -> None:
    broken, silent = [], 0
    for model, market, option in drawn.far_beyond(count, seed=0):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            size = drawn.arbitrage(option, jh.price(model, market, option))
        if not size <= 1e-4:
            broken.append(size)
            silent += not heard
    print(
        f"Far beyond the range, {len(broken)} of {count} chains hold an arbitrage above 1e-4, "
        f"{silent} with no warning. The largest is {max(broken, default=0):.1e}."
    )


def estimates() -> None:
    """How `price_with_error` stands beside the gap to the fine grid."""
    for name, chains in (
        ("market-like", list(drawn.market_puts(120, seed=7))),
        ("wide", list(drawn.chains(120, seed=8))),
        ("far beyond", list(drawn.far_beyond(250, seed=5))),
    ):
        ratios, warns, false = [], 0, 0
        for inputs in chains:
            price, estimate = map(np.asarray, jh.price_with_error(*inputs))
            error, strike = (
                abs(price - np.asarray(jh.price(*inputs, jh.PDE.fine()))),
                inputs[2].strike,
            )
            # Below this, the fine grid's own error counts.
            ratios += list(error / np.maximum(estimate, 1e-6 * strike))
            with warnings.catch_warnings(record=True, action="always") as heard:
                jh.price(*inputs)
            warns += (warned := any("stated error" in str(x.message) for x in heard))
            false += warned and np.max(error / strike) < STATED["default"] / 2
        show(f"error over its estimate, {name}", np.array(ratios))
        print(
            f"  {warns} of {len(chains)} warn, {false} of them while within half the stated error"
        )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jh.AccuracyWarning)
    over_the_range("Simulated, one maturity each", list(drawn.chains(300, seed=100)))
    over_the_range("Simulated, four each", list(drawn.chains(50, 101, [1, 0.6, 0.3, 0.1])))
    over_the_range("Simulated, rho below -0.85", list(drawn.strongly_correlated(300, seed=104)))
    for name, method in GRIDS.items():
        print(name)
        for label, errors in against_references(method):
            show(label, errors)
    estimates()
    far_beyond(2000)
    extended()


if __name__ == "__main__":
    main()
