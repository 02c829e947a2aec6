"""From the text of JSON or JSON lines, as saved or pasted, to Python's values."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

# A CSV header may open with a bracket too: "[QUOTE_DATE]".
_START = re.compile(r'\s*(\{\s*["\'}]|\[\s*([\[{"\]]|[-\d.]+\s*,))')
# Comments and Markdown fences, on lines of their own, as pasted JSON often has.
_ASIDE = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)
_GAP = re.compile(r"\s*")


def is_json(text: str) -> bool:
    return bool(_START.match(_ASIDE.sub("", text[:10_000])))


def documents(text: str, adapt: Callable[[dict[str, Any]], Any]) -> Iterator[object]:
    """`adapt` may rewrite each object, from the innermost outwards."""
    decoder = json.JSONDecoder(object_pairs_hook=lambda pairs: adapt(_object(pairs)))
    text, position = _ASIDE.sub("", text), 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise ValueError(
                f"The file is not valid JSON on line {error.lineno}, column {error.colno}: "
                f"{error.msg}. Correct it, or download it again."
            ) from None
        yield document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    node = dict(pairs)
    for key, value in pairs if len(node) < len(pairs) else []:
        if node[key] != value:
            raise ValueError(f"The JSON has the key {key!r} twice in one object. Remove one.")
    return node
