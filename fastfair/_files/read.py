"""Reading a table in any format."""

import re
from pathlib import Path

from .decode import as_utf8, head_of, read_bytes
from .delimited import read_delimited
from .formats import Format, format_by_extension
from .jsonl import read_jsonl
from .options import ReadOptions
from .parquet import read_parquet
from .table import SourceFile, Table
from .trec import looks_like_trec, read_trec
from .xlsx_read import read_xlsx

_SIGNATURES = {b"PAR1\x15": Format.PARQUET, b"PK\x03\x04": Format.XLSX}
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_JSON_START = re.compile(r'\s*(?:\[\s*)?\{\s*["}]')


def read_table(path: str | Path, options: ReadOptions | None = None) -> Table:
    """Read a file, or standard input for `-`. The table has at least one row."""
    source = SourceFile(
        "standard input" if str(path) == "-" else str(path), options or ReadOptions()
    )
    table = _parse(read_bytes(path, source), format_by_extension(path), source)
    if table.frame.is_empty():
        raise source.error("there are no rows of data. Check the step that made the file.")
    if source.options.columns and table.format in (Format.PARQUET, Format.JSONL, Format.TREC):
        flag = source.options.flag("columns")
        raise source.error(f"the {table.format} format names its own columns. Leave out {flag}.")
    for name in table.frame.columns:
        if name.startswith("^") and name.endswith("$"):  # Polars would take it for a pattern.
            raise source.error("a name cannot start with ^ and end with $. Rename it.", column=name)
    return table


def _parse(data: bytes, named: Format | None, source: SourceFile) -> Table:
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise source.error(
            "this is an old .xls workbook, or one with a password."
            " Save it as xlsx without a password, or as CSV."
        )
    signed = next((format for mark, format in _SIGNATURES.items() if data.startswith(mark)), None)
    format = source.options.format or signed or named
    if data and format is Format.PARQUET:
        return read_parquet(data, source)
    if data and format is Format.XLSX:
        return read_xlsx(data, source)

    data = as_utf8(data, source)
    head = head_of(data)
    if not head.strip() and not data.decode().strip():
        raise source.error("the file is empty. Check the step that made it.")
    if not source.options.format:
        if _JSON_START.match(head):
            format = Format.JSONL
        elif not source.options.columns and looks_like_trec(head):
            format = Format.TREC
    if format is Format.JSONL:
        return read_jsonl(data.decode(), source)
    if format is Format.TREC:
        return read_trec(data.decode(), source)
    return read_delimited(data, format or Format.CSV, source)
