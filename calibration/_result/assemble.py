"""From a minimum to a fit, with all that should be known of it."""

import numpy as np
import pandas as pd

from calibration._market.settle import Settled
from calibration._quotes.black import Black, spots_of
from calibration._quotes.quotes import Quotes
from calibration._quotes.screening import OTHER_KIND
from calibration._quotes.terms import Terms
from calibration._result import trust
from calibration._result.blame import likely_cause
from calibration._result.fit import Fit
from calibration._result.saved import typed
from calibration._search.loss.objective import Objective
from calibration._search.optimisers.minimise import Minimum
from calibration._search.parameters.family import market_at
from calibration._search.parameters.space import with_floats
from calibration._search.routes.recipe import Recipe
from calibration._search.routes.surrogate import Surrogate
from jaxheston._internal import Code, code_of, flag, tolerance_of


def assemble(
    quotes: Quotes,
    frame: pd.DataFrame,
    found: Minimum,
    objective: Objective[Surrogate],
    terms: Terms,
    settled: Settled,
    warnings: list[str],
    recipe: Recipe,
) -> Fit:
    """`frame` holds every row, with its `reason`."""
    space, family, at = objective.space, objective.pricer.family, found.best
    unknowns = with_floats(space.unknowns(at.parameters))
    model, market = family.model(unknowns), market_at(unknowns, terms.market)

    is_used = frame["reason"] == ""
    rest = ~is_used & (frame["reason"] != OTHER_KIND) & (frame["maturity"] > 0)
    rest &= spots_of(frame, market) > 0
    prices, outliers = np.full(len(frame), np.nan), np.zeros(len(frame), bool)
    prices[is_used] = at.prices[: is_used.sum()]
    if rest.any():
        prices[rest] = terms._replace(market=market).prices(model, frame[rest])
    frame = frame.drop(columns="reason").assign(
        model_price=prices, used=is_used, reason=frame["reason"]
    )
    used = frame[is_used]
    outliers[is_used] = trust.outliers(used, objective.weights[: len(used)], market.spot)

    covariance, from_ticks = trust.covariances(at, objective)
    stderr = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = pd.DataFrame(covariance / np.outer(stderr, stderr), space.names, space.names)
    stopped = f"the fit did not converge in {found.steps} steps; these are the best values so far"
    warnings = [
        *([] if found.converged else [stopped]),
        *quotes.notes,
        *warnings,
        *trust.parameter_warnings(
            at, space, stderr, np.sqrt(np.diag(from_ticks)), used["maturity"].nunique()
        ),
    ]
    if (tolerance := tolerance_of(terms.method)) is not None:
        worst = np.max(terms._replace(market=market).errors(model, used) / used["strike"])
        if worst > tolerance:
            warnings.append(
                f"the tolerance is {tolerance:g} of the strike, but on the finest grid for it the "
                f"error of some prices is estimated at {worst:.1e}"
            )
    if misfit := trust.misfit(used):
        suspect = (
            "futures" if Code.SEVERAL_FUTURES in map(code_of, quotes.notes) else settled.suspect
        )
        cause = likely_cause(at, objective, Black(used, market), suspect)
        is_full = family.jumps and family.clock is not None
        can_do_more = used["maturity"].nunique() >= 3 and not is_full and suspect != "futures"
        advice = (
            f". {flag('full')} (jumps=True, clock=True, piecewise=True) may do better" * can_do_more
        )
        warnings.append(f"poor fit: {misfit}. The likely cause is {cause}{advice}")
    if count := outliers.sum():
        warnings.append(
            f"{count} of the quotes used {'lies' if count == 1 else 'lie'} far from the model: "
            "stale, or beyond its reach"
        )
    errors = with_floats(space.unknowns(stderr))
    return Fit(
        model=model,
        market=market,
        converged=found.converged and settled.converged,
        rmse=float(np.sqrt(np.mean((used["model_price"] - used["price"]) ** 2))),
        stderr=family.model(errors),
        dividend_yield_stderr=errors.get("dividend_yield", 0.0),
        correlation=correlation.loc[space.free, space.free],
        frame=typed(frame.assign(outlier=outliers)),
        warnings=tuple(map(str, warnings)),
        steps=found.steps,
        method=terms.method,
        date=quotes.date,
        ticker=quotes.ticker,
        exercise=terms.exercise,
        _implied=settled.estimates,
        _notes=tuple(str(x) for x in quotes.notes if code_of(x) is not Code.SEVERAL_FUTURES),
        _recipe=recipe.spelt_out(space),
    )
