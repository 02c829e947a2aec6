"""Lines and tables, as text or as HTML."""

import html
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxheston._door import printable


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


Block = str | Table


def as_text(blocks: Iterable[Block]) -> str:
    parts = (
        printable(x) if isinstance(x, str) else "\n".join(["", *_lines(x), ""]) for x in blocks
    )
    return "\n".join(parts).replace("\n\n\n", "\n\n").rstrip()


def _lines(table: Table) -> Iterator[str]:
    rows = [list(map(printable, row)) for row in (table.headers, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows[0], ["-" * width for width in widths], *rows[1:]:
        yield "  ".join(map(str.rjust, row, widths)).rstrip()


def as_html(blocks: Iterable[Block]) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    def element(block: Block) -> str:
        if isinstance(block, str):
            return tagged("p", [block]).replace("<p>Warning:", "<p><b>Warning:</b>")
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in block.rows)
        return f"<table><thead><tr>{tagged('th', block.headers)}</tr></thead>{body}</table>"

    return "\n".join(map(element, blocks))
