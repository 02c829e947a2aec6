"""How the parameters and the quality of fit moved from day to day."""

import math

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from jaxheston._internal import HESTON_NAMES, JUMP_NAMES, Key, printable

_COLUMNS = 4
_QUALITY = {"inside_spread": "share inside bid and ask", "rmse": "RMSE"}


def draw(summary: pd.DataFrame) -> Figure:
    """From the summary of a batch. A parameter that steps is shown by its first piece."""
    fitted = summary[summary["status"] != "failed"].fillna({"ticker": "the chains"})
    fitted = fitted.assign(date=pd.to_datetime(fitted["date"])).sort_values("date")
    keys = {name: Key.of(name) for name in summary}
    jumps = [x for x, key in keys.items() if key.field in JUMP_NAMES and key.piece is None]
    titles = {name: name for name in (*HESTON_NAMES, *jumps)} | _QUALITY
    rows = math.ceil(len(titles) / _COLUMNS)
    figure = Figure(figsize=(3.2 * _COLUMNS, 2.3 * rows + 0.6), layout="constrained")
    for i, (name, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(rows, _COLUMNS, i, title=title)
        for ticker, days in fitted.groupby("ticker"):
            axes.plot(days["date"], days[name], ".-", label=printable(str(ticker)).replace("$", ""))
        if len(stopped := fitted[fitted["status"] != "converged"]):
            axes.plot(stopped["date"], stopped[name], "x", color="black", label="not converged")
        # From zero, so that a steady parameter looks steady.
        axes.axhline(0, color="black", linewidth=0.5)
        axes.xaxis.set_major_locator(dates := AutoDateLocator(minticks=2, maxticks=6))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure
