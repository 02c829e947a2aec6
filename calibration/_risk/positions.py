"""A book as it stands on the day of one fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.book import Book
from calibration._quotes.quotes import DAYS_PER_YEAR, in_days
from calibration._readers import SESSION_HOURS, hours_before_close, is_on
from calibration._record import Record
from jaxheston._internal import Code, Method, code_of, named, prepare, with_chain

_HOURS_PER_YEAR = 24 * DAYS_PER_YEAR
# An early close, or a change to summer time, moves a listed expiry by up to so many hours.
_SAME_EXPIRY = 3.1


class Positions(NamedTuple):
    """Options along one axis, and the stock.

    Attributes:
        frame: For each option: `kind`, `strike`, `expiry`, `maturity` and `quantity`. Its index
            is that of the book.
        method: The fit's own, unless that cannot price the options.
    """

    option: jh.Option
    frame: pd.DataFrame
    stock: float
    method: Method
    warnings: tuple[str, ...] = ()

    @property
    def quantity(self) -> np.ndarray:
        return self.frame["quantity"].to_numpy(float)

    def rows(self, which: np.ndarray) -> "Positions":
        option = with_chain(lambda x: x[which], self.option)
        return self._replace(option=option, frame=self.frame.iloc[which])


def as_amounts(quantity: Any) -> np.ndarray:
    amounts = np.asarray(quantity)
    if amounts.dtype.kind not in "iuf" or not np.isfinite(amounts).all():
        raise ValueError(f"quantity must be finite numbers, but is {quantity!r:.80}")
    return amounts


def positions_of(book: Book | jh.Option, quantity: Any, fit: Record) -> Positions:
    """Without the legs of a `Book` that have expired."""
    if isinstance(book, jh.Option):
        return _of_option(book, as_amounts(quantity), fit)
    held = with_expired(book, quantity, fit)
    if not (expired := (held.frame["maturity"] < 0).to_numpy()).any():
        return held
    warning = f"these options have expired, and were left out: {in_words(held.frame[expired])}"
    return held.rows(~expired)._replace(warnings=(*held.warnings, warning))


def in_words(legs: pd.DataFrame) -> str:
    return ", ".join(
        f"{x['kind']} {x['strike']:g} of {x['expiry']!s:.10}" for x in legs.to_dict("records")
    )


def with_stock_row(table: pd.DataFrame, stock: dict[str, Any]) -> pd.DataFrame:
    """Its label is -1, so that the options keep those of the book."""
    return pd.concat([table, pd.DataFrame(stock, [-1])]).astype(table.dtypes)


def with_expired(book: Book, quantity: Any, fit: Record) -> Positions:
    """What has expired has a negative maturity in the frame, and is priced at its payoff."""
    if book.ticker and fit.ticker and not is_on(book.ticker, fit.ticker):
        raise ValueError(
            f"the book is on {book.ticker}, but the fit is to {fit.ticker}; read the book with "
            f"{named('ticker', fit.ticker, repr(fit.ticker))}"
        )
    amounts, legs, maturity = as_amounts(quantity), book.frame, _maturities(book.frame, fit)
    if amounts.ndim > 0:
        raise ValueError("quantity must be one number for a Book, which has quantities of its own")
    if fit.futures is not None and Code.USUAL_CONTRACT in map(code_of, book.notes):
        raise ValueError(
            f"the book counts contracts, of a size that is not known; give {named('multiplier')}"
        )
    if book.stock and fit.futures is not None:
        raise ValueError(
            f"the book holds {book.stock:g} of the underlying, and does not say of which future; "
            "leave that out, and add it to that future's delta"
        )
    kind = np.array(legs["kind"], str)
    option = jh.Option(legs["strike"].to_numpy(float), maturity.clip(0), kind, fit.exercise)
    held = _of_option(option, as_amounts(legs["quantity"].to_numpy(float)) * amounts, fit)
    frame = held.frame.set_axis(legs.index).assign(expiry=legs["expiry"], maturity=maturity)
    return held._replace(frame=frame, stock=float(book.stock * amounts))


def _of_option(option: jh.Option, amounts: np.ndarray, fit: Record) -> Positions:
    try:
        inputs = prepare(fit.model, fit.market, option, fit.method)
    except ValueError:
        inputs = prepare(fit.model, fit.market, option, jh.PDE())
    shapes: list[tuple[int, ...]] = []
    with_chain(lambda x: shapes.append(np.shape(x)), inputs.option)
    shape = np.broadcast_shapes(*shapes)
    try:
        amounts = np.broadcast_to(amounts, shape)
    except ValueError:
        raise ValueError(
            f"quantity has the shape {amounts.shape}, but the book has {shape}"
        ) from None
    flat = with_chain(lambda x: np.broadcast_to(x, shape).ravel(), inputs.option)
    columns = {"kind": np.asarray(flat.kind), "strike": flat.strike, "expiry": pd.NaT}
    frame = pd.DataFrame(columns | {"maturity": flat.maturity, "quantity": 1.0 * amounts.ravel()})
    frame, warnings = _with_futures(frame, fit), []
    if "delivery" in frame:
        early = (frame["delivery"] - frame["maturity"]) * _HOURS_PER_YEAR > _SAME_EXPIRY
        moved = frame[early & (frame["maturity"] > 0)][["maturity", "delivery"]].drop_duplicates()
        warnings = [
            f"the fit has no future for the options of {in_days(x)} days, so they were put on "
            f"that of {in_days(y)}"
            for x, y in moved.to_numpy()
        ]
    return Positions(flat, frame, 0.0, inputs.method, tuple(warnings))


def _with_futures(frame: pd.DataFrame, fit: Record) -> pd.DataFrame:
    """An option that the chain does not list is taken to be on the next future that it does."""
    if (futures := fit.futures) is None:
        return frame
    places = futures.index.searchsorted(frame["maturity"] - _SAME_EXPIRY / _HOURS_PER_YEAR)
    if np.any(places == len(futures)):
        raise ValueError(
            f"an option expires in {in_days(frame['maturity'].max())} days, but the fit has no "
            f"future beyond {in_days(futures.index[-1])}"
        )
    return frame.assign(future=futures.to_numpy()[places], delivery=futures.index[places])


def _maturities(legs: pd.DataFrame, fit: Record) -> np.ndarray:
    """On the clock of the quotes, so that a listed option has its fitted maturity."""
    stated = np.array(legs.get("maturity", np.full(len(legs), np.nan)), float)
    if not (dated := legs["expiry"].notna().to_numpy()).any():
        return stated
    if fit.date is None:
        raise ValueError(
            f"the book has dates, but the quotes have none; read them with {named('date')}"
        )
    days = (pd.to_datetime(legs["expiry"]) - pd.Timestamp(fit.date)).dt.days.to_numpy(float)
    early = SESSION_HOURS * np.asarray(legs.get("on_the_open", False))
    years = (24 * days - early + hours_before_close(fit.frame, fit.date)) / _HOURS_PER_YEAR
    listed = fit.frame[["expiry", "maturity"]].dropna().drop_duplicates()
    for expiry, maturity in listed.itertuples(index=False):
        is_near = abs(years - maturity) * _HOURS_PER_YEAR < _SAME_EXPIRY
        years = np.where(is_near & (legs["expiry"] == expiry), maturity, years)
    return np.where(dated, years, stated)


def mids(held: Positions, fit: Record) -> np.ndarray:
    """NaN for an option that the fit's chain does not quote."""
    option, keys = held.option, ["kind", "strike", "maturity"]
    if option.barrier is not None or option.exercise != fit.exercise:
        return np.full(len(held.frame), np.nan)
    chain = fit.frame[~fit.frame["adjusted"] & (fit.frame["price"] > 0)]
    chain = chain[[*keys, "price"]].iloc[np.argsort(~chain["used"].to_numpy(), kind="stable")]
    digits = {"strike": 6, "maturity": 6}
    quoted = chain.round(digits).drop_duplicates(keys).astype({"kind": object})
    own = held.frame[keys].round(digits).astype({"kind": object})
    return own.merge(quoted, how="left", on=keys)["price"].to_numpy(float)
