"""Reading and writing Parquet.

Polars has fewer types than Parquet. So where PyArrow is installed it reads all but the plainest
columns, and keeps them for writing back; the table gets the nearest that Polars can hold.
"""

import contextlib
import io
import json
import os
import re
from collections import Counter
from collections.abc import Container, Iterator
from typing import Any

import polars as pl

from .._errors import import_extra
from .._wording import listed
from .cells import MIXED, as_text
from .formats import Format
from .table import Original, SourceFile, Table, row_numbers
from .without_arrow import as_arrow_shows, footer_of, may_show_otherwise

_POLARS_ERRORS = pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError
_DAMAGED = "this is not Parquet, or it is damaged. Export it again."
_PLAIN_TYPES: dict[str, Any] = {"string": pl.String, "large_string": pl.String, "bool": pl.Boolean}
_PLAIN_TYPES |= {"float": pl.Float32, "double": pl.Float64}
_PLAIN_TYPES |= {f"int{bits}": getattr(pl, f"Int{bits}") for bits in (8, 16, 32, 64)}
# Their readers trust these lists of columns over the file's own, and would not see the rank.
_RESTATED_SCHEMAS = (
    b"org.apache.spark.sql.parquet.row.metadata",
    b"parquet.avro.schema",
    b"avro.schema",
)


def read_parquet(data: bytes, source: SourceFile) -> Table:
    if (found := _read_with_arrow(data, source)) is None:
        return _read_with_polars(data, source)
    frame, schema, others = found
    rows = row_numbers(1, frame.height)
    originals = (Original(schema, others, rows),)
    return Table(frame, rows, source, Format.PARQUET, originals=originals)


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


def _read_with_polars(data: bytes, source: SourceFile) -> Table:
    try:
        with _panics_unprinted():
            frame = pl.read_parquet(io.BytesIO(data))
            metadata = pl.read_parquet_metadata(io.BytesIO(data))
    except _POLARS_ERRORS:
        if data.endswith(b"PAR1"):
            import_extra("pyarrow", "parquet", f"{source.name} is damaged, or has a type that")
        raise source.error(_DAMAGED) from None
    footer = footer_of(data)
    columns = {column.name: as_arrow_shows(column, footer) for column in frame}
    layout = {key.encode(): value for key, value in metadata.items()}
    for name, values in _range_indexes(layout, columns, frame.height):
        columns[name] = pl.Series(values)
    frame = pl.DataFrame(columns)
    doubtful = frozenset(column.name for column in frame if may_show_otherwise(column, footer))
    return Table(frame, row_numbers(1, frame.height), source, Format.PARQUET, needs_arrow=doubtful)


def _read_plain_columns(data: bytes, schema: Any) -> pl.DataFrame:
    """Those of the types that Polars holds as they are. It reads them several times faster."""
    kinds = {
        field.name: _PLAIN_TYPES[str(field.type)]
        for field in schema
        if str(field.type) in _PLAIN_TYPES and b"ARROW:extension:name" not in (field.metadata or {})
    }
    # PyArrow takes a name with a dot for a path, and Polars some others for a pattern.
    if kinds and not any(re.search(r"[.*^]", name) for name in schema.names):
        with contextlib.suppress(*_POLARS_ERRORS), _panics_unprinted():
            if (frame := pl.read_parquet(data, columns=list(kinds))).schema == kinds:
                return frame
    return pl.DataFrame()


def _read_with_arrow(data: bytes, source: SourceFile) -> tuple[pl.DataFrame, Any, Any] | None:
    """The frame, the file's schema, and the columns that the frame only comes near.

    None without PyArrow, or where it fails, as it does on Polars' 128-bit integers.
    """
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        return None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        schema = file.schema_arrow
        plain = _read_plain_columns(data, schema)
        rest = [name for name in schema.names if name not in plain] if plain.width else None
        others = file.read(rest)
        if any(column.physical_type == "INT96" for column in file.schema):
            # Spark's timestamps are read as nanoseconds, which wrap around after the year 2262.
            file = pq.ParquetFile(pa.BufferReader(data), coerce_int96_timestamp_unit="us")
            coarse = file.read(rest)
            try:
                coarse.cast(others.schema)
            except pa.ArrowInvalid:
                others = coarse
    except (pa.ArrowException, OSError, ValueError):
        return None
    if repeated := [name for name, count in Counter(schema.names).items() if count > 1]:
        raise source.error(f"more than one column is named {listed(repeated)}. Rename them.")
    columns = plain.to_dict()
    fields = {field.name: field for field in (*schema, *others.schema)}
    for field, column in zip(others.schema, others.columns, strict=True):
        from .arrow_columns import nearest

        columns[field.name] = nearest(field, column)
    metadata = dict(others.schema.metadata or {})
    for name, values in _range_indexes(metadata, fields, file.metadata.num_rows):
        columns[name] = pl.Series(values)
        fields[name] = pa.field(name, pa.int64())
    frame = pl.DataFrame({name: columns[name] for name in fields})
    return frame, pa.schema(fields.values(), metadata or None), others


def _range_indexes(metadata: Any, taken: Container[str], size: int) -> list[tuple[str, range]]:
    """pandas stores an index such as 1, 2, 3 as a range, which would not follow its rows.

    So a named one is to be a column, and `metadata` is changed to say so.
    """
    if b"pandas" not in metadata:
        return []
    layout = json.loads(metadata[b"pandas"])
    stored = []
    ranges = []
    for index in layout["index_columns"]:
        if isinstance(index, str):
            stored.append(index)
            continue
        name = index["name"]
        values = range(index["start"], index["stop"], index["step"])
        if isinstance(name, str) and name not in taken and len(values) == size:
            types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            layout["columns"].append({"name": name, "field_name": name} | types)
            stored.append(name)
            ranges.append((name, values))
    metadata[b"pandas"] = json.dumps(layout | {"index_columns": stored})
    return ranges


def render_parquet(table: Table) -> bytes:
    frame = table.frame
    content = io.BytesIO()
    if table.originals:
        import pyarrow.parquet as pq

        pq.write_table(_with_originals(table), content, compression="zstd")
    else:
        frame.with_columns(as_text(c) for c in frame if c.dtype == MIXED).write_parquet(content)
    return content.getvalue()


def _with_originals(table: Table) -> Any:
    import pyarrow as pa

    fields = dict[str, Any]()
    columns = dict[str, Any]()
    for schema, others, rows in table.originals:
        fields |= {field.name: field for field in schema}
        if others.num_columns:
            from .._frames.arrow import take_rows

            taken = take_rows(others, (rows - 1).to_arrow())
            columns |= zip(taken.column_names, taken.columns, strict=True)
    for column in table.frame:
        if column.name not in columns:
            array = (as_text(column) if column.dtype == MIXED else column).to_arrow()
            kind = fields.setdefault(column.name, pa.field(column.name, array.type)).type
            columns[column.name] = array if array.type == kind else array.cast(kind)
        if columns[column.name].null_count:
            fields[column.name] = fields[column.name].with_nullable(True)
    names = table.frame.columns
    return pa.table(
        [columns[name] for name in names],
        schema=pa.schema([fields[name] for name in names], _metadata(table)),
    )


def _metadata(table: Table) -> dict[bytes, Any]:
    """The ranked file's. pandas finds types such as Int64 there, so joined columns add theirs."""
    schemas = [original.schema for original in table.originals]
    is_own = table.format is Format.PARQUET
    metadata = dict(schemas[0].metadata or {}) if is_own else {}
    layouts = [(schema.pandas_metadata, schema.names) for schema in schemas]
    if described := [(layout, names) for layout, names in layouts if layout]:
        columns = [
            column
            for layout, names in described
            for column in layout["columns"]
            if column["field_name"] in names
        ]
        index: dict[str, Any] = {} if b"pandas" in metadata else {"index_columns": []}
        metadata[b"pandas"] = json.dumps(described[0][0] | {"columns": columns} | index)
    return {key: value for key, value in metadata.items() if key not in _RESTATED_SCHEMAS}
