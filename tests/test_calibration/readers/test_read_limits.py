"""Small files that would unpack to very much are refused before the memory is taken."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from calibration._readers.table import layout
from tests.test_calibration.readers.test_read_formats import PLAIN

METHODS = [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


def zipped(name, member, method):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, member)
    return content.getvalue()


def parquet(table, **settings):
    pq.write_table(table, content := io.BytesIO(), compression="zstd", **settings)
    return content.getvalue()


@pytest.mark.parametrize("method", METHODS)
def test_every_compression_is_read(read, method):
    assert read(zipped("chain.csv", PLAIN, method)).frame.price[0] == 1.25


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["chain.csv", "xl/workbook.xml"])
def test_a_member_that_understates_its_size(read, name, method):
    size = 8_000_000
    content = zipped(name, bytes(size), method).replace(*(struct.pack("<I", x) for x in (size, 99)))
    tracemalloc.start()
    with pytest.raises(ValueError, match="damaged"):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # LZMA takes its dictionary of 8 MB in any case.
    assert peak < size / 4 + 2**23 * (method == zipfile.ZIP_LZMA)


@pytest.mark.parametrize("is_delta", [False, True])
def test_one_long_string_repeated(read, is_delta):
    if is_delta:
        table = pa.table({"text": pa.chunked_array([pa.array(["x" * 10**6])] * 250)})
        settings = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    else:
        column = pa.DictionaryArray.from_arrays(np.zeros(2000, "int32"), ["x" * 10**6])
        table, settings = pa.table({"text": column}), {"store_schema": False}
    content, pool = parquet(table, **settings), pa.default_memory_pool()
    pa.set_memory_pool(watched := pa.proxy_memory_pool(pool))
    try:
        with pytest.raises(ValueError, match="100 MB once unpacked"):
            read(content)
    finally:
        pa.set_memory_pool(pool)
        KEPT_POOLS.append(watched)
    assert watched.max_memory() < 400e6


KEPT_POOLS = []  # A buffer may outlive its test, and must not outlive its pool.


def test_a_large_dictionary_counts_once(read):
    remarks = pd.Categorical([f"{i:0600}" for i in range(8000)])
    frame = pd.DataFrame(
        {"days": 30, "strike": np.arange(1, 8001), "price": 1.0, "remark": remarks}
    )
    assert len(read(frame.to_parquet()).frame) == 8000


def test_the_work_grows_no_faster_than_the_repeated_columns(read, monkeypatch):
    def headers_looked_at(count):
        looked, key = [], layout.header_key
        monkeypatch.setattr(layout, "header_key", lambda x: looked.append(x) or key(x))
        read(f"days,strike,price{',size' * 2 * count}\n30,90,1{',100,' * count}")
        monkeypatch.undo()
        return len(looked)

    assert headers_looked_at(200) < 2.2 * headers_looked_at(100)
