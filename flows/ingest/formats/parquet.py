"""Reading a Parquet file."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.formats.header import find_header, require_fields
from flows.ingest.formats.sheet import Cells, Sheet
from flows.ingest.layouts import Layout


def read_parquet(path: Path, layout: Layout, settings: InputSettings) -> Sheet:
    metadata = pyarrow.parquet.read_metadata(path)
    limits.enforce_shape(path.name, metadata.num_rows, metadata.num_columns)
    unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    limits.enforce_unpacked(path.name, unpacked, path.stat().st_size, limits.UNPACKED_BYTES)

    schema = metadata.schema.to_arrow_schema()
    titles = [column.name for column in schema if not pa.types.is_nested(column.type)]
    header = find_header([titles], layout, settings)
    require_fields(path.name, header, layout, [], settings)
    # Kept as dictionaries, a long text repeated a million times is held once.
    with pyarrow.parquet.ParquetFile(path, read_dictionary=titles) as file:
        columns = [Cells.of(file.read([title], use_threads=False)[0]) for title in titles]
    numbers = np.arange(1, metadata.num_rows + 1, dtype=np.int32)
    return Sheet(path.name, "Parquet", header, columns, numbers)
