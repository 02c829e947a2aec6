"""Simulated chains over a wide range of models and markets."""

import dataclasses

import numpy as np

import jaxheston as jh

# From 8 standard deviations below the spot to 5 above, and densest where exercise begins.
DEVIATIONS = np.concatenate(
    [np.linspace(-8, -2.2, 20), np.linspace(-2, 2, 61), np.linspace(2.1, 5, 20)]
)


def log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def model_and_maturity(random):
    """Like the rows of `wide_models.csv`, with more of the long maturities, which are harder."""
    v0, kappa = log_uniform(random, 0.005, 1), log_uniform(random, 0.3, 40)
    theta = np.clip(v0 * log_uniform(random, 0.25, 4), 0.01, 1)
    scale = max(1, random.uniform(1.5, 3) * v0**0.5, (kappa / 4) ** 0.5)
    sigma = min(scale * log_uniform(random, 0.3, 2.6), 6)
    maturity = log_uniform(random, random.choice([7 / 365, 0.5]), 3)
    return jh.Heston(v0, kappa, theta, sigma, random.uniform(-0.95, 0.5)), maturity


def strikes(model, maturity, deviations=DEVIATIONS):
    """For a spot of one, and within a tenth and three times it."""
    memory = -np.expm1(-model.kappa * maturity) / model.kappa
    variance = model.v0 * memory + model.theta * (maturity - memory)
    return np.clip(np.exp(deviations * np.sqrt(variance)), 0.1, 3)


def chains(count, seed, fractions=1.0):
    """American puts or calls, at these fractions of each maturity."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        model, maturity = model_and_maturity(random)
        maturity = maturity * np.asarray(fractions)[..., None]
        income = random.choice([0, random.uniform(-0.1, 0.3)], p=[0.25, 0.75])
        option = jh.Option(strikes(model, maturity), maturity, str(random.choice(["put", "call"])))
        yield model, jh.Market(1.0, random.uniform(-0.02, 0.1), income), option


def strongly_correlated(count, seed):
    """The hardest corner: a wild variance all but bounds the spot, and gamma peaks at that bound.

    More strikes lie around it, since the peak is narrow enough to fall between the usual ones.
    """
    random = np.random.default_rng([seed, 1])
    for model, market, option in chains(count, seed):
        maturity, rho = option.maturity.item(), max(random.uniform(-0.97, -0.85), -0.95)
        bound = (model.v0 + model.kappa * model.theta * maturity) / model.sigma
        drift = (market.rate - market.dividend_yield) * maturity
        ridge = np.exp(np.linspace(min(drift, 0) - 0.2 * bound, max(drift, 0) + 1.2 * bound, 80))
        strikes = np.append(option.strike, np.clip(ridge, 0.1, 3))
        model = dataclasses.replace(model, rho=rho)
        yield model, market, dataclasses.replace(option, strike=strikes)


def jumps(random):
    """Rare and large, or frequent and small."""
    rate = log_uniform(random, 0.01, 5)
    size = min(1, 0.25 / rate**0.5)
    return rate, size * random.uniform(-1, 0.3), max(0.02, size * log_uniform(random, 0.05, 0.8))


def extended_chains(count, seed, stepped=True):
    """Like what fits produce: jumps and, if `stepped`, a clock with a burst, and steps too."""
    random = np.random.default_rng(seed)
    for plain, market, option in chains(count, seed):
        v0, kappa, theta, sigma, rho = vars(plain).values()
        kappa, sigma, maturity = min(kappa, 8), min(sigma, 3), option.maturity.item()
        if stepped:
            times = [0.08, 0.25, 0.6, 1.2]
            sigma = jh.Piecewise(times, np.minimum(sigma * np.exp(random.normal(0, 0.35, 5)), 3))
            rho = jh.Piecewise(times, np.clip(rho + random.normal(0, 0.2, 5), -0.95, 0.5))
        model = jh.Bates(v0, kappa, theta, sigma, rho, *jumps(random))
        if stepped:
            burst = random.uniform(0, maturity) + np.array([0, 1 / 365])
            times = np.sort([*burst, *random.uniform(0, 1.2 * maturity, 10)])
            speeds = np.exp(random.normal(0, 0.25, 13))
            speeds[np.searchsorted(times, burst[1])] = log_uniform(random, 2, 30)
            model = jh.Clocked(model, jh.Piecewise(times, speeds))
        strikes = np.append(option.strike, np.geomspace(0.3, 2, 27))
        yield model, market, dataclasses.replace(option, strike=strikes)


def tight_chains(count, seed):
    """Like what tight fits produce: a crash, a fall and a rise, whose rates step with sigma."""
    random, times = np.random.default_rng([seed, 3]), [0.03, 0.08, 0.25, 0.6]

    def walk(start, size, most):
        return jh.Piecewise(
            times, np.minimum(start * np.exp(random.normal(0, size, 5).cumsum()), most)
        )

    for _ in range(count):
        theta, maturity = log_uniform(random, 0.008, 0.3), log_uniform(random, 7 / 365, 2.5)
        size, v0 = theta**0.5, theta * log_uniform(random, 0.3, 1.5)
        rho = jh.Piecewise(times, np.clip(random.normal(-0.2, 0.2, 5).cumsum() / 2, -0.9, 0.5))
        rates = walk(0.03, 0.4, 0.2), walk(0.4, 0.6, 5), walk(0.4, 0.9, 20 if size < 0.1 else 5)
        means = (
            random.uniform(-0.7, 0),
            -random.uniform(0.2, 0.5) * size,
            random.uniform(0, 0.5) * size,
        )
        stds = random.uniform(0.2, 0.8), *(max(0.005, x * size) for x in random.uniform(0, 0.5, 2))
        heston = v0, log_uniform(random, 2, 10), theta, walk(2.5 * size, 0.5, 4), rho
        option = jh.Option(
            np.geomspace(0.5, 1.5, 41), maturity, str(random.choice(["put", "call"]))
        )
        yield jh.Bates(*heston, rates, means, stds), jh.Market(1.0, random.uniform(0, 0.06)), option


def european(option):
    return dataclasses.replace(option, exercise="european")


def payoff(market, option):
    sign = np.where(np.asarray(option.kind) == "call", 1, -1)
    return np.maximum(sign * (market.spot - option.strike), 0)


def far_beyond(count, seed):
    """Chains with `kappa` to 50, `sigma` to 8, any `rho`, and a day to ten years."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        v0, theta = log_uniform(random, 0.002, 1), log_uniform(random, 0.002, 1)
        kappa, sigma = log_uniform(random, 0.05, 50), log_uniform(random, 0.05, 8)
        model = jh.Heston(v0, kappa, theta, sigma, random.uniform(-1, 1))
        maturity = log_uniform(random, 1 / 365, 10)
        market = jh.Market(1.0, random.uniform(-0.02, 0.1), random.uniform(-0.1, 0.3))
        kind = str(random.choice(["put", "call"]))
        yield model, market, jh.Option(np.unique(strikes(model, maturity)), maturity, kind)


def arbitrage(option, prices):
    """The most, over the strike, by which prices fail to be monotone and convex in the strike."""
    k, p = option.strike, np.asarray(prices)
    falls = np.diff(p) * (1 if option.kind == "call" else -1) / k[1:]
    worst = falls.max()
    for gap in 1, 3, 9:
        low, middle, high = slice(None, -2 * gap), slice(gap, -gap), slice(2 * gap, None)
        chord = p[low] + (p[high] - p[low]) * (k[middle] - k[low]) / (k[high] - k[low])
        worst = np.max((p[middle] - chord) / k[middle], initial=worst)
    return worst


def market_puts(count, seed):
    """Like the rows of `market_puts.csv`: five American puts on each model, for a spot of one."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        ranges = (0.01, 0.6), (0.3, 6), (0.02, 0.4), (0.1, 1.5), (7 / 360, 3)
        *parameters, maturity = (log_uniform(random, *x) for x in ranges)
        model = jh.Heston(*parameters, random.uniform(-0.9, 0.3))
        income = random.choice([0, random.uniform(0, 0.04)])
        option = jh.Option(strikes(model, maturity, np.array([-2, -1, 0, 0.5, 1])), maturity)
        yield model, jh.Market(1.0, random.uniform(0, 0.08), income), option
