"""Where a fitted clock peaks, which for a stock is its earnings release."""

import datetime
from typing import NamedTuple

import numpy as np

import jaxheston as jh
from calibration._quotes.quotes import in_days
from calibration._record import Record, rows_used
from jaxheston._internal import JUMP_NAMES, Key, fields_of


class Peak(NamedTuple):
    """The two expiries around it, by date or else in days, and the extra standard deviation."""

    after: str
    until: str
    speed: float
    extra_move: float

    def __str__(self) -> str:
        return (
            f"The clock peaks between {self.after} and {self.until}, at a speed of "
            f"{self.speed:.2f}: an extra move of {self.extra_move:.1%}"
        )


def clock_peak(fit: Record) -> Peak | None:
    """`None` without a clock, or if no speed stands out."""
    if not isinstance(fit.model, jh.Clocked):
        return None
    fields, speeds = fields_of(fit.model), np.asarray(fit.model.speed.values)
    edges = np.array([0, *fit.model.speed.times, rows_used(fit)["maturity"].max()])
    spans, at = np.diff(edges), int(speeds.argmax())
    usual = np.median(np.delete(speeds, at)[max(at - 2, 0) : at + 2])
    # A weekend alone makes one short span half as fast as the next.
    stderr = fields_of(fit.stderr)["speed"].values[at]
    if not speeds[at] - usual > max(2 * stderr, 0.4 * usual):
        return None
    fading = np.exp(-fields["kappa"] * (speeds[:at] @ spans[:at] + speeds[at] * spans[at] / 2))
    variance = fields["theta"] + (fields["v0"] - fields["theta"]) * fading
    for key in (key for key in map(Key.of, fields) if key.field == "jump_rate"):
        rate, mean, std = (fields[key._replace(field=name).name] for name in JUMP_NAMES)
        if isinstance(rate, jh.Piecewise):
            rate = rate.values[np.searchsorted(rate.times, edges[at] + spans[at] / 2)]
        variance += rate * (mean**2 + std**2)

    def dated(years: float) -> str:
        days = in_days(years)
        return f"day {days}" if fit.date is None else str(fit.date + datetime.timedelta(days))

    extra = np.sqrt((speeds[at] - usual) * spans[at] * variance)
    return Peak(dated(edges[at]), dated(edges[at + 1]), float(speeds[at]), float(extra))
