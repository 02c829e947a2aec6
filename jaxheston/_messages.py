"""What we tell users. Code acts on a message's code, and never on its words."""

import enum


class Code(enum.Enum):
    """The messages that something besides a person must tell apart."""

    SEVERAL_FUTURES = "the underlying differs by expiry"
    UNSTORED_FORMULAS = "cells of a workbook were read as empty"
    NO_SPOT = "the source has no spot"
    USUAL_CONTRACT = "a contract was taken for 100 shares"
    NO_PIECES = "piecewise parameters were left out"


class Note(str):
    """A sentence, with its code. `in_flags` is what a command says in its place."""

    code: Code | None
    in_flags: str

    def __new__(cls, text: str, code: Code | None = None, in_flags: str = "") -> "Note":
        note = super().__new__(cls, text)
        note.code, note.in_flags = code, in_flags or text
        return note

    def __reduce__(self) -> tuple:
        """A pickle names no private class."""
        return str, (str(self),)


def code_of(text: object) -> Code | None:
    return text.code if isinstance(text, Note) else None


def flag(keyword: str) -> str:
    """What the commands call a keyword."""
    return "--" + {"columns": "column", "dividends": "dividend"}.get(keyword, keyword).replace(
        "_", "-"
    )


def named(keyword: str, typed: object = "", value: str = "") -> str:
    """Its flag and itself, as in `--date (date=)`, each with any example of what follows it."""
    return f"{flag(keyword)} {typed}".strip() + f" ({keyword}={value})"
