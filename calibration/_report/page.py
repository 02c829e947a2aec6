"""Lines and tables, as text or as HTML."""

import html
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxheston._door import output


class Panel(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


Item = str | Panel


def as_text(items: Iterable[Item]) -> str:
    parts = (
        output.printable(x) if isinstance(x, str) else "\n".join(["", *_lines(x), ""])
        for x in items
    )
    return "\n".join(parts).replace("\n\n\n", "\n\n").rstrip()


def _lines(table: Panel) -> Iterator[str]:
    rows = [list(map(output.printable, row)) for row in (table.headers, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows[0], ["-" * width for width in widths], *rows[1:]:
        yield "  ".join(map(str.rjust, row, widths)).rstrip()


def as_html(items: Iterable[Item]) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(output.printable(text))}</{tag}>" for text in texts)

    def element(item: Item) -> str:
        if isinstance(item, str):
            return tagged("p", [item]).replace("<p>Warning:", "<p><b>Warning:</b>")
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in item.rows)
        return f"<table><thead><tr>{tagged('th', item.headers)}</tr></thead>{body}</table>"

    return "\n".join(map(element, items))
