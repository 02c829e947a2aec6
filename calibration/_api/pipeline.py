"""From quotes to a fit: settles the market, screens the quotes, searches, and assembles."""

import dataclasses

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._api.keywords import Settings, for_kinds
from calibration._api.progress import Progress
from calibration._market.futures import settle_futures
from calibration._market.settle import settle
from calibration._quotes import defaults, screening
from calibration._quotes.black import Black, spots_of
from calibration._quotes.quotes import Quotes
from calibration._quotes.terms import Terms
from calibration._quotes.unmarked import with_adjusted_marked
from calibration._result.assemble import assemble
from calibration._result.fit import Fit
from calibration._search.loss.objective import Evaluation
from calibration._search.loss.penalties import typical_jumps
from calibration._search.parameters.family import Family, family_for
from calibration._search.parameters.space import with_floats
from calibration._search.routes.corrections import Prices
from calibration._search.routes.recipe import european_loss
from calibration._search.routes.search import search
from calibration._search.routes.starts import from_quotes
from calibration._search.routes.steady import prior_about, steadily
from jaxheston._internal import Code, code_of, fields_of, idle_dates, named

_HINTS = {
    f". To fit puts and calls together, pass {named('kind', 'both')}": [screening.OTHER_KIND],
    ". moneyness is strike over spot, and maturities are in years": list(screening.OUT_OF_RANGE),
}


def fit_quotes(quotes: Quotes, settings: Settings, show: Progress) -> Fit:
    wanted, given = settings.wanted, settings.given
    quotes = quotes if settings.futures else with_adjusted_marked(quotes)
    kinds, notes = (
        (wanted.kinds, []) if wanted.kinds else defaults.kinds(quotes.frame, given.has_rate)
    )
    length = max(int(quotes.frame["kind"].isin(kinds).sum()), 2)
    # Settling prices plain Heston on a curve of yields. A fit that does too shares its program.
    has_curve = given.yields == "implied" or isinstance(given.market.dividend_yield, jh.Curve)
    shares = not any(settings.extensions) and (has_curve or given.market.dividends is not None)
    terms = Terms(given.market, settings.method, settings.exercise, length, errors_follow=shares)
    if settings.futures:
        frame, settled = settle_futures(quotes, given, terms)
        others = tuple(
            x for x in quotes.notes if code_of(x) not in (Code.SEVERAL_FUTURES, Code.NO_SPOT)
        )
        quotes = dataclasses.replace(quotes, frame=frame, notes=others)
    else:
        settled = settle(quotes, given, terms, (wanted.maturities or screening.MATURITIES)[1])
    terms = terms._replace(market=(market := settled.market), errors_follow=True)
    frame, more = _screened(quotes, terms, kinds, settings)
    used = frame[frame["reason"] == ""]

    black = Black(used, market)
    family, left_out = family_for(used["maturity"].to_numpy(), settings.extensions)
    objective, warnings = european_loss(used, market, family, settings.recipe)
    space = objective.space
    _require_enough(frame, int(space.free.sum()))
    quotes = dataclasses.replace(quotes, notes=(*quotes.notes, *notes, *more, *left_out))
    warnings = [*settled.warnings, *warnings, *settings.unit_errors]
    if market.dividends is not None:
        warnings += idle_dates("dividend", market.dividends.times, used["maturity"].max())

    start = from_quotes(used, black) | {"dividend_yield": market.dividend_yield}
    start = family.by_element(start | typical_jumps(family, start["theta"]))
    start |= family.by_element(settings.initial)
    first = family.model(
        with_floats(space.unknowns(np.array([start[name] for name in space.names])))
    )
    terms.check(first, used)
    terms.compile_ahead(first, used)  # While the surrogate compiles.

    def report(steps: int, at: Evaluation) -> None:
        errors = at.prices[: len(used)] - used["price"].to_numpy(float)
        show(steps, float(np.sqrt(np.mean(errors**2))))

    x, recipe = space.locate(start), settings.recipe
    if settings.previous is None:
        found = search(objective, used, terms, x, settings.strategy, report)
    else:
        model, days, misfit = settings.previous
        before = Family.of(model)
        is_same = (before.jumps, len(before.kinds)) == (family.jumps, len(family.kinds))
        last = family.by_element(for_kinds(fields_of(model), several=bool(family.kinds)))
        found, prior = steadily(
            Prices(objective, used, terms),
            prior_about(last, days, space),
            space.locate(start | last | family.by_element(settings.initial)),
            misfit if is_same else None,
            x,
            settings.strategy,
            report,
        )
        recipe = recipe._replace(prior=prior)
        note = _on_the_prior(prior is not None, days, is_same)
        quotes = dataclasses.replace(quotes, notes=(*quotes.notes, note))
    return assemble(quotes, frame, found, objective, terms, settled, warnings, recipe)


def _on_the_prior(is_held: bool, days: int, is_same_model: bool) -> str:
    age = {0: "earlier that day", 1: "the day before"}.get(days, f"{days} days before")
    if not is_same_model:
        age += ", which has another model"
    if is_held:
        return f"A prior keeps the parameters near those of the fit from {age}."
    return f"The quotes ask for parameters far from the fit from {age}, so no prior holds this one."


def _screened(
    quotes: Quotes, terms: Terms, kinds: tuple[str, ...], settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """Every row, with the `reason` why it is left out, and any notes on the ranges."""
    frame, wanted, spot = _with_prices(quotes.frame, terms), settings.wanted, terms.market.spot
    of_kind = frame[frame["kind"].isin(kinds)]
    strikes, notes = (
        (wanted.moneyness, [])
        if wanted.moneyness
        else defaults.moneyness(of_kind, spots_of(of_kind, terms.market))
    )
    times, more = (wanted.maturities, []) if wanted.maturities else defaults.maturities(of_kind)
    selection = screening.Selection(
        kinds, strikes, times, wanted.screen, settings.recipe.weights == "vol"
    )
    # A given spot that the pairs merely failed to refute is no surer than theirs.
    if spot != quotes.spot or settings.given.yields == "implied" or settings.futures:
        selection = selection._replace(spot_error=1e-3)
    frame["reason"] = screening.reasons(frame, terms.market, terms.exercise, selection)
    _require_plausible_spot(frame, terms.market.spot)
    _require_enough(frame, 1)
    return frame, notes + more


def _with_prices(frame: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A copy, in which quotes that are volatilities have the prices that they stand for."""
    frame = frame.copy()
    if (
        "volatility" in frame
        and (
            rows := (frame["volatility"] > 0)
            & (frame["maturity"] > 0)
            & (spots_of(frame, terms.market) > 0)
        ).any()
    ):
        volatility = frame["volatility"][rows].to_numpy(float)
        if not terms.has_grid:
            frame.loc[rows, "price"] = Black(frame[rows], terms.market).price(volatility)
        else:
            flat = jh.Heston(v0=volatility**2, kappa=0.0, theta=0.0, sigma=0.0, rho=0.0)
            frame.loc[rows, "price"] = Terms(*terms[:3], length=1).prices(flat, frame[rows])
    return frame


def _require_plausible_spot(frame: pd.DataFrame, spot: float) -> None:
    """Says why next to nothing is left, if the spot is the reason."""
    strikes = frame["strike"].quantile([0.05, 0.5, 0.95]).to_numpy()
    if (frame["reason"] == "").mean() < 0.1 and not strikes[0] / 2 < spot < 2 * strikes[2]:
        raise ValueError(
            f"the spot is {spot:g}, but the strikes are around {strikes[1]:g}: is it off by a "
            f"factor of ten or a hundred? Pass the right one with {named('spot')}"
        )


def _require_enough(frame: pd.DataFrame, free: int) -> None:
    counts = frame["reason"].value_counts()
    if (used := counts.pop("") if "" in counts else 0) < max(free, 1):
        why = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        raise ValueError(
            f"too few quotes: {used}"
            + (f" to fit {free} parameters" if used else "")
            + (f" (left out: {why})" if why else "")
            + "".join(text for text, reasons in _HINTS.items() if counts.index.isin(reasons).any())
        )
