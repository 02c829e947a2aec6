"""Tables written as CSV."""

from pathlib import Path

import pandas as pd

from calibration._result.fit import Fit
from jaxheston._door import by_name, printable, replacing


def write_quotes(fit: Fit, path: Path) -> None:
    """Writes every quote with its model price and greeks, the ones left out too."""
    live = fit.frame[(fit.frame["maturity"] >= 0)]
    columns = by_name(fit._terms.greeks(fit.model, live))
    greeks = pd.DataFrame(columns, index=live.index)
    frame = fit.frame.assign(model_price=fit.frame["model_price"].fillna(greeks.pop("price")))
    write_csv(frame.join(greeks), path)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Writes a table whose text no spreadsheet will run as a formula."""

    def inert(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)

    with replacing(path) as draft:
        frame.map(inert).to_csv(draft, index=False)
