"""Market and model smiles by expiry, with residuals, forwards and the clock."""

import io
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._quotes.black import Black
from calibration._quotes.quotes import DAYS_PER_YEAR, in_days
from calibration._record import Record, rows_used, terms_of
from calibration._report.scenarios import when
from calibration._search.parameters.family import Family
from jaxheston._internal import Key, fields_of, printable, replacing

_COLUMNS = 4
_COLOURS = {"put": "tab:blue", "call": "tab:green"}


class _Figure(Figure):
    """A notebook shows it even if pyplot, which would keep every figure alive, is not in use."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=90)
        return picture.getvalue()


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot plot to {path}: its name must end in .png, .pdf or .svg")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=90)


def draw(fit: Record, title: str, scenarios: pd.DataFrame | None = None) -> Figure:
    smiles = _smiles(fit)
    expiries = smiles.groupby("maturity")
    columns = min(_COLUMNS, len(expiries))
    rows = math.ceil(len(expiries) / columns)
    has_rates = any(times is not None for times in Family.of(fit.model).kinds)
    heights = [*[1] * rows, 1.2, *[1] * has_rates, *[1.4] * (scenarios is not None)]
    figure = _Figure(
        figsize=(max(3.2 * columns, 9), 2.2 * sum(heights) + 0.9), layout="constrained"
    )
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i, (_, smile) in enumerate(expiries):
        axes = figure.add_subplot(grid[divmod(i, columns)])
        _draw_smile(axes, smile)
        if i % columns == 0:
            axes.set_ylabel("volatility, %")

    forwards = [row for row in fit._implied if row.name in ("forward", "future")]
    fields, longest = fields_of(fit.model), smiles["maturity"].max()
    panels = 1 + bool(forwards) + isinstance(fit.model, jh.Clocked)
    foot = iter(grid[rows, :].subgridspec(1, panels))
    _draw_residuals(figure.add_subplot(next(foot)), smiles, fit.market.spot)
    if forwards:
        _draw_forwards(figure.add_subplot(next(foot)), forwards)
    if isinstance(fit.model, jh.Clocked):
        _draw_clock(figure.add_subplot(next(foot)), fit.model.speed, longest)
    if has_rates:
        below = grid[rows + 1, :].subgridspec(1, 3)
        for place, name in zip(below, ["sigma", "rho", "jump_rate"], strict=True):  # type: ignore[call-overload]
            stepped = {x: y for x, y in fields.items() if Key.of(x).field == name}
            _draw_steps(figure.add_subplot(place), name, stepped, longest)

    keys = {
        y: x for axes in figure.axes for x, y in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        list(keys.values()), list(keys), loc="outside lower center", ncols=4, frameon=False
    )
    if scenarios is not None:
        dates = scenarios["days"].unique()
        for place, days in zip(grid[-1, :].subgridspec(1, len(dates)), dates, strict=True):  # type: ignore[call-overload]
            _draw_scenarios(figure.add_subplot(place), scenarios[scenarios["days"] == days])
    parameters = ", ".join(
        _in_brief(x).replace(" ", "\N{NO-BREAK SPACE}") for x in fields_of(fit.model).items()
    )
    status = "" if fit.converged else " (did not converge)"
    date = "" if fit.date is None else f" on {fit.date}"
    figure.suptitle(
        f"{printable(title)}{date}{status}\n{textwrap.fill(parameters, 90)}",
        parse_math=False,
    )
    return figure


def _in_brief(field: tuple[str, Any]) -> str:
    name, value = field
    if isinstance(value, jh.Piecewise):
        return f"{name} {min(value.values):.3g} to {max(value.values):.3g}"
    return f"{name} {value:.3g}"


def _smiles(fit: Record) -> pd.DataFrame:
    """The quotes used, with Black volatilities net of the model's early-exercise premium."""
    used = rows_used(fit).sort_values("strike")
    # The twin comes from the same grid, so that the two errors cancel.
    twin = terms_of(fit)._replace(exercise="european").prices(fit.model, used)
    premium, black = used["model_price"].to_numpy() - twin, Black(used, fit.market)
    names = "bid", "ask", "price", "model_price"
    volatilities = {f"{x}_vol": 100 * black.volatility(used[x].to_numpy() - premium) for x in names}
    # The solver's error would decide the volatility of so small a time value.
    volatilities["model_price_vol"][twin - black.least < 2e-6 * fit.market.spot] = np.nan
    # In standard deviations. Deep in the money, a price says next to nothing of the volatility.
    deviation = np.nanmedian(volatilities["price_vol"]) / 100 * np.sqrt(black.maturity)
    return used.assign(depth=black.sign * black.log_moneyness / deviation, **volatilities)


def _draw_smile(axes: Axes, smile: pd.DataFrame) -> None:
    axes.set_title(f"{in_days(smile['maturity'].iloc[0])} days", fontsize="medium")
    axes.set_xlabel("strike", fontsize="small", labelpad=0)
    telling = smile["depth"] < (0.25 if smile["kind"].nunique() > 1 else 1.25)
    smile = smile[telling] if telling.sum() > 2 else smile
    for kind, rows in smile.groupby("kind"):
        strike, colour = rows["strike"], _COLOURS[str(kind)]
        # A bid below every model price has no volatility: its band runs off the bottom.
        bid = rows["bid_vol"].fillna(0)
        band = {"color": colour, "alpha": 0.2, "lw": 0, "label": f"{kind}s, bid to ask"}
        axes.fill_between(strike, bid, rows["ask_vol"], **band)  # type: ignore[arg-type]
        axes.plot(strike, rows["price_vol"], ".", color=colour, markersize=3, label=f"{kind}s")
    if len(far := smile[smile["outlier"]]):
        axes.plot(far["strike"], far["price_vol"], "x", color="black", ms=4, label="outliers")
    model = smile.groupby("strike")["model_price_vol"].mean()
    axes.plot(model.index, model, color="tab:red", linewidth=1, label="model")
    if len(shown := pd.concat([smile["price_vol"], model]).dropna()):
        # A wide band's mid may lie off the axes, but no quote lies wholly off them.
        low, high = np.quantile(shown, [0.01, 0.99])
        low = np.nanmin([low, *smile["ask_vol"].fillna(smile["price_vol"])])
        high = np.nanmax([high, *smile["bid_vol"].where(smile["bid"].notna(), smile["price_vol"])])
        axes.set_ylim(low - 0.15 * (high - low) - 0.5, high + 0.15 * (high - low) + 0.5)


def _draw_residuals(axes: Axes, smiles: pd.DataFrame, spot: float) -> None:
    errors = smiles["model_price"] - smiles["price"]
    dots = axes.scatter(
        smiles["strike"], errors, c=DAYS_PER_YEAR * smiles["maturity"], s=8, norm="log"
    )
    low, high = dots.get_clim()
    ticks = [x for x in np.array([1.0, 7, 30, 90, 365, 1000]) if low <= x <= high] or [low, high]
    bar = axes.figure.colorbar(dots, ax=axes, pad=0.01, ticks=ticks, format="%.0f")
    bar.minorticks_off()
    bar.ax.set_title("days", fontsize="small")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(spot, color="black", linewidth=0.5, linestyle=":")
    axes.set(xlabel="strike", ylabel="model less market price")


def _draw_forwards(axes: Axes, forwards: list[Estimate]) -> None:
    name = forwards[0].name
    years, given, implied, error = np.array([row[1:] for row in forwards], float).T
    axes.errorbar(
        DAYS_PER_YEAR * years, implied, 2 * error, fmt=".", color="black", label=f"implied {name}"
    )
    if not np.isnan(given).all():
        axes.plot(
            DAYS_PER_YEAR * years, given, color="tab:orange", linewidth=1, label=f"given {name}"
        )
    axes.set(xlabel="days", ylabel=name)


def _draw_steps(axes: Axes, name: str, stepped: dict[str, jh.Piecewise], longest: float) -> None:
    for (label, steps), colour in zip(stepped.items(), ["purple", "brown", "olive"], strict=False):
        days = DAYS_PER_YEAR * np.array([steps.times[0] / 2, *steps.times, longest])
        axes.stairs(
            steps.values, days, baseline=None, color=f"tab:{colour}", label=label * (label != name)
        )
    axes.set(
        xlabel="days", ylabel=name, xscale="log", yscale="log" if name == "jump_rate" else "linear"
    )


def _draw_scenarios(axes: Axes, table: pd.DataFrame) -> None:
    shifts = table["volatility"].unique()
    for shift, colour in zip(
        shifts, colormaps["viridis"](np.linspace(0, 0.9, len(shifts))), strict=True
    ):
        rows = table[table["volatility"] == shift]
        axes.plot(100 * rows["spot"], rows["change"], ".-", color=colour, label=f"{100 * shift:+g}")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlabel="move in the spot, %", ylabel="change in the book's value")
    axes.set_title(when(table["days"].iloc[0]), fontsize="medium")
    axes.legend(title="volatility, points", fontsize="small", title_fontsize="small", frameon=False)


def _draw_clock(axes: Axes, speed: jh.Piecewise, longest: float) -> None:
    days = DAYS_PER_YEAR * np.array([speed.times[0] / 2, *speed.times, longest])
    axes.stairs(speed.values, days, baseline=None, color="tab:red")
    axes.axhline(1, color="black", linewidth=0.5)
    axes.set(xlabel="days", ylabel="speed of the clock", xscale="log")
