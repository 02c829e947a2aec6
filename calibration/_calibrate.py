"""From quotes to a fit."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Literal

import jax
import numpy as np
import optax
import pandas as pd

import jaxheston as jh
from calibration import _settings
from calibration._market import screening
from calibration._market.black import Black
from calibration._readers.quotes import Quotes
from calibration._result import trust
from calibration._result.fit import Fit, typed
from calibration._search import pricing
from calibration._search.minimise import DEFAULT_OPTIMIZER, Minimum, minimise
from calibration._search.objective import (
    FREEDOM,
    Evaluation,
    Objective,
    stored_evaluate,
)
from calibration._search.space import build_space
from calibration._search.starts import from_quotes, scattered
from calibration._search.trees import with_floats
from calibration._search.unknowns import SolverPricer, describe
from calibration._search.weights import WEIGHTINGS, weigh
from jaxheston._door import idle_dates, prepare, refined, solves_by_expiry

_DEFAULT_METHOD = jh.PDE()
_KINDS = {"put": ("put",), "call": ("call",), "both": ("put", "call")}
Limits = tuple[float | None, float | None]


def calibrate(
    quotes: Quotes,
    rate: float | jh.Curve | None = None,
    *,
    dividend_yield: float | jh.Curve | Literal["fit"] = 0.0,
    dividends: _settings.DividendsLike | None = None,
    initial: _settings.Initial | None = None,
    fixed: Mapping[str, float] | Collection[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    feller: bool = False,
    method: jh.PDE = _DEFAULT_METHOD,
    optimizer: optax.GradientTransformation | None = None,
    weights: Literal["spread", "price", "vega"] = "spread",
    loss: Literal["robust", "squared"] = "robust",
    screen: bool = True,
    kind: Literal["put", "call", "both"] = "put",
    moneyness: Limits | None = None,
    maturities: Limits | None = None,
    starts: int = 1,
    max_steps: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """Fits the Heston model to American option quotes, in float64.

    Args:
        quotes: From `read_quotes`.
        rate: A continuous rate or a `Curve`. Required.
        dividend_yield: Likewise, or `"fit"` to fit a flat one.
        dividends: A `Dividends`, or pairs of ex-dividend date and amount.
        initial: A `Heston`, some values by name, or an earlier fit or its file. What is left
            out is estimated from the quotes. Values outside the bounds move onto them.
        fixed: Values by name to hold, or names to hold at their `initial` values.
        bounds: `(low, high)` by name.
        feller: Whether to keep `sigma^2 <= 2 kappa theta`.
        method: The pricing method.
        optimizer: Any optax optimiser. The default is Levenberg-Marquardt.
        weights: Whether errors count in spreads, in price or in volatility.
        loss: `"robust"` discounts quotes far from the rest.
        screen: `False` fits every live contract of the chosen kind that has a price.
        kind: Which options to fit.
        moneyness: The range of strike over spot. Screening defaults to `(0.5, 1.5)`.
        maturities: The range in years. Screening defaults to seven days or more.
        starts: How many starting points to try. The best result is kept.
        max_steps: For each start: 200 by default, or 1000 with an `optimizer`.
        progress: Called after each pricing with their count and the best point's RMSE.
    """
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes must come from read_quotes, but is a {type(quotes).__name__}")
    _settings.require_choice("weights", weights, WEIGHTINGS)
    _settings.require_choice("loss", loss, FREEDOM)
    _settings.require_choice("kind", kind, _KINDS)
    if not isinstance(method, jh.PDE):
        raise ValueError(f"method must be a PDE, since the quotes are American, but is {method!r}")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be like optax.adam(0.05), but is {optimizer!r}")
    max_steps = (1000 if optimizer else 200) if max_steps is None else max_steps
    _settings.require_count("starts", starts)
    _settings.require_count("max_steps", max_steps)
    fit_yield = isinstance(dividend_yield, str) and dividend_yield == "fit"
    market = _settings.as_market(quotes, rate, 0.0 if fit_yield else dividend_yield, dividends)
    chosen = _settings.as_initial(initial)
    space = build_space(
        *describe(fit_yield), _settings.as_fixed(fixed, chosen), bounds or {}, feller
    )

    anything = 0.0, math.inf
    reason = screening.reasons(
        quotes.frame,
        quotes.spot,
        _KINDS[kind],
        _settings.as_range("moneyness", moneyness, (0.5, 1.5) if screen else anything),
        _settings.as_range("maturities", maturities, (7 / 365, math.inf) if screen else anything),
        screen,
    )
    frame = quotes.frame.assign(model_price=np.nan, used=reason == "", reason=reason, outlier=False)
    used = frame[frame["used"]]
    _require_enough(frame, int(space.free.sum()))

    black, book = Black(used, market), pricing.make_book(used)
    weight, warnings = weigh(used, weights, black, quotes.spot)
    if market.dividends is not None:
        warnings += idle_dates("dividend", market.dividends.times, used["maturity"].max())
    pricer = SolverPricer(pricing.padded_market(market), book.options, method)
    objective = Objective(
        space,
        pricer,
        market.spot,
        book.spread_out(used["price"].to_numpy(float)),
        book.spread_out(weight),
        FREEDOM[loss],
    )
    start = from_quotes(used, black) | chosen
    points = scattered(space.locate(start), space, starts)
    first_model = with_floats(space.tree(np.array([start[name] for name in space.names]))).model
    with jax.enable_x64(True):
        for option in book.options:
            prepare(first_model, market, option, method)
        if not solves_by_expiry(market):
            # `Fit.pricing_error` will want this, and it can compile while the search runs.
            finer = pricer.market, book.options[0], refined(method)
            pricing.price.prepare(first_model, *finer)
        found = _search(objective, points, optimizer or DEFAULT_OPTIMIZER, max_steps, progress)
        model, market = with_floats(space.tree(found.best.parameters)).inputs(market)
        frame.loc[frame["used"], "model_price"] = np.asarray(found.best.prices)[book.slots]
        rest = ~frame["used"] & frame["kind"].isin(_KINDS[kind]) & (frame["maturity"] > 0)
        if rest.any():
            frame.loc[rest, "model_price"] = _price_unused(frame[rest], found.best, objective)
    frame.loc[frame["used"], "outlier"] = trust.outliers(frame[frame["used"]], weight, quotes.spot)
    return _assemble(quotes, model, market, typed(frame), found, objective, warnings)


def _require_enough(frame: pd.DataFrame, free: int) -> None:
    if frame["used"].sum() < max(free, 1):
        counts = frame["reason"][~frame["used"]].value_counts()
        why = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        raise ValueError(
            f"too few quotes: {frame['used'].sum()} to fit {free} parameters"
            + (f" (left out: {why})" if why else "")
        )


def _search(
    objective: Objective[SolverPricer],
    points: list[np.ndarray],
    optimizer: optax.GradientTransformation,
    max_steps: int,
    progress: Callable[[int, float], None] | None,
) -> Minimum:
    """The best of the minima from all the starting points."""
    pricings = itertools.count(1)

    def report(at: Evaluation) -> None:
        if progress is not None:
            errors = (at.prices - objective.quotes)[objective.weights > 0]
            progress(next(pricings), float(np.sqrt(np.mean(errors**2))))

    def best_from(
        points: list[np.ndarray], objective: Objective[SolverPricer], steps: int
    ) -> Minimum:
        found = [minimise(objective, x, optimizer, steps, report) for x in points]
        best = min(found, key=lambda minimum: minimum.best.value)
        return best._replace(steps=sum(minimum.steps for minimum in found))

    pricer, coarse = objective.pricer, jh.PDE.fast()
    if not solves_by_expiry(pricer.market) or pricer.method.spot_nodes <= coarse.spot_nodes:
        return best_from(points, objective, max_steps)
    # Here a pricing costs more than a compilation, so most of the way is gone on a coarse grid.
    rough = best_from(points, objective._replace(pricer=pricer._replace(method=coarse)), max_steps)
    final = best_from([np.asarray(rough.best.x)], objective, max_steps if rough.converged else 0)
    return final._replace(steps=rough.steps + final.steps)


def _price_unused(
    frame: pd.DataFrame, at: Evaluation, objective: Objective[SolverPricer]
) -> np.ndarray:
    pricer = objective.pricer
    sizes = [len(option.strike) for option in pricer.options]
    book = pricing.make_book(frame, smallest=min(sizes))
    if solves_by_expiry(pricer.market) or book.size != sum(sizes):
        model, market = objective.space.tree(at.parameters).inputs(pricer.market)
        return pricing.for_rows(pricing.price, model, market, frame, pricer.method)
    # The objective computes more than is needed, but it is compiled already.
    objective = objective._replace(pricer=pricer._replace(options=book.options))
    return np.asarray(stored_evaluate(at.x, objective).prices)[book.slots]


def _assemble(
    quotes: Quotes,
    model: jh.Heston,
    market: jh.Market,
    frame: pd.DataFrame,
    found: Minimum,
    objective: Objective[SolverPricer],
    warnings: list[str],
) -> Fit:
    used, space = frame[frame["used"]], objective.space
    covariance, from_ticks = trust.covariances(found.best, objective)
    stderr = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = pd.DataFrame(covariance / np.outer(stderr, stderr), space.names, space.names)
    doubt = np.maximum(stderr, np.sqrt(np.diag(from_ticks)))
    stopped = f"the fit did not converge in {found.steps} steps; these are the best values so far"
    warnings = [
        *([] if found.converged else [stopped]),
        *quotes.notes,
        *warnings,
        *trust.parameter_warnings(found.best, space, doubt, used["maturity"].nunique()),
        *trust.misfit_warnings(used),
    ]
    errors = with_floats(space.tree(stderr))
    return Fit(
        model=model,
        market=market,
        converged=found.converged,
        rmse=float(np.sqrt(np.mean((used["model_price"] - used["price"]) ** 2))),
        stderr=errors.model,
        dividend_yield_stderr=errors.dividend_yield or 0.0,
        correlation=correlation.loc[space.free, space.free],
        frame=frame,
        warnings=tuple(warnings),
        steps=found.steps,
        method=objective.pricer.method,
        date=quotes.date,
        ticker=quotes.ticker,
    )
