"""Archives, Parquet, workbooks, and formats that are not read."""

import bz2
import gzip
import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import calibration

PLAIN = b"maturity,strike,bid,ask\n0.5,90,1.0,1.5\n"
FRAME = pd.read_csv(io.BytesIO(PLAIN))


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def xlsx(*rows, epoch=None):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    workbook.epoch = epoch or workbook.epoch
    for row in rows:
        workbook.active.append(row)
    workbook.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lambda x: zipped({"a/x": x, "__MACOSX/._x": "", "README.txt": "Hi"})],
)
@pytest.mark.parametrize(
    "write",
    [
        lambda: PLAIN,
        lambda: FRAME.to_json(orient="records").encode(),
        lambda: xlsx(list(FRAME), FRAME.iloc[0].tolist()),
        lambda: FRAME.assign(sizes=[[1, 2]]).to_parquet(),
    ],
)
def test_every_format_in_every_archive(read, pack, write):
    frame = read(pack(write())).frame
    assert frame[["maturity", "strike", "price"]].to_numpy().tolist() == [[0.5, 90, 1.25]]


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: gzip.compress(bytes(50_000_001), 1), "50 MB once unpacked"),
        (lambda: zipped({"x.csv": bytes(50_000_001)}), "50 MB once unpacked"),
        (lambda: gzip.compress(b"1\n" * 500_001), "500,000 rows"),
        (lambda: pd.DataFrame({"strike": range(500_001)}).to_parquet(), "500,000 rows"),
        (lambda: zipped({"a.csv": PLAIN, "b.csv": PLAIN}), r"several files \(a.csv, b.csv\)"),
        (lambda: zipped({}), "no table"),
        (lambda: zipped({"xl/workbook.xml": ""}), "not a readable xlsx"),
        (lambda: zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (lambda: FRAME.to_parquet()[:-20], "Parquet file is damaged"),
        (lambda: bz2.compress(PLAIN), "bzip2"),
        (lambda: b"<!DOCTYPE html><html>a,b</html>", "HTML or XML"),
        (lambda: bytes(range(1, 256)), "unknown binary format"),
    ],
)
def test_unreadable_file_names_its_cause(read, write, message):
    with pytest.raises(ValueError, match=message):
        read(write())


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"jaxheston\[parquet\]"):
        read(b"PAR1")


def test_serial_dates_follow_the_epoch_of_the_workbook(read):
    rows = ["date", "expiry", "strike", "price"], [43834, 43848, 40000, 1]
    quotes = read(xlsx(*rows, epoch=CALENDAR_MAC_1904), spot=40000)
    assert (str(quotes.date), quotes.frame.maturity[0]) == ("2024-01-05", 14 / 365)
    assert quotes.frame.strike[0] == 40000


def test_formulas_with_no_stored_value_are_named(read):
    rows = ["days", "strike", "price"], [30, 90, 1]
    assert (
        "no stored value were read as empty: Sheet!C3"
        in read(xlsx(*rows, [30, 95, "=1+1"])).notes[0]
    )
    with pytest.raises(ValueError, match=r"positive strike.*no stored value.*Sheet!B3"):
        read(xlsx(*rows, [30, "=B2+5", 2]))


def test_parquet_from_other_writers(read):
    table = pa.Table.from_pandas(FRAME.assign(kind=b"call", date=pd.Timestamp("2024-01-05").date()))
    # BigQuery's client gives dates a type of its own.
    about = json.loads(table.schema.metadata[b"pandas"])
    about["columns"][-1]["numpy_type"] = "dbdate"
    content = io.BytesIO()
    pq.write_table(table.replace_schema_metadata({"pandas": json.dumps(about)}), content)
    quotes = read(content.getvalue())
    assert (quotes.frame.kind[0], str(quotes.date)) == ("call", "2024-01-05")


def test_numpys_spans_are_read_and_a_year_beyond_9999_is_named():
    undated = FRAME.drop(columns="maturity")
    spans = undated.assign(days=pd.Series([np.timedelta64(73, "D")], dtype=object))
    assert calibration.read_quotes(spans, spot=100).frame["maturity"].tolist() == [0.2]
    far = undated.assign(expiry=np.array(["33658-01-01"], "datetime64[s]"))
    with pytest.raises(ValueError, match="33658"):
        calibration.read_quotes(far, spot=100, date="2024-01-02")


def test_a_short_file_in_utf_8_is_never_taken_for_a_code_page(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text("kind,strike,days,price\nRoë Mîdä-Luçbébé,95,30,1\nput,90,30,1", "utf-8")
    with pytest.raises(ValueError, match="Roë Mîdä"):
        calibration.read_quotes(path, spot=100)
