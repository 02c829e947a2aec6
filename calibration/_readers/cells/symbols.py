"""Option symbols, roots, and the words for puts and calls."""

import datetime
import re
from typing import NamedTuple

from calibration._readers.cells import dates
from calibration._readers.cells.cells import LONGEST_TEXT, Cell, fold

_ROOT = r"(?:O:|OPRA:|[-+.^$])?(?P<root>[A-Z][A-Z./]{0,6}\d?)"
_STRIKE = r"\$?(?P<strike>\d{1,8}(?:\.\d+)?)"
_KIND = r"(?P<kind>CALL|PUT|[CP])"
_SYMBOLS = [
    re.compile(pattern)
    for pattern in (
        # OCC, padded or not: "XYZ   240119P00095000", "O:XYZ240119P00095000", ".XYZ240119P95".
        rf"{_ROOT}[ _]*(?P<date>\d{{6}}){_KIND}{_STRIKE}(?:\.[A-Z]+|-[A-Z]+)?",
        # Spelled out: "XYZ 01/19/2024 95.00 P", "XYZ Jan 19 '24 $95 Put", "XYZ|20240119|95.00P".
        rf"{_ROOT}[ |]+(?P<date>\S.{{4,18}}?)[ |]+{_STRIKE} ?{_KIND}",
        rf"{_ROOT}_(?P<date>\d{{4}}-?\d\d-?\d\d)_{_STRIKE}_?{_KIND}",
        rf"{_ROOT} +(?P<date>\S.{{4,18}}?) +{_KIND} ?{_STRIKE}(?: EQUITY| INDEX)?",
    )
]
# Crypto exchanges: "BTC-19JAN24-40000-P", "BTC-USD-240119-40000-P", "XRP_USDC-19JAN24-0d5-P".
_DASHED = re.compile(
    r"(?P<root>[A-Z]{2,6})(?:[-_]USD[CT]?)?-(?P<date>\d\d?[A-Z]{3}\d\d|\d{6})"
    r"-(?P<strike>\d+(?:[.D]\d+)?)-(?P<kind>[CP])(?:-USD[CT])?"
)
_COINS = {"BTC", "ETH", "SOL", "XRP", "BNB", "DOGE", "MATIC", "AVAX", "TRX", "PAXG"}
# TD Ameritrade's form, "XYZ_011924P95", has the year last.
_YEAR_LAST = re.compile(rf"{_ROOT}_(\d\d)(\d\d)(\d\d){_KIND}(?P<strike>\d{{1,5}}(?:\.\d+)?)")
# The kind that some vendors attach to the strike: "95.00P", "95 CE", "P95".
KIND_IN_STRIKE = re.compile(r"(?i)(?<=\d) ?(?:call|put|[cp]e?)$|^(?:call|put|[cp]) ?(?=\d)")
# Cboe's older form, "24 Jan 95.00 (XYZ2419M95-E)": A to L are the calls' months, M to X the puts'.
_LETTERED = re.compile(rf".*\({_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X]){_STRIKE}(-\w+)?\)")
# With no root: "2024-01-19_95.00_Put".
_ROOTLESS = re.compile(rf"(?P<root>)(?P<date>\d{{4}}-?\d\d-?\d\d)[_ |]{_STRIKE}[_ |]?{_KIND}")
_KINDS = {"p": "put", "put": "put", "puts": "put", "pe": "put"}
_KINDS |= {"c": "call", "call": "call", "calls": "call", "ce": "call"}

# Weekly, quarterly and afternoon-settled series of an index trade under roots of their own.
_INDEX_ROOTS = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "VIXW": "VIX"}
_INDEX_ROOTS |= {"RUTW": "RUT", "RUTQ": "RUT", "DJXW": "DJX", "NDXW": "NDX", "XSPW": "XSP"}


class Contract(NamedTuple):
    root: str
    expiry: datetime.date
    kind: str
    strike: float


def read_symbol(cell: Cell) -> Contract | None:
    """The contract that a symbol names, or None if the cell is something else."""
    if not isinstance(cell, str) or not 8 < len(cell) < LONGEST_TEXT:
        return None
    text = fold(cell).upper()
    if match := _YEAR_LAST.fullmatch(text):
        month, day, year = map(int, match.group(2, 3, 4))
        if expiry := dates.calendar_date(year, month, day):
            kind = _KINDS[match["kind"].lower()]
            return Contract(match["root"], expiry, kind, float(match["strike"]))
    for pattern in (*_SYMBOLS, _DASHED, _ROOTLESS):
        if (match := pattern.fullmatch(text)) and (expiry := _expiry(match["date"])):
            digits = match["strike"].replace("D", ".")
            in_thousandths = len(digits) == 8 and digits.isdigit()
            strike = float(digits) / (1000 if in_thousandths else 1)
            return Contract(match["root"], expiry, _KINDS[match["kind"].lower()], strike)
    if match := _LETTERED.fullmatch(text):
        is_put, month = divmod(ord(match["month"]) - ord("A"), 12)
        if expiry := dates.calendar_date(int(match["year"]), month + 1, int(match["day"])):
            kind = "put" if is_put else "call"
            return Contract(match["root"], expiry, kind, float(match["strike"]))
    return None


def read_kind(cell: Cell) -> str | None:
    if not isinstance(cell, str):
        return None
    return _KINDS.get(fold(cell).lower().removesuffix("option").strip(" ."))


def kind_in_strike(cell: Cell) -> str | None:
    match = KIND_IN_STRIKE.search(cell) if isinstance(cell, str) else None
    return read_kind(match[0]) if match else None


def is_coin_symbol(cell: Cell) -> bool:
    """Whether a symbol is a crypto exchange's: their form, with a coin or a dollar in it."""
    match = _DASHED.fullmatch(cell.upper()) if isinstance(cell, str) else None
    return bool(match and (match["root"] in _COINS or "USD" in match[0]))


def is_adjusted_root(root: str) -> bool:
    """The OCC adds a digit to the root of an adjusted or mini contract."""
    return bool(re.fullmatch(r"[A-Z./]+\d", root))


def ticker_of_root(root: str) -> str:
    root = root[:-1] if is_adjusted_root(root) else root
    return _INDEX_ROOTS.get(root, root)


def _expiry(text: str) -> datetime.date | None:
    if len(text) == 6 and text.isdigit():
        return dates.calendar_date(int(text[:2]), int(text[2:4]), int(text[4:]))
    # Symbols of this form are American, so their month comes first.
    return dates.readings(text).get(False)
