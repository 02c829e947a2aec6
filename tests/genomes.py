"""Every input, to far beyond what markets give, as a point of the unit cube.

A search moves about in it. A family fixes what a compiled program cannot vary. Within it, any
feature may be switched off.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

import jaxheston as jh
from jaxheston._chain.screen import LIMITS

GENES, POINTS = 120, 384
HOUR = 1 / 8760


class Family(NamedTuple):
    jumps: bool = False
    stepped: bool = False  # A clock, and steps in every parameter.
    dated: bool = False  # Curves, and cash dividends.
    exercise: str = "american"
    maturities: tuple = (1.0,)
    kinds: int = 0  # Of jumps. Unless it is mild, their rates step.
    barrier: str = ""  # How it knocks, its levels, and whether it is "monitored" on dates.
    is_mild: bool = False  # Whether it keeps to about what the screen vouches for.


FAMILIES = {
    "plain": Family(),
    "maturities": Family(maturities=(1.0, 0.6, 0.3, 0.17)),
    "jumps": Family(jumps=True),
    "steps": Family(stepped=True),
    "dividends": Family(dated=True),
    "european": Family(dated=True, exercise="european"),
    "bermudan": Family(dated=True, exercise="bermudan"),
    "everything": Family(jumps=True, stepped=True, dated=True),
    "everything bermudan": Family(jumps=True, stepped=True, dated=True, exercise="bermudan"),
    "kinds": Family(jumps=True, stepped=True, kinds=3),
}
BARRIERS = {
    "up and out": Family(exercise="european", barrier="out upper"),
    "down and out": Family(barrier="out lower"),
    "double in": Family(barrier="in lower upper"),
    "monitored out": Family(exercise="european", barrier="out lower upper monitored"),
    "out with jumps": Family(jumps=True, barrier="out lower upper"),
    "out with dividends": Family(dated=True, barrier="out lower upper"),
    "monitored in": Family(dated=True, exercise="bermudan", barrier="in upper monitored"),
    "in with everything": Family(jumps=True, stepped=True, dated=True, barrier="in lower"),
}
FAMILIES |= BARRIERS
FAMILIES |= {
    "mild": Family(maturities=(1.0, 0.6, 0.3, 0.17), is_mild=True),
    "mild jumps": Family(jumps=True, is_mild=True),
    "mild kinds": Family(jumps=True, kinds=3, is_mild=True),
    "mild dividends": Family(dated=True, is_mild=True),
    "mild out": Family(exercise="european", barrier="out lower upper", is_mild=True),
    "mild in": Family(exercise="european", barrier="in lower upper", is_mild=True),
}


class _Genes:
    def __init__(self, genome):
        self.next = iter(genome).__next__

    def between(self, low, high):
        return float(low + (high - low) * self.next())

    def ratio(self, low, high):
        return float(low * (high / low) ** self.next())

    def chance(self, share):
        return self.next() < share

    def date(self, maturity):
        """Anywhere, or within hours of today or of expiry."""
        x = self.between(-1, 2)
        gap = maturity / 2 * (HOUR * 2 / maturity) ** (abs(x - 0.5) - 0.5)
        return maturity * x if 0 < x < 1 else gap if x <= 0 else maturity - gap + HOUR

    def steps(self, level, maturity, move):
        times = np.sort([self.date(maturity), self.date(maturity)]) + np.array([0, HOUR])
        values, flat = [level, move(), move()], self.chance(0.4)
        return jh.Piecewise(times, np.array([level] * 3 if flat else values))


def case(family, genome):
    """A model, a market and options, for a strike of one and spots from a third to ten."""
    genes = _Genes(genome)
    maturity, kind = genes.ratio(0.3 if genes.chance(0.6) else 1 / 365, 3), genes.chance(0.5)
    heston = _mild_heston(genes, maturity, family) if family.is_mild else _heston(genes)
    market = _market(genes, maturity, family)
    dates = [genes.date(maturity) for _ in range(3)]
    exercise = jh.Bermudan(np.array(dates)) if family.exercise == "bermudan" else family.exercise
    option = jh.Option(
        1.0, maturity * np.array(family.maturities), "put" if kind else "call", exercise
    )
    model = _extended(genes, heston, maturity, family)
    # With dates, the highest spot is itself limited.
    highest = genes.ratio(1.5, 10) if family.dated else 10
    if family.barrier:
        highest = min(highest, 3)
        barrier = _barrier(genes, heston, maturity, family.barrier.split())
        barrier = dataclasses.replace(barrier, rebate=barrier.rebate * (not family.is_mild))
        option = dataclasses.replace(option, barrier=barrier)
        if paid := market.dividends:
            amounts = paid.amounts * np.sqrt(min(heston.v0, heston.theta) * maturity) / 5
            market = dataclasses.replace(market, dividends=jh.Dividends(paid.times, amounts))
    return at_all_spots(model, market, option, highest)


def accrued(rate, time):
    return time * (np.interp(time, *vars(rate).values()) if isinstance(rate, jh.Curve) else rate)


def at_all_spots(model, market, option, highest=10):
    """All that can well pay the dividends, and densest at the money."""
    maturities = np.reshape(option.maturity, (-1, 1))
    cash = 0 if market.dividends is None else np.sum(market.dividends.amounts)
    rate, income = (accrued(x, maturities.max()) for x in (market.rate, market.dividend_yield))
    lowest = max(1 / 3, cash / 0.599 * np.exp(max(income - rate, 0)))
    count = POINTS // len(maturities)
    highest = max(highest, lowest)
    deviation = np.sqrt(max(getattr(model, "model", model).v0, 0.04) * maturities.max())
    near = (1 + cash) * np.exp(deviation * np.sinh(np.linspace(-4, 4, count // 2)) / 8)
    if barrier := option.barrier:
        levels = np.array([x for x in (barrier.lower, barrier.upper) if x is not None])
        gaps = deviation * np.sinh(np.linspace(-5, 5, count // 4 // len(levels))) / 40
        near = np.append(near[::2], levels[:, None] * np.exp(gaps))
    spots = np.append(np.geomspace(lowest, highest, count - len(near)), near.clip(lowest, highest))
    option = dataclasses.replace(option, strike=1.0, maturity=maturities)
    return model, dataclasses.replace(market, spot=spots), option


def _barrier(genes, heston, maturity, words):
    deviation = np.sqrt((heston.v0 + heston.theta) / 2 * maturity)
    centre, half = deviation * genes.between(-2, 2), deviation * genes.ratio(0.2, 3)
    half *= max(genes.ratio(0.01, 10), 1)  # Some are far out.
    sides = {"lower": np.exp(centre - half), "upper": np.exp(centre + half)}
    rebate = genes.ratio(0.005, 0.3) * genes.chance(0.5)
    # Even dates, of which the last may fall short of expiry. Those beyond it do not count.
    count, early = round(genes.ratio(1, 24)), max(genes.between(-1, 1), 0)
    times = maturity * (np.arange(1, 25) - 0.99 * early) / count
    levels = {name: x for name, x in sides.items() if name in words}
    times = times if "monitored" in words else None
    return jh.Barrier(**levels, knock=words[0], rebate=rebate, times=times)


def _heston(genes):
    v0, kappa, theta = genes.ratio(0.003, 1), genes.ratio(0.05, 50), genes.ratio(0.003, 1)
    return jh.Heston(v0, kappa, theta, genes.ratio(0.05, 6), genes.between(-0.95, 0.5))


def _mild_heston(genes, maturity, family):
    v0, kappa = genes.ratio(*LIMITS["mean variance"]), genes.ratio(0.05, LIMITS["kappa"][1])
    theta, memory = v0 * genes.ratio(0.1, 10), -np.expm1(-kappa * maturity) / kappa
    variance = (v0 * memory + theta * (maturity - memory)) / maturity
    scaled = genes.between(*LIMITS["scaled sigma" + ", with a barrier" * bool(family.barrier)])
    sigma = 0.999 * scaled * np.sqrt(variance / memory)
    return jh.Heston(v0, kappa, theta, sigma, genes.between(*LIMITS["rho"]))


def _market(genes, maturity, family):
    dated = family.dated

    def rate(low, high):
        level, tilt = genes.between(low, high), genes.between(-0.02, 0.02)
        level, tilt = level * genes.chance(0.8), tilt * genes.chance(0.5)
        pillars = np.clip(level + np.array([-tilt, tilt]), low, high)
        return jh.Curve(maturity * np.array([0.2, 1.0]), pillars) if dated else level

    rates, largest = (rate(-0.02, 0.1), rate(-0.1, 0.3)), (2.0, 0.3, 0.05)
    if family.is_mild:
        rates, largest = (
            (rate(*LIMITS["rate"]), rate(*LIMITS["dividend_yield"])),
            (0.05, 0.02, 0.01),
        )
    times = [genes.date(maturity) for _ in range(3)]
    amounts = [genes.ratio(0.002, most) * genes.chance(0.7) for most in largest]
    paid = jh.Dividends(np.array(times), np.array(amounts))
    return jh.Market(None, *rates, paid if dated else None)


def _extended(genes, heston, maturity, family):
    fields = vars(heston).copy()
    jumps = genes.ratio(0.01, 5), genes.between(-1, 1), genes.ratio(0.02, 0.8)
    if family.is_mild:
        jumps = _mild_kind(genes, 1)
    moves = {
        "kappa": lambda: genes.ratio(0.05, 50),
        "theta": lambda: genes.ratio(0.003, 1),
        "sigma": lambda: genes.ratio(0.05, 6),
        "rho": lambda: genes.between(-0.95, 0.5),
    }
    if family.stepped:
        fields |= {x: genes.steps(fields[x], maturity, move) for x, move in moves.items()}
    if family.kinds:
        kinds = [_kind(genes, maturity, size) for size in (1, 0.3, 0.1)[: family.kinds]]
        if family.is_mild:
            kinds = [_mild_kind(genes, share) for share in (0.6, 0.3, 0.1)]
        jumps = zip(*kinds, strict=True)
    model = jh.Bates(*fields.values(), *jumps) if family.jumps else jh.Heston(**fields)
    speed = genes.steps(1.0, maturity, lambda: genes.ratio(0.1, 30))
    return jh.Clocked(model, speed) if family.stepped else model


def _mild_kind(genes, share):
    rate, mean, std = (genes.between(*LIMITS[x]) for x in ("jump_rate", "jump_mean", "jump_std"))
    return share * rate, mean, std


def _kind(genes, maturity, size):
    def rate():
        return genes.ratio(0.01, min(0.2 / size**2, 5))

    mean, std = size * genes.between(-1, 1), genes.ratio(0.02, 0.8 * size)
    return genes.steps(rate(), maturity, rate), mean, std
