"""Writing a ranked table in any format."""

import contextlib
import gzip
import io
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from .._errors import import_extra
from .._wording import counted, quoted
from .atomic import check_destination, is_stream, write_atomically
from .cells import as_text
from .formats import Format, format_by_extension
from .jsonl import render_jsonl
from .parquet import render_parquet
from .streams import write_standard
from .table import Table
from .trec import render_trec
from .xlsx_write import render_xlsx

_FORMULA = r"^\s*[-+=@]\s*\S|^[\t\r]"
_SIGNED_NUMBER = r"^\s*[-+](?:[.,]?[0-9][0-9.,\s]*(?:[eE][-+]?[0-9]+)?%?|inf)\s*$"
_WITHOUT_ARROW = (
    "PyArrow, the extra 'parquet', did not read this file, so types such as UUIDs and ordered"
    " categories are written as plainer ones."
)


@dataclass(frozen=True)
class Output:
    """Where and how to write. `path` is None for standard output."""

    path: str | Path | None
    format: Format
    query: str | None = None
    document: str = "docid"


def prepare_output(
    path: str | Path | None,
    table: Table,
    *,
    inputs: Iterable[str | Path] = (),
    format: Format | None = None,
    query: str | None = None,
    id_column: str | None = None,
) -> Output:
    """Check, before the work starts, that a ranking of `table` can be written to `path`.

    `query` and `id_column` name the columns that become `qid` and `docid` in a TREC run.
    """
    if path is None or str(path) == "-":
        path = None
        format = format or Format.CSV
    else:
        check_destination(path, inputs)
        format = format or format_by_extension(path)
        if format is None and is_stream(path):
            format = Format.CSV
    # Runs have no settled extension: run.txt and input.name.gz are both usual.
    names_another_format = str(path).endswith((".json", ".xls"))
    if format is None and table.format is Format.TREC and not names_another_format:
        format = Format.TREC
    if format is None:
        raise ValueError(
            f"The name {path} does not say which format to write. End it with one of"
            f" {', '.join(f'.{known}' for known in Format)}, or give --output-format."
        )
    if format is Format.XLSX:
        import_extra("xlsxwriter", "xlsx", "Writing Excel")
    if format is not Format.TREC:
        return Output(path, format)
    document = table.find("docid") or (id_column and table.column(id_column).name)
    if not document:
        raise ValueError("A TREC run needs a document id. Name its column with --id.")
    return Output(path, format, query and table.column(query).name, document)


def write_table(table: Table, output: Output, *, safe: bool = False, busy: Any = None) -> list[str]:
    """Write the ranked rows, which include `fair_rank`, and return notes for standard error.

    The context `busy` ends before a stream is written to, as a terminal may be at its other end.
    """
    with busy or contextlib.nullcontext():
        content, notes = render_table(table, output, safe)
        if output.path is not None and not is_stream(output.path):
            write_rendered(output, content)
            return notes
    write_rendered(output, content)
    return notes


def render_table(table: Table, output: Output, safe: bool) -> tuple[bytes, list[str]]:
    """The content of the file, and notes for standard error."""
    content, notes = _render(table, output, safe)
    if str(output.path).lower().endswith(".gz"):
        content = gzip.compress(content, compresslevel=6, mtime=0)
    return content, notes


def write_rendered(output: Output, content: bytes) -> None:
    if output.path is None:
        write_standard(sys.stdout, content)  # as bytes, so it is UTF-8 whatever the locale
    else:
        write_atomically(output.path, content)


def _render(table: Table, output: Output, safe: bool) -> tuple[bytes, list[str]]:
    match output.format:
        case Format.CSV | Format.TSV:
            return _render_delimited(table.frame, "," if output.format == "csv" else "\t", safe)
        case Format.PARQUET:
            is_plainer = table.format is Format.PARQUET and not table.originals
            return render_parquet(table), [_WITHOUT_ARROW] if is_plainer else []
        case Format.JSONL:
            return render_jsonl(table.frame), []
        case Format.XLSX:
            return render_xlsx(table.frame, table.untyped), []
        case Format.TREC:
            return render_trec(table, output.query, output.document), []


def _render_delimited(frame: pl.DataFrame, separator: str, safe: bool) -> tuple[bytes, list[str]]:
    columns = []
    formulas = []
    for index, column in enumerate(frame):
        # The name is a cell like any other, and as able to hold a formula.
        cells = pl.concat([pl.Series([column.name]), as_text(column).alias("")]).replace("", None)
        risky = cells.str.contains(_FORMULA).fill_null(False)
        if risky.any():
            risky &= ~cells.str.contains(_SIGNED_NUMBER).fill_null(False)
            formulas.append(cells.filter(risky))
            if safe:
                cells = ("'" + cells).zip_with(risky, cells)
        columns.append(cells.alias(str(index)))
    content = io.BytesIO()
    pl.DataFrame(columns).write_csv(content, separator=separator, include_header=False)
    if not any(map(len, formulas)):
        return content.getvalue(), []
    found = pl.concat(formulas)
    subject = f"{counted(len(found), 'cell')} of the output, such as {quoted(found[0])},"
    note = (
        f"{subject} got a leading apostrophe so as not to run as a formula."
        if safe
        else f"{subject} would run as a formula in a spreadsheet."
        " Give --spreadsheet-safe, or write .xlsx."
    )
    return content.getvalue(), [note]
