"""What the lines around a table say: spot, quote date, ticker, and a section's kind or expiry."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, Row, fold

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
_EXPIRY_AFTER = re.compile(r" \(?(exp|expiry|expiration|maturity)\b(?! ?[:=])")
_DATE_LABEL = re.compile(r"\b(date|dated|as ?of|on|at|quoted|updated|downloaded)\b\W*(\w+\W+)?$")
_TIME = re.compile(r"[\W_t]*(at |a |um )?\d\d?[:h]\d\d")
_DAYS_TO_RUN = re.compile(r" *\((?P<days>\d{1,4}) ?(?P<unit>d|days?|dte)?\)")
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
        for meaning, cell in _dated_facts(rest, bare_date_is_expiry, "date" in facts):
            if meaning in ("date", "stamp"):
                facts.setdefault(meaning, Fact(line, cell))
            elif meaning != "unlabelled_date" or facts["date"] == (line, cell):
                facts[meaning] = Fact(line, cell)
    return facts


def _dated_facts(phrase: str, bare_is_expiry: bool, has_date: bool) -> Iterator[tuple[str, Cell]]:
    """What each date on a line means. "counted_date" is an expiry less its days to run."""
    expiries: list[str] = []
    rest = phrase
    while match := dates.find_date(rest):
        label, text, rest = rest[: match.start()], match[0], rest[match.end() :]
        timed, count = _TIME.match(rest), _DAYS_TO_RUN.match(rest)
        labelled = timed or _DATE_LABEL.search(label)
        bare = re.fullmatch(r"((mon|tue|wed|thu|fri|sat|sun)\w*)?\W*", label) and ":" not in rest
        if _OTHER_LABEL.search(label) and not _EXPIRY_LABEL.search(label):
            continue
        if (
            _EXPIRY_LABEL.search(label)
            or (not labelled and _EXPIRY_AFTER.match(rest) and not dates.find_date(rest))
            or (count and (count["unit"] or bare or expiries))
            or (bare and not expiries and (bare_is_expiry or has_date))
            or (expiries and not labelled and not _precedes(text, expiries[0]))
        ):
            expiries.append(text)
            if count and (expiry := dates.sole_reading(text)):
                yield "counted_date", expiry - datetime.timedelta(days=int(count["days"]))
        else:
            has_date = True
            yield "date", text
            yield "stamp", text + (rest[:40] if timed else "")
            if not labelled:
                yield "unlabelled_date", text
    if expiries:
        yield "section_expiry", expiries[0]
        yield "several_expiries", ", ".join(expiries) if len(set(expiries)) > 1 else ""


def _precedes(text: str, other: str) -> bool:
    first, second = dates.readings(text), dates.readings(other)
    return all(first[order] < second[order] for order in first.keys() & second.keys())


def _phrases(rows: list[Row]) -> Iterator[tuple[int, str]]:
    """Each line as text, except that values beneath a line of labels are paired with them."""
    labels: dict[int, str] = {}
    for line, cells in rows:
        placed = {position: _text(cell) for position, cell in enumerate(cells) if cell != ""}
        texts = list(placed.values())
        has_values = any(numbers.is_number(text) or dates.readings(text) for text in texts)
        pairs: list[tuple[str, str]] = []
        if has_values and len(texts) > 1 and not _starts_with_label(texts):
            if len(texts) == len(labels):
                pairs = list(zip(labels.values(), texts, strict=True))
            elif placed.keys() <= labels.keys() and len(labels) > 3:  # Some values are blank.
                pairs = [(labels[position], text) for position, text in placed.items()]
        yield from ((line, f"{label}: {text}") for label, text in pairs)
        if not pairs:
            yield line, ", ".join(texts)[:_LONGEST_TITLE]
        labels = {} if has_values or any(":" in text for text in texts) else placed


def _starts_with_label(texts: list[str]) -> bool:
    """Whether a line is a pair such as "Spot, 95.5", which needs no labels from above."""
    return len(texts) == 2 and texts[0][:1].isalpha() and not texts[0].isupper()


def _text(cell: Cell) -> str:
    # With eight decimals, a typed number cannot be taken for a group of thousands.
    return f"{cell:.8f}" if isinstance(cell, float) else fold(str(cell)[:_LONGEST_TITLE])
