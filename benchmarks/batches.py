"""`vmap`, beside a `lax.map` of the same function."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import jaxheston as jh
from benchmarks.peer import MARKET, MODEL, Row, ms, worst
from benchmarks.timing import seconds

PUT = jh.Option(105.0, 1.0)


def scattered(inputs: object, count: int) -> object:
    """Copies in which every number is up to 30% off."""
    random = np.random.default_rng(0)
    return jax.tree.map(lambda x: np.multiply.outer(random.uniform(0.7, 1.3, count), x), inputs)


def batches() -> Iterator[Row]:
    by_model = partial(jh.price, market=MARKET, option=PUT)
    by_market = partial(jh.price, MODEL, option=jh.Option([95.0, 115.0], [0.5, 1.0]))
    paying = jh.Market(105.6, 0.052, dividends=jh.Dividends([0.2, 0.45, 0.7], [0.5] * 3))
    for work, function, batch in (
        ("200 models", by_model, scattered(MODEL, 200)),
        ("200 models, grad inside", lambda x: jax.grad(by_model)(x).sigma, scattered(MODEL, 200)),
        ("30 markets with dividends", by_market, scattered(paying, 30)),
    ):
        forms = jax.vmap(function), partial(jax.lax.map, function)
        rivals = [partial(jax.jit(form), batch) for form in forms]
        mapped, looped = seconds(*rivals, rounds=3)
        apart = worst(*(rival() for rival in rivals), PUT.strike)
        yield Row(f"vmap over {work}", f"{mapped / looped:.2f} lax.map", ms(mapped, looped), apart)
    program = jax.jit(jax.vmap(by_model)).lower(scattered(MODEL, 1000)).compile()
    memory = program.memory_analysis().temp_size_in_bytes / 1e6
    yield Row("Working memory, vmap over 1000 models", f"{memory:.1f} MB")
