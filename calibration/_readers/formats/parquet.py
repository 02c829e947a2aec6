"""From a Parquet file to a DataFrame, with pyarrow."""

import io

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
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError(
            "The file is Parquet, which needs pyarrow. Install the extra jaxheston[parquet], or "
            "save the table as CSV."
        ) from None

    try:
        metadata = pq.read_metadata(io.BytesIO(content))
        check_size(metadata.num_rows, MAX_ROWS, "rows")
        check_size(metadata.num_rows * metadata.num_columns, MAX_CELLS, "cells")
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        _check_unpacked(sum(group.total_byte_size for group in groups))
        # A repeated value is stored once, so the true size shows only while reading.
        file, batches, size = pq.ParquetFile(io.BytesIO(content)), [], 0
        for batch in file.iter_batches(batch_size=256, use_threads=False):
            batches.append(batch)
            _check_unpacked(size := size + batch.nbytes)
        table = pa.Table.from_batches(batches, file.schema_arrow)
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        try:
            return table.to_pandas()
        except (TypeError, KeyError):  # The writer's pandas had a type that this one lacks.
            return table.replace_schema_metadata().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"The Parquet file is damaged or cut short. {SAVE_AGAIN}") from error


def _check_unpacked(size: int) -> None:
    check_size(size / 10**6, MAX_UNPACKED_MB, "MB once unpacked")
