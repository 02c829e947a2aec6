"""Vendors' files as downloaded. They cannot be redistributed, so they are read in place."""

from pathlib import Path

import pytest

from calibration import read_quotes

CHAINS = Path(__file__).parents[4] / "shared" / "chains"
pytestmark = pytest.mark.skipif(not CHAINS.is_dir(), reason="the real chains are not present")


@pytest.mark.parametrize(
    ("name", "given", "spot", "date", "puts"),
    [
        ("plain_AMD_2023-08-18.csv", "spot", 105.6, None, 521),
        ("cboe_AMD_2023-08-18.csv", "", 105.6, "2023-08-20", 869),
        ("plain_GOOG_2015-02-02.csv", "spot", 523.755, None, 401),
        ("yfinance_TSLA_2023-07-07.csv", "spot date", 274.43, "2023-07-07", 2083),
        ("yfinance-snake_AAPL_2025-10-06.csv", "spot", 256.69, "2025-10-06", 1012),
        ("cboe_SPY_2023-09-14.csv", "", 450.81, "2023-09-14", 3646),
        ("cboe-fr_TSLA_2023-11-10.csv", "", 213.88, "2023-11-10", 340),
        ("cboe-dat_AAPL_2019-08-23.dat", "", 202.63, "2019-08-25", 699),
        ("optionmetrics_KO_2019-01-23.xlsx", "spot", 48.27, "2019-01-23", 309),
        ("ivolatility_AAPL_2014-08-07.csv", "", 94.48, "2014-08-07", 911),
        ("thinkorswim_AIG_2019-04-05.csv", "", 45.05, "2019-04-06", 308),
    ],
)
def test_chain_reads_as_it_stands(name, given, spot, date, puts):
    known = {"spot": spot, "date": date}
    quotes = read_quotes(CHAINS / name, **{key: known[key] for key in given.split()})
    frame = quotes.frame
    assert (quotes.spot, quotes.date and str(quotes.date)) == (spot, date)
    assert (frame.kind == "put").sum() == puts
    assert quotes.ticker == (name.split("_")[1] if date else None)
    assert 0.7 < frame.strike.median() / spot < 1.4
    assert frame.maturity.between(0, 3).all()
    weekend = quotes.date is not None and quotes.date.weekday() >= 5
    assert any("weekend" in note for note in quotes.notes) == weekend


def test_cboe_download_contains_the_plain_table_cut_from_it():
    puts = read_quotes(CHAINS / "cboe_AMD_2023-08-18.csv", date="2023-08-18").frame.query(
        "kind == 'put'"
    )
    plain = read_quotes(CHAINS / "plain_AMD_2023-08-18.csv", spot=105.6).frame
    cut = puts[~puts.adjusted & (puts.bid > 0) & puts.strike.between(52.8, 158.4)]
    columns = ["maturity", "strike", "bid", "ask"]
    assert puts.adjusted.sum() == 40
    assert cut[columns].to_numpy() == pytest.approx(plain[columns].to_numpy(), abs=1e-8)
