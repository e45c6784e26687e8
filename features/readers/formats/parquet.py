"""A Parquet file as a sheet, with its column names as the first row."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from wattahead.features.readers.cells import Sheet, grid_from_arrow, refuse_many_cells


def parquet_sheet(raw: bytes) -> Sheet:
    with pyarrow.parquet.ParquetFile(pa.BufferReader(raw)) as file:
        refuse_many_cells(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            continue
        if pa.types.is_timestamp(column.type):
            text = column.cast(pa.timestamp("s"), safe=False).cast(pa.string())
            column = pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text
        chunks = column.cast(pa.string()).fill_null("").chunks
        columns.append(pa.chunked_array([pa.array([name]), *chunks]))
    return Sheet(grid_from_arrow(columns, np.arange(table.num_rows + 1)).rename_axis("row"), ".")
