"""The accuracy table: `python -m benchmarks.accuracy`. Errors are fractions of the strike."""

import jax
import numpy as np

import jaxheston as jh
from jaxheston._inputs.methods import PRESETS
from tests import reference

FINEST = jh.PDE(spot_nodes=900, variance_nodes=80, steps=(256, 1024))


def simulated(count: int) -> list[tuple[jh.Heston, jh.Market, jh.Option]]:
    """Market-like models, each with 41 spots across two deviations and 6 maturities."""
    random, chains = np.random.default_rng(2), []
    for _ in range(count):
        v0, kappa, theta = np.exp(random.uniform(*np.log([(0.012, 0.3, 0.02), (0.55, 6, 0.36)])))
        model = jh.Heston(v0, kappa, theta, random.uniform(0.1, 1.5), random.uniform(-0.9, 0.3))
        maturities = random.uniform(0.25, 3) * np.geomspace(1, 0.08, 6)[:, None]
        spots = np.exp(np.sqrt((v0 + theta) / 2 * maturities) * np.linspace(-2, 2, 41))
        market = jh.Market(spots, random.uniform(0, 0.075), max(random.uniform(-0.035, 0.035), 0))
        chains.append((model, market, jh.Option(1.0, maturities)))
    return chains


def in_float32(*arguments: object) -> jax.Array:
    return jh.price(*jax.tree.map(np.float32, arguments))


def show(label: str, errors: np.ndarray) -> None:
    median, high, worst = np.quantile(errors, [0.5, 0.99, 1])
    print(f"  {label:34} median {median:.1e}  99% {high:.1e}  worst {worst:.1e}", flush=True)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    puts, cases = reference.table("market_puts"), reference.table("paper_cases_converged")
    chain, inputs = reference.amd_chain()
    chains = simulated(60)
    converged = np.array([jh.price(*x, FINEST) for x in chains])
    for name, method in PRESETS.items():
        print(name)
        for precision, price in ("float64", jh.price), ("float32", in_float32):
            alone = (np.array(reference.each(price, puts, method)) - puts["price"]) / puts["strike"]
            together = (np.array(price(*inputs, method)) - chain["price"]) / chain["strike"]
            show(f"reference puts, {precision}", abs(np.concatenate([alone, together])))
        show(
            "the paper's cases",
            abs(np.array(reference.each(jh.price, cases, method)) - cases["price"]) / 100,
        )
        show(
            "simulated chains, own finest grid",
            abs(np.array([jh.price(*x, method) for x in chains]) - converged),
        )


if __name__ == "__main__":
    main()
