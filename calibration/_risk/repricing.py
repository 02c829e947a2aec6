"""Prices a book by the program that its fit compiled, whatever the book's length."""

import dataclasses
from collections.abc import Callable

import numpy as np

import jaxheston as jh
from calibration._quotes.terms import Terms
from calibration._record import Record, terms_as_fitted
from calibration._risk.positions import Positions
from jaxheston._internal import Model, padded_length, with_chain


class Repricer:
    """`spots` has a row for each case and a column for each option, and so do the results."""

    def __init__(self, held: Positions, fit: Record) -> None:
        self._option, self._terms = held.option, terms_as_fitted(fit)._replace(method=held.method)
        self.length = padded_length(self._terms.length, held.method)

    def __call__(
        self, model: Model, market: jh.Market, spots: np.ndarray, years: float = 0.0
    ) -> np.ndarray:
        """After so many years."""
        model, market = jh.rolled(model, years), jh.rolled(market, years)
        option = jh.rolled(self._option, years)
        return self._in_pieces(lambda x, y: x.prices_of(model, y), 1, market, option, spots)[0]

    def with_errors(self, model: Model, market: jh.Market, spots: np.ndarray) -> np.ndarray:
        """The prices, and their estimated errors where the method has any."""
        if type(self._terms.method) is not jh.PDE:
            return np.array([prices := self(model, market, spots), 0 * prices])
        return self._in_pieces(
            lambda terms, option: terms.with_errors(model, option), 2, market, self._option, spots
        )

    def _in_pieces(
        self,
        price: Callable[[Terms, jh.Option], np.ndarray],
        count: int,
        market: jh.Market,
        option: jh.Option,
        spots: np.ndarray,
    ) -> np.ndarray:
        """All the cases of an option stay in one piece, so that they come from the same solve."""
        cases, length = len(spots), max(self.length, padded_length(len(spots), self._terms.method))
        result = np.zeros((count, *spots.shape))
        # Neighbours in this order share their solves.
        order = np.lexsort((option.strike, option.kind.sign, option.maturity))
        for start in range(0, len(order), length // cases):
            own = order[start : start + length // cases]
            rows, size = np.resize(own, length), cases * len(own)
            piece = with_chain(lambda x, rows=rows: x[rows], option)  # type: ignore[misc]
            # The padding has expired, so no solve is made for it.
            piece = dataclasses.replace(piece, maturity=piece.maturity * (np.arange(length) < size))
            moved = dataclasses.replace(market, spot=np.resize(spots[:, own], length))
            found = price(self._terms._replace(market=moved), piece)
            result[..., own] = found[..., :size].reshape(count, cases, -1)
        return result
