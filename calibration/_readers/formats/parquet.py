"""From a Parquet file to a DataFrame, with pyarrow."""

import io
from typing import Any

import pandas as pd

from calibration._readers.formats.grid import (
    MAX_CELLS,
    MAX_ROWS,
    MAX_UNPACKED_MB,
    SAVE_AGAIN,
    check_size,
)


def parquet_frame(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow as pa
    except ImportError:
        raise ValueError(
            "The file is Parquet, which needs pyarrow. Install the extra jaxheston[parquet], or "
            "save the table as CSV."
        ) from None

    try:
        table = _within_limits(content)
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        try:
            return table.to_pandas()
        except (TypeError, KeyError):  # The writer's pandas had a type that this one lacks.
            return table.replace_schema_metadata().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"The Parquet file is damaged or cut short. {SAVE_AGAIN}") from error


def _within_limits(content: bytes) -> Any:
    """The table, less any lists. A repeated value is stored once, so its size is not declared."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(io.BytesIO(content))
    check_size(metadata.num_rows, MAX_ROWS, "rows")
    check_size(metadata.num_rows * metadata.num_columns, MAX_CELLS, "cells")
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    fields = {i: x for i, x in enumerate(metadata.schema) if x.max_repetition_level == 0}
    size = metadata.num_rows * sum(max(field.length, 0) for field in fields.values())
    _check_unpacked(max(size, sum(group.total_byte_size for group in groups)))

    texts = {i: field.path for i, field in fields.items() if field.physical_type == "BYTE_ARRAY"}
    # As a dictionary, a repeated value stays single. Delta encodings cannot be read so.
    deltas = {i for i in texts for x in groups if "DELTA" in "".join(x.column(i).encodings)}
    single = [path for i, path in texts.items() if i not in deltas]
    file = pq.ParquetFile(io.BytesIO(content), read_dictionary=single)
    for i, path in texts.items():
        chunks = [group.column(i) for group in groups]
        # No value is longer than its chunk. Most columns are safe by that alone.
        if (most := sum(x.total_uncompressed_size * x.num_values for x in chunks)) < 10**6:
            size += most
            continue
        longest = max(x.total_uncompressed_size for x in chunks)
        rows = max(MAX_UNPACKED_MB * 10**6 // longest, 1) if i in deltas else MAX_ROWS
        for batch in file.iter_batches(rows, columns=[path], use_threads=False):
            _check_unpacked(size := size + _text_size(pa.table(batch)))
    paths = [field.path for field in fields.values()]
    return pq.ParquetFile(io.BytesIO(content)).read(paths, use_threads=False)


def _text_size(table: Any) -> int:
    """Of its one column, with every repeat counted."""
    import pyarrow as pa
    import pyarrow.compute as pc

    while pa.types.is_struct(table.schema.types[0]):
        table = table.flatten()
    values = table.column(0).combine_chunks()
    if not pa.types.is_dictionary(values.type):
        return values.nbytes
    return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0


def _check_unpacked(size: int) -> None:
    check_size(size / 10**6, MAX_UNPACKED_MB, "MB once unpacked")
