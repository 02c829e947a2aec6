"""One invented chain, nested as brokers and exchanges send it, always reads the same."""

import json

import pandas as pd
import pytest

from calibration._readers.formats import json_fields
from calibration._readers.table.headers import by_name

CHAIN = [("call", 95, 6.1, 6.3), ("call", 105, 1.2, 1.3), ("put", 95, 0.8, 0.9), ("put", 105, 5, 6)]
NOW, EXPIRES = 1704484800, 1705622400  # 5 and 19 January 2024.
FLAT = [
    {"type": kind, "strike": strike, "bid": bid, "ask": ask, "expiry": "2024-01-19"}
    for kind, strike, bid, ask in CHAIN
]
ABOUT = {"symbol": "XYZ", "spot": 100.25, "date": "2024-01-05"}
FRAME = pd.DataFrame(FLAT).assign(**ABOUT)


def occ(kind, strike):
    return f"XYZ240119{kind[0].upper()}{strike * 1000:08}"


def each(record, only=None):
    return [record(*row) for row in CHAIN if only in (None, row[0], row[1])]


def quote(kind, strike, bid, ask):
    return {"bid": bid, "ask": ask}


def yahoo(kind, strike, bid, ask):
    return {"contractSymbol": occ(kind, strike), "strike": {"raw": strike, "fmt": "x"}, "bid": bid,
            "ask": ask, "lastPrice": 9, "expiration": EXPIRES,
            "lastTradeDate": NOW - 10**6}  # fmt: skip


def schwab(kind, strike, bid, ask):
    return {"putCall": kind.upper(), "symbol": f"XYZ_011924{kind[0].upper()}{strike}", "bid": bid,
            "ask": ask, "mark": 9, "tradeDate": None, "quoteTimeInLong": NOW * 1000,
            "strikePrice": strike, "expirationDate": EXPIRES * 1000, "daysToExpiration": 14,
            "optionDeliverablesList": [{"symbol": "XYZ", "deliverableUnits": 100}],
            "nonStandard": False, "multiplier": 100}  # fmt: skip


def nse(kind, strike, bid, ask):
    return {"strikePrice": strike, "expiryDate": "19-Jan-2024", "underlying": "XYZ", "bidQty": 5,
            "identifier": f"OPTSTKXYZ19-01-2024{kind[0].upper()}E{strike}.00", "bidprice": bid,
            "askPrice": ask, "lastPrice": 9, "pChange": 1, "underlyingValue": 100.25}  # fmt: skip


NSE_ROWS = [
    {"strikePrice": k, "expiryDate": "19-Jan-2024"}
    | dict(zip(("CE", "PE"), each(nse, k), strict=True))
    for k in (95, 105)
]
# Each document, and whether it holds the spot.
DOCUMENTS = {
    "records": (True, [row | ABOUT for row in FLAT]),
    "wrapped": (True, {"meta": ABOUT, "status": "ok", "data": FLAT}),
    "columns": (True, ABOUT | {"s": "ok"} | pd.DataFrame(FLAT).to_dict("list")),
    **{
        f"pandas {orient}": (True, json.loads(FRAME.to_json(orient=orient)))
        for orient in ("columns", "index", "split", "table")
    },
    "keys only": (True, {"XYZ": {"price": 100.25, "as_of": "2024-01-05", "2024-01-19": {
        f"{kind}s": {str(k): {"bid": b, "ask": a} for of, k, b, a in CHAIN if of == kind}
        for kind in ("call", "put")}}}),
    "by day of the quotes": (False, {"2024-01-05": each(yahoo)}),
    "straddles": (True, ABOUT | {"expirations": [{"expiration": "2024-01-19", "strikes": [
        {"strike": k} | dict(zip(("call", "put"), each(quote, k), strict=True))
        for k in (95, 105)]}]}),
    "expiries under date": (True, ABOUT | {"expirations": [{"date": "2024-01-19", "options": [
        {key: row[key] for key in ("type", "strike", "bid", "ask")} for row in FLAT]}]}),
    "yahoo": (True, {"optionChain": {"result": [{
        "underlyingSymbol": "XYZ", "expirationDates": [EXPIRES], "strikes": [95, 105],
        "quote": {"symbol": "XYZ", "bid": 99, "ask": 101, "regularMarketPrice": 100.25,
                  "regularMarketTime": NOW, "dividendDate": NOW - 10**7},
        "options": [{"expirationDate": EXPIRES, "calls": each(yahoo, "call"),
                     "puts": each(yahoo, "put")}]}], "error": None}}),
    "cboe": (True, {"timestamp": "2024-01-05 15:00:00", "symbol": "XYZ", "data": {
        "current_price": 100.25, "bid": 99, "ask": 101, "close": 98, "options": each(
            lambda kind, k, b, a: {"option": occ(kind, k), "bid": b, "ask": a, "iv": 0.2,
                                   "last_trade_time": None})}}),
    "schwab": (True, {
        "symbol": "XYZ", "underlying": {"bid": 99, "ask": 101, "close": 98, "last": 100},
        "underlyingPrice": 100.25, "volatility": 29, "daysToExpiration": 0,
        **{f"{kind}ExpDateMap": {"2024-01-19:14": {
            f"{row['strikePrice']}.0": [row] for row in each(schwab, kind)}}
           for kind in ("call", "put")}}),
    "tradier": (False, {"options": {"option": each(lambda kind, k, b, a: {
        "symbol": occ(kind, k), "type": "option", "bid": b, "ask": a, "underlying": "XYZ",
        "strike": k, "trade_date": 0, "bid_date": NOW * 1000, "expiration_date": "2024-01-19",
        "option_type": kind, "root_symbol": "XYZ", "greeks": {"mid_iv": 0.2}})}}),
    "polygon": (True, {"status": "OK", "results": each(lambda kind, k, b, a: {
        "day": {"close": 9, "last_updated": 0},
        "details": {"contract_type": kind, "expiration_date": "2024-01-19", "strike_price": k,
                    "ticker": f"O:{occ(kind, k)}"},
        "last_quote": {"bid": b, "ask": a, "last_updated": NOW * 10**9},
        "underlying_asset": {"price": 100.25, "ticker": "XYZ"}})}),
    "nse": (True, {"records": {"data": NSE_ROWS, "timestamp": "05-Jan-2024 15:30:00"},
                   "filtered": {"data": NSE_ROWS, "CE": {"totOI": 1}}}),
    "alpaca": (False, {"next_page_token": None, "snapshots": {occ(kind, k): {
        "latestQuote": {"ap": a, "as": 1, "bp": b, "c": "A", "t": "2024-01-05T20:59:59.1Z"},
        "latestTrade": {"p": 9, "s": 1, "t": "2024-01-03T15:00:00Z"}} for kind, k, b, a in CHAIN}}),
}  # fmt: skip


def assert_is_the_chain(quotes):
    frame = quotes.frame.sort_values(["kind", "strike"])
    assert list(frame[["kind", "strike", "bid", "ask"]].itertuples(index=False)) == CHAIN
    assert list(frame.maturity) == [14 / 365] * 4
    assert (quotes.spot, str(quotes.date), quotes.ticker) == (100.25, "2024-01-05", "XYZ")


@pytest.mark.parametrize("name", DOCUMENTS)
def test_document(read, name):
    has_spot, document = DOCUMENTS[name]
    assert_is_the_chain(read(json.dumps(document, indent=1), spot=None if has_spot else 100.25))


@pytest.mark.parametrize("lines", [[row | ABOUT for row in FLAT], [ABOUT, *FLAT]])
def test_json_lines(read, lines):
    assert_is_the_chain(read("\n".join(map(json.dumps, lines)), spot=None))


def test_pasted_json(read):
    assert_is_the_chain(read(f"```json\n// Invented\n{FRAME.to_json()}\n```", spot=None))


def test_unusual_keys_can_be_named(read):
    text = json.dumps(ABOUT | {"rows": FLAT}).replace("strike", "Basis").replace("spot", "Kurs")
    assert_is_the_chain(read(text, spot=None, columns={"strike": "Basis", "spot": "Kurs"}))


@pytest.mark.parametrize(
    ("bid", "index"), [(0.05, "estimated_delivery_price"), (2000, "index_price")]
)
def test_prices_in_coins_become_dollars(read, bid, index):
    row = {"instrument_name": "BTC-19JAN24-40000-P", "bid_price": bid, "ask_price": bid}
    row |= {"underlying_price": 40300, index: 40000}
    quotes = read(json.dumps({"result": [row | {"creation_timestamp": NOW * 1000}]}), spot=None)
    assert quotes.frame.loc[0, ["kind", "strike", "price"]].tolist() == ["put", 40000, 2000]
    assert (quotes.spot, str(quotes.date), quotes.exercise) == (40000, "2024-01-05", "european")


def test_contract_without_a_quote_is_kept(read):
    snapshots = DOCUMENTS["alpaca"][1]["snapshots"] | {occ("put", 90): {"greeks": {"delta": 0}}}
    assert list(read(json.dumps(snapshots)).frame.price.isna()) == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(FLAT)[:-9], "not valid JSON on line 1"),
        ('{"error": "no such symbol"}', "JSON holds no option quotes"),
        ('[{"strike": 1, "strike": 2, "bid": 1}]', "'strike' twice"),
        ('{"strike": [1, 2], "bid": [1], "ask": [2, 3]}', "unequal length"),
        (json.dumps([*FLAT, FLAT[0] | {"strike": None}]), "line 5, column 'strike'"),
        ("[" * 5000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_bad_json_names_its_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, date="2024-01-05")


def test_row_number_is_not_silently_a_strike(read):
    with pytest.raises(ValueError, match="line 3, column 'strike'"):
        read(FRAME.assign(strike=[95, 105, None, 105]).to_json(orient="index"))
    unusual = FRAME[1:].rename(columns={"strike": "Basis"}).to_json(orient="index")
    assert "strikes were taken from the JSON's keys" in read(unusual).notes[0]


def test_own_spot_in_quotation_marks_beats_an_inherited_one(read):
    rows = [row | {"underlying_price": "100.25"} for row in FLAT]
    assert_is_the_chain(read(json.dumps(ABOUT | {"spot": 90, "rows": rows}), spot=None))


def test_order_book_does_not_replace_its_contract(read):
    depth = {"depth": [{"bid": 0.2, "ask": 9}, {"bid": 0.1, "ask": 10}]}
    assert_is_the_chain(read(json.dumps([row | ABOUT | depth for row in FLAT]), spot=None))


def test_history_keyed_by_day_may_run_up_to_the_expiry(read):
    text = json.dumps({"2024-01-05": each(yahoo), "2024-01-18": each(yahoo, "put")})
    assert_is_the_chain(read(text, spot=100.25, date="2024-01-05"))
    assert list(read(text, date="2024-01-18").frame.maturity) == [1 / 365] * 2


def test_unusual_keys_can_be_named_in_a_table_of_columns(read):
    names = {"strike": "Basis", "bid": "Geld", "ask": "Brief"}
    assert_is_the_chain(read(FRAME.rename(columns=names).to_json(), spot=None, columns=names))


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_symbols_in_the_index(read, orient):
    frame = FRAME[["bid", "ask", "spot", "date"]].set_axis([occ(*row[:2]) for row in CHAIN])
    assert_is_the_chain(read(frame.to_json(orient=orient), spot=None))


def test_kinds_in_the_index(read):
    assert_is_the_chain(read(FRAME.set_index("type").to_json(orient="split"), spot=None))


def test_nearest_level_gives_the_strike(read):
    sides = {k: dict(zip(("call", "put"), each(quote, k), strict=True)) for k in (95, 105)}
    numbered = {n: {"strike": k} | sides[k] for n, k in enumerate(sides)}
    for rows in (sides, numbered):
        document = ABOUT | {"strike": 100, "expiry": "2024-01-19", "rows": rows}
        assert_is_the_chain(read(json.dumps(document), spot=None))


def test_quoted_future_is_not_taken_for_its_options(read):
    future = ABOUT | {"contract": "XYZH4", "bid": 99, "ask": 101, "options": FLAT}
    assert_is_the_chain(read(json.dumps(future), spot=None))


@pytest.mark.parametrize("other", ["BRK-B", "BRK/B", "C", "T", "SPOT", "CALL"])
def test_chains_keyed_by_ticker_stay_apart(read, other):
    text = json.dumps({"date": "2024-01-05", "XYZ": FLAT, other: FLAT[1:]})
    with pytest.raises(ValueError, match="several tickers"):
        read(text)
    assert_is_the_chain(read(text, spot=100.25, ticker="XYZ"))
    assert list(read(text, ticker=other).frame.kind) == ["call", "put", "put"]


@pytest.mark.parametrize("keys", [("aapl", "msft"), ("7203.T", "6758.T"), ("T", "S"), ("M&M", "C")])
def test_a_chosen_ticker_shows_its_neighbours_to_be_tickers(read, keys):
    text = json.dumps({"date": "2024-01-05", keys[0]: FLAT, keys[1]: FLAT[1:]})
    assert [len(read(text, ticker=key).frame) for key in keys] == [4, 3]


def test_the_ticker_c_is_not_a_call(read):
    rows = [{"strike": k, "expiry": "2024-01-19", "price": k - 89} for k in (90, 95, 100)]
    quotes = read(json.dumps({"date": "2024-01-05", "C": rows}), ticker="C")
    assert set(quotes.frame.kind) == {"put"}
    both = read(json.dumps({"date": "2024-01-05", "C": rows, "P": rows}), ticker="C")
    assert list(both.frame.kind) == ["call"] * 3 + ["put"] * 3


def test_a_key_that_only_describes_the_ticker_leaves_the_chain_alone(read):
    text = json.dumps(ABOUT | {"XYZ": {"sector": "Energy"}, "options": FLAT})
    assert_is_the_chain(read(text, spot=None, ticker="XYZ"))


def test_groups_under_unknown_keys_are_noted(read):
    quotes = read(json.dumps(ABOUT | {"acme": FLAT[:2], "zenith": FLAT[2:]}), spot=None)
    assert_is_the_chain(quotes)
    assert "keys 'acme', 'zenith' were read as one table" in quotes.notes[0]
    assert not read(json.dumps(ABOUT | {"calls": FLAT[:2], "puts": FLAT[2:]})).notes


@pytest.mark.parametrize(
    "rest", [{"rows": FLAT, "more": json.dumps(FLAT)}, {"rows": [FLAT, json.dumps(FLAT)]}]
)
def test_quotes_inside_a_string_are_noted(read, rest):
    assert "inside a string" in read(json.dumps(ABOUT | rest)).notes[0]


def test_half_a_surrogate_pair_in_a_symbol(read):
    rows = [row | {"option_symbol": occ(row["type"], row["strike"])} for row in FLAT]
    rows[0]["option_symbol"] = "XYZ\ud83d"
    assert read(json.dumps(ABOUT | {"rows": rows})).frame.symbol[0] == "XYZ?"


def test_the_work_grows_no_faster_than_the_depth(read, monkeypatch):
    def keys_looked_at(depth):
        document = ABOUT | {"rows": FLAT}
        for level in range(depth):
            document = {"inner": document} | {f"remark{level}_{i}": i for i in range(10)}
        looked = []
        monkeypatch.setattr(json_fields, "by_name", lambda x: looked.append(x) or by_name(x))
        assert_is_the_chain(read(json.dumps(document), spot=None))
        return len(looked)

    assert keys_looked_at(80) < 2.2 * keys_looked_at(40)
