"""Lines and tables, as text or as HTML."""

import abc
import html
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from jaxheston._internal import printable


class Panel(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


Label = Literal["Note", "Warning", "Error"]


class Remark(NamedTuple):
    label: Label
    text: str


Item = str | Panel | Remark


class Page(abc.ABC):
    """Prints as its summary, in a terminal or a notebook."""

    @abc.abstractmethod
    def _summary(self) -> Iterator[Item]: ...

    def __str__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return _as_html(self._summary())


def as_text(items: Iterable[Item]) -> str:
    def part(item: Item) -> str:
        if isinstance(item, Panel):
            return "\n".join(["", *_lines(item), ""])
        return printable(item if isinstance(item, str) else ": ".join(item))

    parts = map(part, items)
    return "\n".join(parts).replace("\n\n\n", "\n\n").rstrip()


def _lines(table: Panel) -> Iterator[str]:
    rows = [list(map(printable, row)) for row in (table.headers, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows[0], ["-" * width for width in widths], *rows[1:]:
        yield "  ".join(map(str.rjust, row, widths)).rstrip()


def _as_html(items: Iterable[Item]) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    def element(item: Item) -> str:
        if isinstance(item, str):
            return tagged("p", [item])
        if isinstance(item, Remark):
            label = f"<b>{item.label}:</b>" if item.label == "Warning" else f"{item.label}:"
            return f"<p>{label} {html.escape(printable(item.text))}</p>"
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in item.rows)
        return f"<table><thead><tr>{tagged('th', item.headers)}</tr></thead>{body}</table>"

    return "\n".join(map(element, items))
