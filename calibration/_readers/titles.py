"""What the lines around a table say: spot, quote date, ticker, and a section's kind or expiry."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from calibration._readers import dates, numbers
from calibration._readers.cells import Cell, Row, fold

_LONGEST_TITLE = 500
_AMOUNT = rf"{numbers.CURRENCY}? ?(\d+(?:[.,']\d+| \d{{3}}\b)*)(?![-/:.,]?\d| ?%)"
_NAME = r"[$^]?[A-Z][A-Z.]{0,5}"
_SPOTS = [
    re.compile(
        rf"(?i)\b(?:spot|underlying|(?<!theo )stock)(?:[ _](?:price|last))?[ :=,]+{_AMOUNT}"
    ),
    re.compile(
        r"(?i)(?:^|[,;|)] *|\b(?=last|current))(?:current |last )?"
        rf"(?:last|price|close) ?[:=,][ ,]*{_AMOUNT}"
    ),
    re.compile(rf"^{_NAME} \(.*\), {_AMOUNT}"),
]
_TICKERS = [
    re.compile(rf"\b(?i:symbol|ticker|underlying) ?[:=,][ ,]*({_NAME})(?![\w:])"),
    re.compile(rf"\b(?i:quotes?|chain|options) for ({_NAME})\b"),
    re.compile(rf"^({_NAME}) \(.*\), \d"),
]
_EXPIRY_LABEL = re.compile(
    r"\b(exp|expir\w*|maturity|(calls|puts) for)\b( date| on)?[\W_]*(\w+day\W*)?$"
)
_OTHER_LABEL = re.compile(r"\b(div|dividends?|earnings|theo)\b[^,]*\W*$")


class Fact(NamedTuple):
    line: int
    cell: Cell


def read_titles(rows: list[Row], *, bare_date_is_expiry: bool) -> dict[str, Fact]:
    """The facts in a run of lines, by meaning.

    A date that opens its line, with no label and no time of day, heads the section for an expiry
    if `bare_date_is_expiry` or if a quote date came before it.
    """
    facts: dict[str, Fact] = {}
    for line, phrase in _phrases(rows):
        for meaning, patterns in (("spot", _SPOTS), ("title_ticker", _TICKERS)):
            if match := next(filter(None, (p.search(phrase) for p in patterns)), None):
                facts.setdefault(meaning, Fact(line, match[1]))
        rest = phrase.lower()
        if kinds := set(re.findall(r"\b(call|put)s?\b", rest)):
            facts["section_kind"] = Fact(line, kinds.pop() if len(kinds) == 1 else "")
        while match := dates.find_date(rest):
            label, rest = rest[: match.start()], rest[match.end() :]
            bare = (
                re.fullmatch(r"((mon|tue|wed|thu|fri|sat|sun)\w*)?\W*", label) and ":" not in rest
            )
            if _EXPIRY_LABEL.search(label) or (bare and (bare_date_is_expiry or "date" in facts)):
                facts["section_expiry"] = Fact(line, match[0])
            elif not _OTHER_LABEL.search(label):
                facts.setdefault("date", Fact(line, match[0]))
    return facts


def _phrases(rows: list[Row]) -> Iterator[tuple[int, str]]:
    """Each line as text, except that values beneath a line of labels are paired with them."""
    labels: list[str] = []
    for line, cells in rows:
        texts = [_text(cell) for cell in cells if cell != ""]
        has_values = any(numbers.is_number(text) or dates.readings(text) for text in texts)
        if has_values and len(texts) == len(labels) > 1 and not _starts_with_label(texts):
            yield from (
                (line, f"{label}: {text}") for label, text in zip(labels, texts, strict=True)
            )
        else:
            yield line, ", ".join(texts)[:_LONGEST_TITLE]
        labels = [] if has_values or any(":" in text for text in texts) else texts


def _starts_with_label(texts: list[str]) -> bool:
    """Whether a line is a pair such as "Spot, 95.5", which needs no labels from above."""
    return len(texts) == 2 and texts[0][:1].isalpha() and not texts[0].isupper()


def _text(cell: Cell) -> str:
    # With eight decimals, a typed number cannot be taken for a group of thousands.
    return f"{cell:.8f}" if isinstance(cell, float) else fold(str(cell)[:_LONGEST_TITLE])
