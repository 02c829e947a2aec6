"""What a column of a book means."""

import re
from functools import lru_cache

from calibration._readers.cells.cells import Cell, as_text
from calibration._readers.table.headers import by_name, header_key

# The first that matches wins. A chain's headers serve for whatever is left.
_PATTERNS = {
    "quantity": r"(net|current|open|position|signed|total)?(quantity|qty)(quantity)?"
    r"|quantite|anzahl",
    "contracts": r"(net|open|no|num|number)?(contracts|lots)(held)?",
    "shares": r"(net|no|num|number)?shares(held)?",
    "long": r"long(quantity|qty|contracts|position)|(quantity|qty)long",
    "short": r"short(quantity|qty|contracts|position)|(quantity|qty)short",
    "position": r"(net)?(position|pos)(size)?|units|size|holding|held",
    "amount": r"amount",
    "other quantity": r".*(quantity|qty).*",
    "side": r"(position|trade|order)?(side|direction)|action|instruction|[bl]s|sign|dir"
    r"|.*(longshort|shortlong|buysell|longorshort|buyorsell|debitcredit).*|drcr",
    "is short": r"(is)?(short|sold|written)(flag|position)?",
    "is long": r"(is)?(long|bought)(flag|position)?",
    "size": r"mult",
    "value": r"(current|market|mkt|position|ending|mark|total)?val(ue)?(marketvalue)?",
    "name": r"(financial)?instrument|security|option|symbolcusip|contract",
    "description": r"(security|contract|instrument)?(description|name)",
    "asset": r"(asset|security|sec|instrument)(class|category|type)",
    "detail": r"level(of)?detail|datadiscriminator",
    "barrier": r".*(barrier|knock|rebate).*|(lower|upper|cap|monitor|k[io])(level)?",
    "trade": r"exec(ution)?time|timeplaced|(trade|order|exec|transaction)id|rundate|tprice"
    r"|(ib)?commissions?|commfee|feescomm",
    "traded on": r"(trade|transaction|activity)date",
    "label": r".*(account|portfolio|exchange|currency).*",
}
QUANTITIES = "quantity", "contracts", "shares", "long", "short", "position", "amount"
NAMES = "ticker", "root", "symbol", "name"
_OF_A_CHAIN = {*NAMES, "kind", "strike", "expiry", "years", "maturity", "days", "adjusted", "size"}
_OF_A_CHAIN |= {"bid", "ask", "price", "last"}


@lru_cache(maxsize=4096)
def meaning_of(header: Cell) -> str:
    """Empty for a column that is not known."""
    key = header_key(header)
    if found := next((x for x, pattern in _PATTERNS.items() if re.fullmatch(pattern, key)), None):
        return found
    if key == "underlying":
        return "ticker"
    column = by_name(header) if as_text(header) else None
    return column.meaning if column and not column.side and column.meaning in _OF_A_CHAIN else ""
