"""Taking rows from PyArrow's columns, whatever its types."""

from contextlib import suppress
from typing import Any

import pyarrow as pa


def _without_views(dtype: Any) -> Any:
    """The nearest type without string or binary views, from which PyArrow cannot take."""

    def inner(field: Any) -> Any:
        return field.with_type(_without_views(field.type))

    if pa.types.is_struct(dtype):
        return pa.struct(map(inner, dtype))
    if pa.types.is_map(dtype):
        return pa.map_(inner(dtype.key_field), inner(dtype.item_field), dtype.keys_sorted)
    if pa.types.is_fixed_size_list(dtype):
        return pa.list_(inner(dtype.value_field), dtype.list_size)
    if pa.types.is_list(dtype) or pa.types.is_large_list(dtype):
        return pa.large_list(inner(dtype.value_field))
    if pa.types.is_string_view(dtype):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(dtype) else dtype


def _cast_to_views(column: Any, dtype: Any) -> Any:
    """Before PyArrow 25 the cast can leave a null buffer, which crashes the export to another
    library. Written out and read back, the buffer is empty instead.
    """
    table = pa.table({"cells": column.cast(dtype)})
    file = pa.BufferOutputStream()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)
    return pa.ipc.open_stream(file.getvalue()).read_all()["cells"]


def _take_by_slices(column: Any, rows: Any) -> Any:
    """Slow, but every type can be sliced."""
    missing = [pa.nulls(1, column.type)] if rows.null_count else []
    cells = [missing if row is None else column.slice(row, 1).chunks for row in rows.to_pylist()]
    taken = pa.chunked_array([chunk for cell in cells for chunk in cell], column.type)
    try:
        return taken.combine_chunks()
    except pa.ArrowException:
        return taken


def take_cells(column: Any, rows: Any) -> Any:
    rows = rows if isinstance(rows, pa.Array | pa.ChunkedArray) else pa.array(rows, pa.int64())
    # PyArrow may have no kernel for the type, or overflow the offsets of a column past 2 GB.
    with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return column.take(rows)
    with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return _cast_to_views(column.cast(_without_views(column.type)).take(rows), column.type)
    return _take_by_slices(column, rows)


def take_rows(table: Any, rows: Any) -> Any:
    """The given rows, with every type and all metadata kept. A null among them gives nulls."""
    columns = [take_cells(column, rows) for column in table.columns]
    return pa.Table.from_arrays(columns, schema=table.schema)


def take_pandas_rows(frame: Any, rows: Any) -> Any:
    """For a pandas frame with Arrow-backed columns that pandas cannot take from."""
    import pandas as pd

    taken = frame.iloc[rows, []]
    for place, (name, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.ArrowDtype):
            cells = take_cells(pa.table({"cells": pa.array(column)})["cells"], rows)
            taken.insert(place, name, pd.arrays.ArrowExtensionArray(cells))
        else:
            taken.insert(place, name, column.iloc[rows])
    return taken
