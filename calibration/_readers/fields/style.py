"""Whether the options are American or European."""

from calibration._quotes.quotes import Exercise
from calibration._readers.cells.cells import Cell, as_text, fold
from calibration._readers.cells.symbols import is_coin_symbol, ticker_of_root
from calibration._readers.table.table import Table
from jaxheston._internal import named

_WORDS: dict[str, Exercise] = dict.fromkeys(["a", "amer", "american"], "american")
_WORDS |= dict.fromkeys(["e", "eu", "eur", "euro", "european"], "european")
_INDICES = """
    SPX XSP NDX XND NQX RUT MRUT DJX XEO VIX NANOS MNX RUI RLG RLV MXEA MXEF MXACW MXUSA MXWLD
    SPIKE SPESG VOLQ XSPBW XSPBX CBTX MBTX SX5E UKXM GSPC INX DJI NIFTY NIFTY50 BANKNIFTY
    NIFTYBANK FINNIFTY MIDCPNIFTY NIFTYNXT50 NSEI NSEBANK SENSEX BANKEX KOSPI200 DAX ODAX GDAXI
    ESTX50 OESX STOXX50E OSMI SSMI UKX FTSE CAC40 FCHI AEX OMXS30 N225 NK225 NKY HSI HSCEI XJO
    TXO
"""
_EUROPEAN_INDICES = set(_INDICES.split())


def read_style(table: Table, names: set[str], is_surface: bool) -> Exercise | None:
    """What the source shows, if anything.

    Args:
        table: The contracts.
        names: Their ticker and their roots.
        is_surface: Whether they are implied volatilities that belong to neither kind.
    """
    override = f"{named('exercise')} overrides that"
    indices = _EUROPEAN_INDICES & {
        x for name in names for x in (name.replace(" ", ""), ticker_of_root(name))
    }
    stated = set(filter(None, table.read("exercise", _style)))
    words = {as_text(cell).upper() for cell in table.cells("exercise")}
    if "AM" in words and "PM" not in words and not (indices and stated != {"european"}):
        stated.add("american")  # On an index, or beside PM, it is the time of settlement.
    if len(stated) > 1:
        table.note(
            "The source mixes American and European options, and a fit takes them all for one "
            f"style. Fit each apart, or choose with {named('exercise')}."
        )
        return None
    if stated == {"european"}:
        table.note(f"A column says that the options are European; {override}.")
    if stated:
        return stated.pop()
    if indices:
        table.note(f"Options on {min(indices)} are European; {override}.")
        return "european"
    if all(table.read("symbol", is_coin_symbol)):
        table.note(f"Options on crypto exchanges are European; {override}.")
        return "european"
    if is_surface:
        table.note(f"Volatilities of neither puts nor calls are taken for European; {override}.")
        return "european"
    return None


def _style(cell: Cell) -> Exercise | None:
    return _WORDS.get(fold(as_text(cell)).lower().removesuffix("style").strip(" .-_"))
