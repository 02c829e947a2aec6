"""`calibrate`, and what its keywords mean."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Literal

import optax

import jaxheston as jh
from calibration._api import keywords
from calibration._api.pipeline import fit_quotes
from calibration._api.previous import as_previous
from calibration._api.progress import shown
from calibration._market.given import DividendsLike, as_given
from calibration._quotes.quotes import Exercise, Quotes
from calibration._quotes.terms import method_for
from calibration._result.fit import Fit
from calibration._search.loss.objective import FREEDOM
from calibration._search.loss.weights import WEIGHTINGS
from calibration._search.parameters.family import Extensions
from calibration._search.routes.recipe import Recipe
from jaxheston._internal import Model, enable_x64

_DEFAULT_METHOD = jh.PDE()
Interval = tuple[float | None, float | None]


def calibrate(
    quotes: Quotes,
    rate: float | jh.Curve | None = None,
    *,
    dividend_yield: float | jh.Curve | Literal["fit", "implied"] | None = None,
    dividends: DividendsLike | None = None,
    initial: keywords.Initial | None = None,
    fixed: Mapping[str, float] | Collection[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    feller: bool = False,
    method: jh.PDE | jh.Fourier = _DEFAULT_METHOD,
    optimizer: optax.GradientTransformation | None = None,
    weights: Literal["spread", "price", "vega", "vol"] = "spread",
    loss: Literal["robust", "squared"] = "robust",
    screen: bool = True,
    kind: Literal["put", "call", "both"] | None = None,
    moneyness: Interval | None = None,
    maturities: Interval | None = None,
    starts: int = 1,
    max_steps: int | None = None,
    progress: Callable[[int, float], None] | bool | None = None,
    exercise: Exercise | None = None,
    jumps: bool = False,
    clock: bool = False,
    piecewise: bool = False,
    preset: Literal["full", "tight"] | None = None,
    previous: Fit | str | os.PathLike[str] | None = None,
    futures: bool = False,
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
            default is Levenberg-Marquardt, on a cheap surrogate that the solver corrects.
        weights: Whether errors count in spreads, in price, in vegas or in Black volatility.
        loss: `"robust"` discounts quotes far from the rest.
        screen: `False` fits every live contract of the chosen kind that has a price.
        kind: Which to fit. By default the puts, if there are any; with no rate, both kinds.
        moneyness: The range of strike over spot. Screening defaults to `(0.5, 1.5)`, or to
            the nearest strikes if that holds too few.
        maturities: The range in years. Screening defaults to seven days or more, if there are any.
        starts: How many starting points to try. The best result is kept.
        max_steps: For each start: 200 by default, or 1000 with an `optimizer` or an extension.
            With `previous`, the fresh fit that tests the prior is another start.
        progress: Called after each solve, with the steps so far and the best point's RMSE. By
            default, a long fit shows those on a terminal or in a notebook; `True` shows them
            anywhere, and `False` nowhere.
        exercise: `"american"` or `"european"`. By default what the source shows, else American.
        jumps: Whether to fit a `Bates` model.
        clock: Whether to fit a `Clocked` one, with a speed between each two expiries.
        piecewise: Whether `sigma` and `rho` change in up to five steps.
        preset: `"full"` turns on the last three, and by default fits both kinds with the yield
            implied. `"tight"` also has three kinds of jumps, whose rates step, and finer steps.
        previous: An earlier day's fit, or its file. The fit starts from it, rolled to the quotes'
            date, and moves from it only as far as the quotes ask.
        futures: Whether each expiry is on a future of its own, which the source or its pairs give.
    """
    keywords.require_quotes(quotes)
    exercise = exercise or quotes.exercise or "american"
    keywords.require_choice("exercise", exercise, ("american", "european"))
    keywords.require_choice("weights", weights, WEIGHTINGS)
    keywords.require_choice("loss", loss, FREEDOM)
    switches = {"jumps": jumps, "clock": clock, "piecewise": piecewise}
    filled = keywords.with_preset(
        preset, kind=kind or None, dividend_yield=dividend_yield, **switches
    )
    extensions = Extensions(**{x: bool(filled[x]) for x in switches}, tight=preset == "tight")
    keywords.check_futures(futures, dividend_yield, dividends)
    given = as_given(quotes, rate, 0.0 if futures else filled["dividend_yield"], dividends)
    chosen = keywords.for_kinds(keywords.as_initial(initial), several=extensions.tight)
    # An earlier fit's values were found, not typed, so they hold no unit errors.
    typed = [chosen] if isinstance(initial, Mapping | Model) else []
    typed += [dict(fixed)] if isinstance(fixed, Mapping) else []
    last = as_previous(previous)
    settings = keywords.Settings(
        given=given,
        exercise=exercise,
        method=method_for(method, exercise, given.market),
        wanted=keywords.as_wanted(filled["kind"], moneyness, maturities, screen),
        extensions=extensions,
        initial=chosen,
        recipe=Recipe(
            weights,
            loss,
            keywords.as_fixed(fixed, chosen),
            bounds or {},
            bool(feller),
            fits_yield=given.yields == "fit",
        ),
        strategy=keywords.as_strategy(optimizer, starts, max_steps, any(extensions), bool(chosen)),
        unit_errors=keywords.likely_unit_errors(given.market, *typed),
        previous=last and last.rolled_to(quotes, futures),
        futures=bool(futures),
    )
    for text in settings.unit_errors:
        warnings.warn(text, jh.AccuracyWarning, stacklevel=2)
    with enable_x64(True), shown(progress) as show:
        return fit_quotes(quotes, settings, show)
