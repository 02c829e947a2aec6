"""Market and model smiles by expiry, with residuals."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

import jaxheston as jh
from calibration._market.black import Black
from calibration._result.fit import Fit
from jaxheston._door import fields_of, printable, replacing

_COLUMNS = 4
_COLOURS = {"put": "tab:blue", "call": "tab:green"}


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot plot to {path}: its name must end in .png, .pdf or .svg")


def plot_fit(fit: Fit, title: str, path: Path) -> None:
    smiles = _smiles(fit)
    expiries = smiles.groupby("maturity")
    columns = min(_COLUMNS, len(expiries))
    rows = math.ceil(len(expiries) / columns)
    figure = Figure(figsize=(max(3.2 * columns, 7), 2.2 * rows + 3), layout="constrained")
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*[1] * rows, 1.2])
    for i, (_, smile) in enumerate(expiries):
        axes = figure.add_subplot(grid[divmod(i, columns)])
        _draw_smile(axes, smile)
        if i % columns == 0:
            axes.set_ylabel("volatility, %")
        if i == 0:
            axes.legend(fontsize="x-small")
    has_clock = isinstance(fit.model, jh.Clocked)
    foot = grid[rows, :].subgridspec(1, 1 + has_clock)
    _draw_residuals(figure.add_subplot(foot[0]), smiles, fit.market.spot)
    if isinstance(fit.model, jh.Clocked):
        _draw_clock(figure.add_subplot(foot[1]), fit.model.speed, smiles["maturity"].max())
    parameters = textwrap.fill(
        ", ".join(map(_in_brief, fields_of(fit.model).items())), 30 * max(columns, 2)
    )
    status = "" if fit.converged else " (did not converge)"
    figure.suptitle(f"{printable(title)}{status}\n{parameters}", parse_math=False)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=90)


def _in_brief(field: tuple[str, Any]) -> str:
    name, value = field
    if isinstance(value, jh.Piecewise):
        return f"{name} {min(value.values):.3g} to {max(value.values):.3g}"
    return f"{name} {value:.3g}"


def _draw_clock(axes: Axes, speed: jh.Piecewise, longest: float) -> None:
    days = 365 * np.array([speed.times[0] / 2, *speed.times, longest])
    axes.stairs(speed.values, days, baseline=None, color="tab:red")
    axes.axhline(1, color="black", linewidth=0.5)
    axes.set(xlabel="days", ylabel="speed of the clock", xscale="log")


def _smiles(fit: Fit) -> pd.DataFrame:
    """The quotes used, with Black volatilities net of the model's early-exercise premium."""
    used = fit.frame[fit.frame["used"]].sort_values("strike")
    # The twin comes from the same grid, so that the two errors cancel.
    twin = fit._terms._replace(exercise="european").prices(fit.model, used)
    premium, black = used["model_price"].to_numpy() - twin, Black(used, fit.market)
    names = "bid", "ask", "price", "model_price"
    return used.assign(
        **{f"{x}_vol": 100 * black.volatility(used[x].to_numpy() - premium) for x in names}
    )


def _draw_smile(axes: Axes, smile: pd.DataFrame) -> None:
    for kind, rows in smile.groupby("kind"):
        strike, colour = rows["strike"], _COLOURS[str(kind)]
        # A bid below every model price has no volatility: its band runs off the bottom.
        bid = rows["bid_vol"].fillna(0)
        axes.fill_between(
            strike, bid, rows["ask_vol"], color=colour, alpha=0.2, lw=0, label="bid to ask"
        )
        axes.plot(
            strike, rows["price_vol"], ".", color=colour, markersize=3, label=f"market {kind}s"
        )
    model = smile.groupby("strike")["model_price_vol"].mean()
    axes.plot(model.index, model, color="tab:red", linewidth=1, label="model")
    shown = pd.concat([smile["price_vol"], model]).dropna()
    if len(shown):
        low, high = np.quantile(shown, [0.02, 0.98])
        axes.set_ylim(low - 0.2 * (high - low) - 1, high + 0.2 * (high - low) + 1)
    axes.set_title(f"{365 * smile['maturity'].iloc[0]:.0f} days", fontsize="medium")
    axes.set_xlabel("strike", fontsize="small", labelpad=0)


def _draw_residuals(axes: Axes, smiles: pd.DataFrame, spot: float) -> None:
    errors = smiles["model_price"] - smiles["price"]
    dots = axes.scatter(smiles["strike"], errors, c=365 * smiles["maturity"], s=8, norm="log")
    axes.figure.colorbar(dots, ax=axes, label="days", pad=0.01)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(spot, color="black", linewidth=0.5, linestyle=":")
    axes.set(xlabel="strike", ylabel="model less market price")
