"""From quotes to a fit."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Literal

import jax
import numpy as np
import optax
import pandas as pd

import jaxheston as jh
from calibration import _financing, _progress, _settings
from calibration._carry.implied import TYPICAL_RATE
from calibration._market import screening
from calibration._market.black import Black
from calibration._readers.quotes import Quotes
from calibration._result.assemble import assemble
from calibration._result.fit import Fit, checking_terms
from calibration._search import stand_in
from calibration._search.minimise import require_suitable
from calibration._search.objective import FREEDOM, Evaluation, Objective, padded
from calibration._search.penalties import penalty
from calibration._search.search import search
from calibration._search.space import build_space
from calibration._search.starts import from_quotes, scattered
from calibration._search.terms import Exercise, Terms, method_for
from calibration._search.trees import with_floats
from calibration._search.unknowns import Family
from calibration._search.weights import WEIGHTINGS, VolatilityGaps, weigh
from jaxheston._door import idle_dates, prepare, suspicions

_DEFAULT_METHOD = jh.PDE()
_KINDS = {"put": ("put",), "call": ("call",), "both": ("put", "call")}
Limits = tuple[float | None, float | None]


def calibrate(
    quotes: Quotes,
    rate: float | jh.Curve | None = None,
    *,
    dividend_yield: float | jh.Curve | Literal["fit", "implied"] | None = None,
    dividends: _settings.DividendsLike | None = None,
    initial: _settings.Initial | None = None,
    fixed: Mapping[str, float] | Collection[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    feller: bool = False,
    method: jh.PDE | jh.Fourier = _DEFAULT_METHOD,
    optimizer: optax.GradientTransformation | None = None,
    weights: Literal["spread", "price", "vega", "vol"] = "spread",
    loss: Literal["robust", "squared"] = "robust",
    screen: bool = True,
    kind: Literal["put", "call", "both"] | None = None,
    moneyness: Limits | None = None,
    maturities: Limits | None = None,
    starts: int = 1,
    max_steps: int | None = None,
    progress: Callable[[int, float], None] | None = None,
    exercise: Exercise | None = None,
    jumps: bool = False,
    clock: bool = False,
    piecewise: bool = False,
) -> Fit:
    """Fits the Heston model to option quotes, in float64.

    Args:
        quotes: From `read_quotes`.
        rate: A continuous rate or a `Curve`. Without it, pairs of puts and calls imply one.
        dividend_yield: Likewise; `"fit"` to fit a flat one; or `"implied"` to take the spot and a
            curve from the pairs. By default it is zero with a rate, and implied without.
        dividends: A `Dividends`, or pairs of ex-dividend date and amount.
        initial: A model, some values by name, or an earlier fit or its file. What is left
            out is estimated from the quotes. Values outside the bounds move onto them.
        fixed: Values by name to hold, or names to hold at their `initial` values. In a
            `Piecewise`, `"sigma"` names every piece and `"sigma[0]"` the first.
        bounds: `(low, high)` by name.
        feller: Whether to keep `sigma^2 <= 2 kappa theta`.
        method: The pricing method. European quotes without cash dividends always get `Fourier`.
        optimizer: An optax optimiser, which gets the solver's own gradient at every step. The
            default is Levenberg-Marquardt, on a cheap stand-in that the solver corrects.
        weights: Whether errors count in spreads, in price, in vegas or in Black volatility.
        loss: `"robust"` discounts quotes far from the rest.
        screen: `False` fits every live contract of the chosen kind that has a price.
        kind: Which options to fit. By default the puts, or both kinds if no rate is given.
        moneyness: The range of strike over spot. Screening defaults to `(0.5, 1.5)`.
        maturities: The range in years. Screening defaults to seven days or more.
        starts: How many starting points to try. The best result is kept.
        max_steps: For each start: 200 by default, or 1000 with an `optimizer` or an extension.
        progress: Called after each solve, with the steps so far and the best point's RMSE. By
            default, a long fit shows those on a terminal or in a notebook.
        exercise: `"american"` or `"european"`. By default what the source shows, else American.
        jumps: Whether to fit a `Bates` model.
        clock: Whether to fit a `Clocked` one, with a speed between each two expiries.
        piecewise: Whether `sigma` and `rho` change in up to five steps.
    """
    _settings.require_quotes(quotes)
    exercise = exercise or quotes.exercise or "american"
    _settings.require_choice("exercise", exercise, ("american", "european"))
    _settings.require_choice("weights", weights, WEIGHTINGS)
    _settings.require_choice("loss", loss, FREEDOM)
    kind = kind or ("put" if rate is not None else "both")
    _settings.require_choice("kind", kind, _KINDS)
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be like optax.adam(0.05), but is {optimizer!r}")
    if optimizer is not None:
        require_suitable(optimizer)
    for name, flag in ("jumps", jumps), ("clock", clock), ("piecewise", piecewise):
        _settings.require_flag(name, flag)
    max_steps = (
        (1000 if optimizer or jumps or clock or piecewise else 200)
        if max_steps is None
        else max_steps
    )
    _settings.require_count("starts", starts)
    _settings.require_count("max_steps", max_steps)
    anything = 0.0, math.inf
    ranges = (
        _settings.as_range("moneyness", moneyness, screening.MONEYNESS if screen else anything),
        _settings.as_range("maturities", maturities, screening.MATURITIES if screen else anything),
    )
    yields, income = _settings.as_yields(dividend_yield, has_rate=rate is not None)
    given = _settings.as_market(quotes, TYPICAL_RATE if rate is None else rate, income, dividends)
    chosen = _settings.as_initial(initial)
    held = _settings.as_fixed(fixed, chosen)

    length = max(int(quotes.frame["kind"].isin(_KINDS[kind]).sum()), 2)
    terms = Terms(given, method_for(method, exercise, given), exercise, length)
    financing = _financing.settle(quotes, terms, rate is not None, yields, longest=ranges[1][1])
    terms, market = terms._replace(market=financing.market), financing.market
    frame = _with_prices(quotes.frame, terms)
    limits = screening.Limits(_KINDS[kind], *ranges, screen, needs_volatility=weights == "vol")
    if market.spot != quotes.spot:
        limits = limits._replace(spot_doubt=1e-3)
    frame["reason"] = screening.reasons(frame, market, exercise, limits)
    used = frame[frame["reason"] == ""]
    _require_plausible_spot(frame, market.spot)
    _require_enough(frame, 1)
    family = Family.for_expiries(used["maturity"].to_numpy(), bool(jumps), clock, piecewise)
    held, bounds = family.by_element(held), family.by_element(bounds or {})
    space = build_space(*family.describe(yields == "fit"), held, bounds, feller)
    _require_enough(frame, int(space.free.sum()))

    black = Black(used, market)
    weight, warnings = weigh(used, weights, black, market.spot)
    warnings += suspicions(None, given)
    if market.dividends is not None:
        warnings += idle_dates("dividend", market.dividends.times, used["maturity"].max())
    start = from_quotes(used, black) | {"dividend_yield": market.dividend_yield}
    start = family.by_element(start | chosen)
    first = family.model(with_floats(space.tree(np.array([start[name] for name in space.names]))))

    def report(steps: int, at: Evaluation) -> None:
        errors = at.prices[: len(used)] - used["price"].to_numpy(float)
        show(steps, float(np.sqrt(np.mean(errors**2))))

    with jax.enable_x64(True), _progress.shown(progress) as show:
        prepare(first, market, terms.option(used), terms.method)
        # These compile while the stand-in does, so that `Fit.save` need not wait for the second.
        for each in terms, checking_terms(terms):
            each.compile_ahead(first)
        objective = Objective(
            space,
            stand_in.european(family, black, len(space.names)),
            market.spot,
            padded(used["price"].to_numpy(float)),
            padded(weight),
            FREEDOM[loss],
            VolatilityGaps.of(used, black) if weights == "vol" else None,
            penalty(family, space, black.maturity),
        )
        points = scattered(space.locate(start), space, starts)
        found = search(objective, used, terms, points, bool(chosen), optimizer, max_steps, report)
    _, estimates, doubts, suspect = financing
    return assemble(
        quotes, frame, found, objective, terms, estimates, suspect, [*doubts, *warnings]
    )


def _with_prices(frame: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A copy, in which quotes that are volatilities have the prices that they stand for."""
    frame = frame.copy()
    if (
        "volatility" in frame
        and (rows := (frame["volatility"] > 0) & (frame["maturity"] > 0)).any()
    ):
        volatility = frame["volatility"][rows].to_numpy(float)
        if isinstance(terms.method, jh.Fourier):
            frame.loc[rows, "price"] = Black(frame[rows], terms.market).price(volatility)
        else:
            flat = jh.Heston(v0=volatility**2, kappa=0.0, theta=0.0, sigma=0.0, rho=0.0)
            frame.loc[rows, "price"] = terms._replace(length=1).prices(flat, frame[rows])
    return frame


def _require_plausible_spot(frame: pd.DataFrame, spot: float) -> None:
    """Says why next to nothing is left, if the spot is the reason."""
    strikes = frame["strike"].quantile([0.05, 0.5, 0.95]).to_numpy()
    if (frame["reason"] == "").mean() < 0.1 and not strikes[0] / 2 < spot < 2 * strikes[2]:
        raise ValueError(
            f"the spot is {spot:g}, but the strikes are around {strikes[1]:g}: is it off by a "
            "factor of ten or a hundred? Pass the right one with --spot (spot=)"
        )


def _require_enough(frame: pd.DataFrame, free: int) -> None:
    counts = frame["reason"].value_counts()
    if (used := counts.pop("") if "" in counts else 0) < max(free, 1):
        why = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        raise ValueError(
            f"too few quotes: {used}"
            + (f" to fit {free} parameters" if used else "")
            + (f" (left out: {why})" if why else "")
        )
