"""How far a fit can be trusted: standard errors, outliers and warnings."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from calibration._quotes.quotes import is_inside
from calibration._search.loss.objective import Evaluation, Objective, influence
from calibration._search.parameters import feller
from calibration._search.parameters.space import Space
from jaxheston._internal import Key

# As a fraction of the spot: no quote is believed more closely than this, half a cent on 100.
_TICK = 5e-5
_OUTLIER_SCALES = 10
_MOST_LISTED = 5


def covariances(at: Evaluation, objective: Objective) -> tuple[np.ndarray, np.ndarray]:
    """Two covariances of the parameters, zero for the fixed ones.

    The first is the sandwich estimate, which holds even if the weights misjudge the noise. The
    second is what rounding quotes to a tick would cause, which an exact fit would hide.
    """
    used, free = objective.weights > 0, objective.space.free
    weights, errors = np.asarray(at.weights)[used], np.asarray(at.errors)[used]
    slopes = weights[:, None] * at.jacobian[used][:, free]
    first, second = influence((errors / at.scale) ** 2, objective.freedom)

    curvature = (
        slopes.T * np.maximum(second, 0) @ slopes * (second.sum() / np.maximum(second, 0).sum())
    )
    prior = np.zeros_like(curvature)
    if objective.penalty is not None:
        rows = objective.penalty.at(at.parameters, objective.space.geometric, np)[1][:, free]
        prior = float(at.scale) ** 2 * used.sum() * rows.T @ rows
    curvature += prior
    ridge = 1e-14 * np.trace(curvature) + 1e-100
    inverse = np.linalg.inv(curvature + ridge * np.eye(len(curvature)))
    response = slopes @ inverse
    # A quote pulls the fit towards itself, and so understates its own noise.
    leverage = np.clip(np.sum(response * slopes, axis=1) * np.maximum(second, 0), 0, 0.99)

    # What only a penalty settles is known no better than its prior.
    left_open = float(at.scale) ** 2 * inverse @ prior @ inverse

    def covariance(noise: np.ndarray) -> np.ndarray:
        full = np.zeros((len(free), len(free)))
        full[np.ix_(free, free)] = response.T * noise**2 @ response + left_open
        # A parameter that moves no price at all has no response either.
        idle = np.flatnonzero(free)[~slopes.any(axis=0) & ~prior.any(axis=0)]
        full[idle, idle] = np.inf
        return full

    tick = weights * _TICK * objective.spot
    return covariance(first * errors / np.sqrt(1 - leverage)), covariance(first * tick)


def outliers(frame: pd.DataFrame, weights: np.ndarray, spot: float) -> np.ndarray:
    """The quotes that lie far beyond both the typical error and their own spread."""
    errors = abs(frame["model_price"] - frame["price"]).to_numpy()
    typical = 1.4826 * np.median(weights * errors)
    spread = np.nan_to_num((frame["ask"] - frame["bid"]).to_numpy())
    return (weights * errors > _OUTLIER_SCALES * typical) & (errors > spread + 2e-3 * spot)


def parameter_warnings(
    at: Evaluation, space: Space, stderr: np.ndarray, from_ticks: np.ndarray, expiries: int
) -> Iterator[str]:
    """`from_ticks` is the error in each parameter that rounding the quotes would cause."""
    std = np.maximum(stderr, from_ticks)
    values = dict(zip(space.names, at.parameters.tolist(), strict=True))
    open_pieces, on_bounds = [], {}
    for i, (name, value) in enumerate(values.items()):
        if not space.free[i]:
            continue
        for side, bound in ("lower", space.lower[i]), ("upper", space.upper[i]):
            if math.isclose(value, bound, rel_tol=1e-3, abs_tol=1e-7):
                on_bounds[name] = f"{name} sits on its {side} bound, {bound:g}"
        tolerable = space.tolerance[i] or value / 2
        if name == "kappa" and expiries == 1:
            yield "one expiry cannot determine kappa, or tell v0 from theta; fix kappa"
        elif space.keys[i] != Key(space.keys[i].field) and not std[i] <= tolerable:
            open_pieces.append(name)
        elif not stderr[i] <= tolerable:
            yield f"the quotes cannot determine {name}: {value:.3g} give or take {stderr[i]:.2g}"
        elif not std[i] <= tolerable:
            yield f"the quotes cannot determine {name}: rounding them to a tick would move it far"
    if len(on_bounds) > _MOST_LISTED:
        yield f"{_in_brief(list(on_bounds))} sit on bounds; their standard errors mean little"
    else:
        yield from (f"{text}; its standard error means little" for text in on_bounds.values())
    if open_pieces:
        yield f"the quotes cannot determine {_in_brief(open_pieces)}"
    if space.feller and feller.is_binding(values):
        yield "the fit sits on the Feller bound, sigma^2 = 2 kappa theta"


def _in_brief(names: list[str]) -> str:
    if len(names) <= _MOST_LISTED:
        return ", ".join(names)
    counts = Counter(Key.of(name).field for name in names)
    return ", ".join(name if n == 1 else f"{n} values of {name}" for name, n in counts.items())


def misfit(frame: pd.DataFrame) -> str | None:
    """How poor the fit to the quotes used is, if it is poor."""
    inside = is_inside(frame).mean()
    if inside < 0.5:
        return f"only {inside:.0%} of the model's prices lie inside bid and ask"
    relative = (abs(frame["model_price"] / frame["price"] - 1)).median()
    if math.isnan(inside) and relative > 0.05:
        return f"the median price error is {relative:.0%}"
    return None
