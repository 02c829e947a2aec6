"""How much of each position is held: its quantity, its side and its multiplier."""

import math
import re
from collections.abc import Callable

from calibration._readers.books.columns import QUANTITIES, meaning_of
from calibration._readers.books.tables import Line, Table
from calibration._readers.cells import numbers
from calibration._readers.cells.cells import Cell, UnreadableCell, as_text, fold
from calibration._readers.cells.symbols import read_kind

CONTRACT = 100.0
_BOUGHT = "buy|long|bought|bto|btc|bot|kauf|achat|compra"
_SOLD = "sell|short|sold|sto|stc|sld|written|write|verkauf|vente|venta|venda"
# The whole cell must say it: "long strangle" names a strategy, whose legs may differ.
_SIDE = re.compile(rf"(you )?(({_BOUGHT})|{_SOLD})( short| to \w+| open| close)?( (put|call)s?)?")
_MAY_BE_SOLD = re.compile(rf".*\b({_SOLD})\b(?! term).*")
_LETTERS = {"b": 1, "l": 1, "1": 1, "+1": 1, "+": 1, "s": -1, "-1": -1}
_TRUTH = dict.fromkeys(["true", "yes", "y", "1", "x"], 1) | dict.fromkeys(
    ["false", "no", "n", "0"], -1
)
_CASH = re.compile(rf"{numbers.CURRENCY}|[.,]\d\d\)?$")
Number = Callable[[Cell], float]


class Quantities:
    """Reads one table's. Every column that could give a quantity or a side has its say."""

    def __init__(self, table: Table, number: Number, is_brokers: bool) -> None:
        self._table, self._number = table, number
        found = [x for x in table.positions(*QUANTITIES) if not _is_worded(table.column(x))]
        self._columns = [x for x in found if self._counts(x, len(found) > 1)]
        if not self._columns:
            raise ValueError(
                f"The column {table.name(table.positions(*QUANTITIES)[0])!r} seems to hold cash, "
                "row numbers or words. Give the column of quantities the header 'quantity'."
            )
        self._columns += table.positions("other quantity")
        if is_brokers:
            self._columns = self._columns[:1]
        cells = (x for position in self._columns for x in table.column(position))
        self._has_signs = any(x < 0 for cell in cells for x in numbers.readings(cell).values())
        self._sides = [x for x in range(len(table.header.cells)) if self._gives_side(x, is_brokers)]

    def _counts(self, position: int, has_rival: bool) -> bool:
        meaning, cells = meaning_of(self._table.name(position)), self._table.column(position)
        if meaning == "amount":
            return not has_rival and not any(_CASH.search(as_text(x)) for x in cells)
        values = [numbers.readings(x).get(".") for x in cells]
        is_serial = values in ([*range(len(cells))], [*range(1, len(cells) + 1)])
        return not (
            meaning == "position" and is_serial and (has_rival or position == 0 < len(cells) - 1)
        )

    def _gives_side(self, position: int, is_brokers: bool) -> bool:
        meaning, cells = meaning_of(self._table.name(position)), self._table.column(position)
        if position in self._columns or not cells or all(map(read_kind, cells)):
            return False
        if meaning in ("side", "is short", "is long"):
            return True
        if is_brokers or meaning not in ("", "kind", "asset", *QUANTITIES):
            return False
        words = set(map(_words, cells))
        if self._has_signs:
            return all(map(_SIDE.fullmatch, words)) and any(map(_MAY_BE_SOLD.fullmatch, words))
        return any(map(_MAY_BE_SOLD.fullmatch, words)) or ("s" in words and words <= {*"bls"})

    def is_blank(self, line: Line) -> bool:
        return all(line.at(x) == "" for x in self._columns)

    def read(self, line: Line) -> tuple[float, str]:
        """The signed quantity, and the meaning of the column that gave it."""
        found = [(self._number(x), i) for i in self._columns if (x := line.at(i)) != ""]
        meanings = [meaning_of(self._table.name(i)) for _, i in found]
        if not found:
            raise UnreadableCell("", "is no quantity. Fill it in")
        sided = {x: abs(y) for x, (y, _) in zip(meanings, found, strict=True)}
        if sided.keys() <= {"long", "short"}:
            return sided.get("long", 0) - sided.get("short", 0), "quantity"
        quantity, first = found[0]
        if sided.keys() == {"contracts", "shares"} and (
            math.isclose(CONTRACT * sided["contracts"], sided["shares"]) or not quantity
        ):
            shares = found[1][0]
            return self._signed(line, -abs(shares) if quantity < 0 else shares), "shares"
        for (other, position), meaning in zip(found, meanings, strict=True):
            if other and (-abs(other) if meaning == "short" else other) != quantity:
                names = " and ".join(repr(self._table.name(x)) for x in (first, position))
                raise UnreadableCell(
                    line.at(position), f"is a second quantity. Keep one of {names}"
                )
        return self._signed(line, quantity), meanings[0]

    def _signed(self, line: Line, quantity: float) -> float:
        signs = {self._sign(line, x) for x in self._sides}
        if 1 in signs and (quantity < 0 or -1 in signs):
            cell = line.at(next(x for x in self._sides if self._sign(line, x) > 0))
            raise UnreadableCell(cell, "contradicts a negative quantity, or another side")
        fix = "Give what is sold a negative quantity, or a column 'side'"
        if not signs and quantity > 0:
            if line.warning:
                raise UnreadableCell(
                    quantity, f"is under {line.warning}, which may give a side. {fix}"
                )
            for cell in self._table.cells(line, "value"):
                if not self._has_signs and min(numbers.readings(cell).values(), default=0) < 0:
                    raise UnreadableCell(cell, f"is a negative value of a positive quantity. {fix}")
        return -abs(quantity) if -1 in signs else quantity

    def _sign(self, line: Line, position: int) -> int:
        cell, name = line.at(position), self._table.name(position)
        words, meaning = _words(cell), meaning_of(name)
        if meaning in ("is short", "is long") and (truth := _TRUTH.get(words or "no")):
            return truth if meaning == "is long" else -truth
        if cell == "":
            raise UnreadableCell(cell, f"under {name!r} does not say bought or sold. Fill it in")
        if found := _SIDE.fullmatch(words):
            return 1 if found[3] else -1
        if words in _LETTERS:
            return _LETTERS[words]
        raise UnreadableCell(
            cell,
            f"is not a side, though {name!r} seems to give one. Write buy or sell, or remove it",
        )


def size_by_values(table: Table, line: Line, quantity: float) -> float | None:
    """The multiplier that the row's value and price show, to a power of ten."""

    def amounts(*meanings: str) -> list[float]:
        cells = (numbers.readings(x) for x in table.cells(line, *meanings))
        return [abs(x.get(".", x.get(",", 0))) for x in cells if any(x.values())]

    prices, values = amounts("last", "price", "ask", "bid"), amounts("value", "amount")
    if not (prices and values and quantity):
        return None
    return float(10 ** round(math.log10(values[0] / prices[0] / abs(quantity))))


def _words(cell: Cell) -> str:
    return re.sub(r"(?<=[a-z])[\W_]+", " ", fold(as_text(cell)).lower()).strip()


def _is_worded(cells: list[Cell]) -> bool:
    return bool(cells) and all(
        _SIDE.fullmatch(x) or x in ("b", "l", "s") for x in map(_words, cells)
    )
