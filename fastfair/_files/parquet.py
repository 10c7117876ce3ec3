"""Reading and writing Parquet.

Polars has fewer types than Parquet. So where PyArrow is installed it reads the file, and keeps
the columns as they came for writing back; the table gets the nearest that Polars can hold.
"""

import contextlib
import io
import json
import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

import polars as pl

from .._errors import import_extra
from .._wording import listed
from .cells import MIXED, as_text
from .formats import Format
from .table import Original, Source, Table

_POLARS_ERRORS = pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError
_DAMAGED = "this is not Parquet, or it is damaged. Export it again."
# Their readers trust these lists of columns over the file's own, and would not see the rank.
_RESTATED_SCHEMAS = (
    b"org.apache.spark.sql.parquet.row.metadata",
    b"parquet.avro.schema",
    b"avro.schema",
)


def read_parquet(data: bytes, source: Source) -> Table:
    original = _read_with_arrow(data)
    if original is None:
        frame, originals = _read_with_polars(data, source), []
    else:
        from .arrow_columns import nearest

        if repeated := [
            name for name, count in Counter(original.column_names).items() if count > 1
        ]:
            raise source.error(f"more than one column is named {listed(repeated)}. Rename them.")
        columns = zip(original.schema, original.columns, strict=True)
        frame = pl.DataFrame({field.name: nearest(field, column) for field, column in columns})
        originals = [Original(original, pl.int_range(frame.height, eager=True))]
    rows = pl.int_range(1, frame.height + 1, eager=True)
    return Table(frame, rows, source, Format.PARQUET, originals=tuple(originals))


@contextlib.contextmanager
def _panics_unprinted() -> Iterator[None]:
    """Rust prints a panic, with its stack, before Python can catch it."""
    with open(os.devnull, "wb") as nowhere, contextlib.ExitStack() as restore:
        with contextlib.suppress(OSError):  # there is no standard error
            saved = os.dup(2)
            restore.callback(os.close, saved)
            restore.callback(os.dup2, saved, 2)
            os.dup2(nowhere.fileno(), 2)
        yield


def _read_with_polars(data: bytes, source: Source) -> pl.DataFrame:
    try:
        with _panics_unprinted():
            frame = pl.read_parquet(io.BytesIO(data))
    except _POLARS_ERRORS:
        if data.endswith(b"PAR1"):
            import_extra("pyarrow", "parquet", f"{source.name} is damaged, or has a type that")
        raise source.error(_DAMAGED) from None
    return pl.DataFrame(
        {c.name: c.ext.storage() if hasattr(c.dtype, "ext_storage") else c for c in frame}
    )


def _read_with_arrow(data: bytes) -> Any:
    """None without PyArrow, or where it fails, as it does on Polars' 128-bit integers."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        return None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        table = file.read()
        if any(column.physical_type == "INT96" for column in file.schema):
            # Spark's timestamps are read as nanoseconds, which wrap around after the year 2262.
            coarse = pq.ParquetFile(pa.BufferReader(data), coerce_int96_timestamp_unit="us").read()
            with contextlib.suppress(pa.ArrowInvalid):
                coarse.cast(table.schema)
                coarse = table
            table = coarse
    except (pa.ArrowException, OSError, ValueError):
        return None
    return _with_index_as_column(table)


def _with_index_as_column(table: Any) -> Any:
    """pandas stores an index such as 1, 2, 3 as a range, which would not follow its rows."""
    import pyarrow as pa

    if not (layout := table.schema.pandas_metadata):
        return table
    stored = []
    for index in layout["index_columns"]:
        if isinstance(index, str):
            stored.append(index)
            continue
        name, values = index["name"], range(index["start"], index["stop"], index["step"])
        if isinstance(name, str) and name not in table.column_names and len(values) == len(table):
            table = table.append_column(name, pa.array(values, pa.int64()))
            types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            layout["columns"].append({"name": name, "field_name": name} | types)
            stored.append(name)
    described = json.dumps(layout | {"index_columns": stored})
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": described})


def render_parquet(table: Table) -> bytes:
    frame, content = table.frame, io.BytesIO()
    if table.originals:
        import pyarrow.parquet as pq

        pq.write_table(_with_originals(table), content, compression="zstd")
    else:
        frame.with_columns(as_text(c) for c in frame if c.dtype == MIXED).write_parquet(content)
    return content.getvalue()


def _with_originals(table: Table) -> Any:
    import pyarrow as pa

    from .._frames.arrow import take_rows

    kept = {}
    for original in table.originals:
        taken = take_rows(original.columns, original.rows.to_arrow())
        for field, column in zip(taken.schema, taken.columns, strict=True):
            kept[field.name] = field.with_nullable(field.nullable or column.null_count > 0), column
    for own in table.frame:
        if own.name not in kept:
            array = (as_text(own) if own.dtype == MIXED else own).to_arrow()
            kept[own.name] = pa.field(own.name, array.type), array
    fields, columns = zip(*(kept[name] for name in table.frame.columns), strict=True)
    return pa.table(list(columns), schema=pa.schema(fields, _metadata(table)))


def _metadata(table: Table) -> dict[bytes, Any]:
    """The ranked file's. pandas finds types such as Int64 there, so joined columns add theirs."""
    schemas = [original.columns.schema for original in table.originals]
    is_own = table.format is Format.PARQUET
    metadata = dict(schemas[0].metadata or {}) if is_own else {}
    layouts = [(schema.pandas_metadata, schema.names) for schema in schemas]
    if described := [(layout, names) for layout, names in layouts if layout]:
        columns = [
            c for own, names in described for c in own["columns"] if c["field_name"] in names
        ]
        index: dict[str, Any] = {} if b"pandas" in metadata else {"index_columns": []}
        metadata[b"pandas"] = json.dumps(described[0][0] | {"columns": columns} | index)
    return {key: value for key, value in metadata.items() if key not in _RESTATED_SCHEMAS}
