"""Reading CSV and TSV. Every cell stays text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from .._wording import counted, listed
from .decode import head_of
from .formats import Format
from .header import (
    Row,
    count_filled,
    count_wanted,
    find_header,
    name_columns,
    sample_size,
    split_header,
)
from .table import SourceFile, Table

_DELIMITERS = ",;\t|"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_PIECE_BYTES = 1 << 22
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\r?\n')
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def read_delimited(data: bytes, format: Format, source: SourceFile) -> Table:
    csv.field_size_limit(2**31 - 1)
    whole = head_of(data)
    hint = _EXCEL_HINT.match(whole)
    head = whole[hint.end() :] if hint else whole  # Excel does not show or count this line.
    delimiter = _given_delimiter(source) or (hint and hint[1]) or _detect(head, format, source)
    sample = _sample(head, delimiter, source)
    names, start = split_header(sample, source)
    width = _width(names, sample[start:])
    # A space after every delimiter of the header is layout, and no part of the cells.
    header = _sample(head, delimiter, source, padded=False)[max(start - 1, 0)]
    padded = {cell[0] for cell in header[1:] if cell} == {" "}

    above = _records(head, delimiter)
    for _ in islice(above, start):
        pass
    lines_above = above.line_num + 1 if hint else above.line_num
    lines = islice(_LINE.finditer(whole), lines_above)
    body = sum(len(line[0].encode()) for line in lines)
    frame = None if padded else _parse_regular(data, body, delimiter, width)
    if frame is None:
        frame = _parse_irregular(data[body:].decode(), delimiter, width, padded, start + 1, source)
    frame, rows = name_columns(frame.get_columns(), names, start + 1, source)
    untyped = frozenset(frame.columns)
    return Table(frame, rows, source, format, delimiter=delimiter, untyped=untyped)


def _records(text: str, delimiter: str, **dialect: Any) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, **dialect)


def _sample(head: str, delimiter: str, source: SourceFile, padded: bool = True) -> list[Row]:
    records = _records(head, delimiter, skipinitialspace=padded and delimiter != " ")
    return list(islice(records, sample_size(source.options)))


def _given_delimiter(source: SourceFile) -> str | None:
    if (given := source.options.delimiter) is None:
        return None
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
        raise ValueError(
            f"{source.options.flag('delimiter')} takes one ASCII character such as ';', or 'tab'."
        )
    return delimiter


def _detect(head: str, format: Format, source: SourceFile) -> str:
    """The delimiter that reveals the wanted columns and makes the most rows equally wide."""
    options = source.options

    def fit(delimiter: str) -> tuple[float, ...]:
        rows = _sample(head, delimiter, source)
        index = find_header(rows, options)
        header = options.columns or (rows[index] if index < len(rows) else [])
        widths = [len(row) for row in rows if count_filled(row)]
        even = widths.count(len(header)) / len(widths) if widths and len(header) > 1 else 0
        announced = format is Format.TSV and delimiter == "\t"
        return count_wanted(header, options), even, announced, len(header)

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS if delimiter in head}
    best_fit = max(fits.values(), default=(0, 0))
    best = [delimiter for delimiter in fits if fits[delimiter] == best_fit]
    has_even_rows = best_fit[1] > 0
    if len(best) > 1 and has_even_rows:
        raise source.error(
            f"the columns could be separated by any of {listed(best)}."
            f" Choose with {options.flag('delimiter')}."
        )
    return best[0] if best else ","


def _width(names: Row, rows: list[Row]) -> int:
    """Cells per row: as in the header, unless only it or only the data has a trailing delimiter."""
    rows = [row for row in rows if count_filled(row)]
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    surplus = [names[usual:], *(row[len(names) :] for row in rows)]
    return len(names) if any(map(count_filled, surplus)) else usual


def _pieces(data: bytes, start: int) -> Iterator[slice]:
    """Runs of whole rows: each ends at a line's end, after an even number of quotes."""
    while start < len(data):
        end = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
        quotes = data.count(b'"', start, end) if data.find(b'"', start, end) >= 0 else 0
        while quotes % 2 and end < len(data):
            last = end
            end = data.find(b"\n", end) + 1 or len(data)
            quotes += data.count(b'"', last, end)
        yield slice(start, end)
        start = end


def _parse_regular(data: bytes, start: int, delimiter: str, width: int) -> pl.DataFrame | None:
    """None unless each row is empty or has `width` well-quoted cells. Polars would pad others."""
    separator = rf"\x{ord(delimiter):02x}"
    cell = rf'(?:(?:"[^"]*")+|[^"\r\n{separator}]*)'
    row = rf"(?:{cell}(?:{separator}{cell}){{{width - 1}}})?"
    # A made-up header fixes the width even when the first row is empty.
    header = (delimiter.join(f'"{index}"' for index in range(width)) + "\n").encode()

    def check(rows: bytes) -> None:
        if not pl.Series([rows.decode()]).str.contains(rf"\A(?:{row}\r?\n)*{row}\z").item():
            raise pl.exceptions.ComputeError

    def parse(piece: slice) -> pl.DataFrame:
        rows = header + memoryview(data)[piece]
        has_quotes = rows.find(b'"', len(header)) >= 0
        is_simple = not has_quotes and (b"\r" not in rows or not re.search(rb"\r(?!\n)", rows))
        if not is_simple:
            check(rows)
        frame = pl.read_csv(rows, separator=delimiter, infer_schema=False, null_values="")
        # If every row reaches the last column, and there are no marks to spare, none is ragged.
        marks = np.count_nonzero(np.frombuffer(rows, np.uint8) == ord(delimiter))
        if is_simple and (frame[:, -1].has_nulls() or marks != (width - 1) * (len(frame) + 1)):
            check(rows)
        return frame

    try:
        with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
            return pl.concat(pool.map(parse, [*_pieces(data, start)] or [slice(0)]))
    except pl.exceptions.PolarsError:  # also as thousands of columns make too large a pattern
        return None


def _suspect_flags(rows: list[Row], first_row: int, source: SourceFile) -> str:
    """What to check when the rows under the header are not as wide as it is."""
    options = source.options
    if options.columns:
        return options.flag("columns")
    for number, row in enumerate(rows[: sample_size(options)], first_row):
        if count_wanted(row, options):
            return f"whether row {number} is the header: {options.flag('header-row')} {number}"
    return f"{options.flag('delimiter')} and {options.flag('header-row')}"


def _parse_irregular(
    body: str, delimiter: str, width: int, padded: bool, first_row: int, source: SourceFile
) -> pl.DataFrame:
    """Row by row, to accept stray quotes and odd line ends, and to say where a fault is."""
    rows: list[Row] = []
    try:
        rows.extend(_records(body, delimiter, skipinitialspace=padded, strict=True))
    except csv.Error:
        if delimiter != "\t":
            raise source.error(
                "a cell opens with a quotation mark that is not closed where the cell ends."
                ' Close it, and write "" for a quotation mark inside a quoted cell.',
                first_row + len(rows),
            ) from None
        source.note(f"row {first_row + len(rows)} is not quoted as in CSV, so quotes are text.")
        rows = list(_records(body, delimiter, quoting=csv.QUOTE_NONE))
    for index, row in enumerate(rows):
        if len(row) == width:
            continue
        if count_filled(row):
            raise source.error(
                f"there should be {counted(width, 'cell')}, not {len(row)}. Add those that are"
                f" missing, quote any that holds {delimiter!r}, or check"
                f" {_suspect_flags(rows, first_row, source)}.",
                first_row + index,
            )
        rows[index] = [""] * width
    frame = pl.DataFrame(rows, {str(index): pl.String for index in range(width)}, orient="row")
    return frame.select(pl.all().replace("", None))
