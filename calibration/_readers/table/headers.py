"""What a column means, from its header and its first few cells."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import LONGEST_TEXT, Cell, as_text, fold, is_missing
from calibration._readers.cells.symbols import read_kind, read_symbol
from jaxheston._internal import named

QUOTE_MEANINGS = ("bid", "ask", "price", "last")
# A "maturity" is a number whose header gives no unit.
DURATION_MEANINGS = ("years", "maturity", "days")
_TERMS = ("expiry", "maturity", "days")  # Three ways to say the same.
_SIDED_MEANINGS = (*QUOTE_MEANINGS, "volatility", "symbol", "strike")

_OPTION = "(option|optn?|contract)?"
_STOCK = "(underlying(asset|stock)?|underlier|undrlyg|under|undl?|udl|ul|stock|stk|share|equity)"
_BEST = "(price)?(best|highest|lowest|closing|close|eod|nbbo|market|last|latest)*"
_SNAPSHOT = r"(price)?(\d{2,4}|eod|close|acrossallexchanges)?"
_UNIT = "(in)?(pct|percent|fraction|decimal)?"
_EXPIRY = "(exp|expir|expiry|xpry|expire|expires|expiration|maturity|mat)"

# Patterns for a header's key. Where several columns share a meaning, the earlier pattern wins.
_PATTERNS = [
    (meaning, re.compile(pattern))
    for meaning, pattern in (
        (
            "strike",
            f"{_OPTION}(strikes?|strk|(exercise|exer)price)(price|pric|prc?)?((times|x)?1000)?",
        ),
        ("strike", "k|precoexercicio|basispreis"),
        ("bid", f"{_OPTION}{_BEST}bid{_SNAPSHOT}"),
        ("ask", f"{_OPTION}{_BEST}(ask|offer){_SNAPSHOT}"),
        ("bid", "buyprice1"),
        ("ask", "sellprice1"),
        ("price", f"{_OPTION}(price)?(mid|midpoint|mean|mark)(price|quote)?"),
        ("price", f"{_OPTION}(market|mkt|observed)?(price|premium)"),
        ("price", f"{_OPTION}((price)?(settle|settlement|sttlm)(price|pric|pr)?|value|quote)"),
        ("last", f"{_OPTION}(last(sale|trade|traded)?|latest|ltp|(day)?close|closing)(price)?"),
        ("last", "price(last|close)|clspric"),
        (
            "volatility",
            f"{_OPTION}(mid|mark|market)?(iv|ivol|(implied|impl|imp)vol(atility)?){_UNIT}",
        ),
        ("volatility", f"(bs|black|market)?vol(atility)?{_UNIT}|iv(ol)?mid"),
        (
            "exercise",
            f"{_OPTION}(exercise|(exercise)?style|exercisetype)|american(or)?european(or)?",
        ),
        ("kind", f"{_OPTION}(callput|putcall|callorput|putorcall|cp|pc|ccallpput)(flag|type|ind)?"),
        ("kind", f"{_OPTION}(type|typ|tp|kind|right)"),
        ("expiry", f"{_OPTION}{_EXPIRY}(date|dt|day|datetime)|exdate|exercisedate"),
        ("expiry", f"{_OPTION}{_EXPIRY}(unix|time|timestamp)?|lasttradedateorcontractmonth"),
        ("expiry", f"due(date|dt)|date{_EXPIRY}|{_EXPIRY}(on|at)|(data)?vencimi?ento"),
        ("days", f"dte|dtm|dtx|(calendar)?days((to|until|till){_EXPIRY}|left|remaining)?"),
        ("days", f"((timeto)?{_EXPIRY}|t|tte|ttm|tau|tenor|term|time)(in)?days"),
        ("years", f"yte|years?to{_EXPIRY}|years|yearfrac(tion)?"),
        ("years", f"((timeto)?{_EXPIRY}|t|tte|ttm|tau|tenor|term|time)(in)?(years?|yrs?|y)"),
        ("maturity", f"timeto{_EXPIRY}|t|tte|ttm|tau|tenor|term"),
        ("date", "(quote|data|asof|snapshot|snap|valuation|pricing|price|obs|observation)date"),
        ("date", "(trade|trading|t|download|pull|business)?date|asof|date(price|pulled|quote)"),
        ("date", "(effective|value|val|eval|evaluation|reference|ref|report|market|current)date"),
        ("date", "(trade?|quote|asof|business|biz)(dt|day)|(session|record|scrape|fetch)date"),
        ("stamp", "(quote|snapshot|download|fetch)(read|date|unix)?time(stamp)?|datetime"),
        ("stamp", "timestamp|(fetched|downloaded|retrieved)(at|on)?"),
        ("stamp", "regularmarkettime|asoftime(stamp)?"),
        # These differ from contract to contract, so only the latest says when the chain was taken.
        ("updated", "(bid|ask)(date|time)|quotetimeinlong|quoteupdated"),
        ("updated", "(last)?updated?(at|time)?|creationtimestamp|tsrecv"),
        ("clock", "time"),
        ("traded", "last(trade|traded|sale)(date|time|datetime|timestamp|at)|lastdate"),
        ("spot", f"{_STOCK}?spot(price)?|s0"),
        ("spot", "estimateddeliveryprice"),  # Deribit's index; its "underlying" is a future.
        ("spot", f"(active|unadjusted)?{_STOCK}(last|close|closing|mid|mark)?{_SNAPSHOT}"),
        ("spot", "s|currentprice|index(price|level|value)|regularmarketprice"),
        ("spot", f"(current|last|close|closing)?(price|value|close|last){_STOCK}"),
        ("spot", f"(opt|current|last)?{_STOCK}(price(last|close)?|pric|prc|value|level|ltp)"),
        ("spot_bid", f"{_STOCK}bid{_SNAPSHOT}"),
        ("spot_ask", f"{_STOCK}(ask|offer){_SNAPSHOT}"),
        (
            "symbol",
            "(option|opt|contract|occ|osi|opra|local)(symbol|code|name|ticker)|contract|option",
        ),
        ("ticker", f"({_STOCK}|act|base|chain)(symbol|sym|ticker)|ticker(symbol)?"),
        ("ticker", f"opt{_STOCK}ticker|(symbol|ticker){_STOCK}|ativo(alvo|objeto)|tckrsymb"),
        ("ticker", "symbol|sym"),
        ("root", "(option)?root(symbol)?"),
        ("adjusted", "(is)?(adjusted|nonstandard|nonstd)(flag)?|ssflag|settlementflag0standard.*"),
        ("size", "contractsize|(contract)?multiplier|sharespercontract"),
    )
]
_USER_MEANINGS = [
    *("kind", "strike", "expiry", "maturity", "days", *QUOTE_MEANINGS, "volatility", "symbol"),
    *("date", "spot", "ticker", "adjusted", "size", "exercise"),
    *(f"{kind}_{meaning}" for kind in ("put", "call") for meaning in _SIDED_MEANINGS),
]
_FILLER = re.compile(
    r"\b(?:(?:of|for) the option|(?<!as )of|the|this|usd|eur|gbp|chf|cad|details|last quote)\b"
)
# Objects that only group a contract's own fields, as in the flattened "latestQuote.bid".
_GROUP = re.compile(
    r"^(?:(?:(?:last|latest)?_?quotes?|market_?data|details|contract|instrument|option|prices?"
    r"|pricing|nbbo|greeks|attributes)\.)+",
    re.IGNORECASE,
)
_SIDE = re.compile(r"(calls?|puts?|c|p)(.{3,})|(.{3,}?)(calls?|puts?|c|p)")
_NAMED_BY_USER, _NAMED_AND_SHOWN, _SHOWN_BY_CELLS = -3, -2, -1


class Heading(NamedTuple):
    """One column's meaning. `side` is the kind that its header names; a low `rank` wins."""

    meaning: str
    side: str | None = None
    rank: int = 0

    @property
    def is_named_by_user(self) -> bool:
        return self.rank == _NAMED_BY_USER


def header_key(header: Cell) -> str:
    """A header without its case, punctuation and filler words: `[C_BID_PX]` is `cbidprice`."""
    text = fold(as_text(header)[:LONGEST_TEXT])
    text = re.sub(r"\.\d$|_[xy]$", "", text)  # What pandas appends to a repeated name.
    words = " ".join(re.findall(r"[^\W_]+", text.casefold()))
    return _FILLER.sub("", words).replace(" ", "").replace("px", "price") or text


def user_columns(columns: Mapping[str, str]) -> dict[str, str]:
    """Check the user's mapping from meanings to headers."""
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns={columns!r} must be a mapping, such as {{'strike': 'K'}}.")
    checked = {str(meaning).strip().lower(): str(header) for meaning, header in columns.items()}
    for meaning in checked:
        if meaning not in _USER_MEANINGS:
            raise ValueError(
                f"{meaning!r} is not a meaning for {named('columns', 'MEANING=HEADER')}. "
                f"Choose from {', '.join(_USER_MEANINGS)}."
            )
    return checked


def identify(header: Cell, sample: list[Cell], columns: Mapping[str, str]) -> Heading | None:
    """The meaning of a column, or None for one that is not needed."""
    sample = [cell for cell in sample if not is_missing(cell)]
    for name, wanted in columns.items():
        if wanted and header_key(wanted) == header_key(header):
            side, _, meaning = name.rpartition("_")
            if meaning == "maturity":
                meaning = "expiry" if any(map(dates.readings, sample)) else "years"
            return Heading(meaning, side or None, _NAMED_BY_USER)
    column = _refine(header, by_name(header), sample)
    # What the user named, even as "", is not looked for anywhere else.
    if column is None or _user_meaning(column) in columns:
        return None
    named_term = any(columns.get(meaning) for meaning in _TERMS)
    return None if named_term and _user_meaning(column) in _TERMS else column


@lru_cache(maxsize=4096)
def by_name(header: Cell) -> Heading | None:
    """The meaning that a header suggests by itself."""
    if header == "Price~":  # Barchart's mark for the price of the underlying.
        return Heading("spot")
    text = fold(as_text(header)[:LONGEST_TEXT])
    without_remark = re.sub(r"(?<=\w) *[(\[].*[)\]]$", "", text)
    for key in dict.fromkeys(map(header_key, [text, without_remark, _GROUP.sub("", text)])):
        if column := _match(key):
            return column
        if sided := _SIDE.fullmatch(key):
            column = _match(sided[2] or sided[3])
            side = read_kind(sided[1] or sided[4])
            if column and column.meaning in (*_SIDED_MEANINGS, "ticker"):
                meaning = "symbol" if column.meaning == "ticker" else column.meaning
                return Heading(meaning, side, column.rank)
    return None


def _match(key: str) -> Heading | None:
    for rank, (meaning, pattern) in enumerate(_PATTERNS):
        if pattern.fullmatch(key):
            return Heading(meaning, None, rank)
    return None


def _refine(header: Cell, suggested: Heading | None, sample: list[Cell]) -> Heading | None:
    """Let the cells decide where vendors use one header for different things."""
    meaning, side, rank = suggested or Heading("")
    numeric = any(map(numbers.is_number, sample))
    if meaning in ("", "symbol", "ticker", "root", "kind") and any(map(read_symbol, sample)):
        return Heading("symbol", side, _NAMED_AND_SHOWN if meaning else _SHOWN_BY_CELLS)
    if numeric and len(as_text(header)) > 1 and (kind := read_kind(header)):
        return Heading("price", kind)
    if meaning in ("expiry", "maturity") and sample:
        dated = any(map(dates.readings, sample)) or not numeric
        return Heading("expiry" if dated else "maturity", None, rank)
    if meaning == "volatility" and header_key(header).endswith("vol") and _are_counts(sample):
        return suggested if "imp" in header_key(header) else None  # "Vol" is mostly the volume.
    if meaning == "stamp":
        return Heading("date", None, rank) if any(map(dates.readings, sample)) else None
    if meaning == "clock":  # "Time" may be a quote's, a trade's with no day, or a maturity.
        is_stamp = sample and all(dates.readings(x) and not dates.is_quantity(x) for x in sample)
        return Heading("updated", None, rank) if is_stamp else None
    if meaning == "spot" and not numeric and re.fullmatch(_STOCK, header_key(header)):
        return Heading("underlying_name", None, rank)  # "Underlying" is a price or a name.
    if meaning in ("", "kind") and sample and all(map(read_kind, sample)):
        # Exchange codes include C and P, so an unknown header needs the words in full.
        spelled_out = all(len(as_text(cell)) > 2 for cell in sample)
        if meaning or spelled_out or header_key(header) in ("side", "flag", "class"):
            return Heading("kind", None, _NAMED_AND_SHOWN if meaning else _SHOWN_BY_CELLS)
    return suggested


def _are_counts(sample: list[Cell]) -> bool:
    values = [numbers.readings(cell).get(".") for cell in sample]
    return all(value is not None and value.is_integer() for value in values)


def _user_meaning(column: Heading) -> str:
    aliases = {"years": "maturity", "root": "ticker", "underlying_name": "ticker"}
    meaning = aliases.get(column.meaning, column.meaning)
    return f"{column.side}_{meaning}" if column.side else meaning
