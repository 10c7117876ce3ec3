"""Reading Excel workbooks."""

import io
import re
import warnings
import zipfile
from datetime import datetime, time
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any

import polars as pl

from .._errors import import_extra
from .._wording import listed, quoted
from .cells import cell_text, typed_column
from .formats import Format
from .header import Row, count_filled, count_wanted, name_columns, sample_size, split_header
from .table import SourceFile, Table

_ESCAPES = re.compile("(?:_x[0-9A-Fa-f]{4}_)+")


def read_xlsx(data: bytes, source: SourceFile) -> Table:
    workbook = _Workbook(data, source)
    title = _choose_sheet(workbook, source)
    rows = workbook.values(title)
    names, start = split_header(_texts(rows[: sample_size(source.options)]), source)
    # Led by the names, so that a named column without cells is still a column.
    columns = [_column(cells[1:]) for cells in zip_longest(names or [""], *rows[start:])]
    frame, numbers = name_columns(columns, names, start + 1, source)
    return Table(frame, numbers, source, Format.XLSX)


class _Workbook:
    """The cells of a workbook as a spreadsheet program shows them."""

    def __init__(self, data: bytes, source: SourceFile) -> None:
        self.openpyxl = import_extra("openpyxl", "xlsx", "Reading Excel")
        self.data = data
        self.source = source
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                parts = [
                    name for name in archive.namelist() if re.search("work(sheets|book)", name)
                ]
                xml = b"".join(map(archive.read, parts))
                self.data = _with_escapes_kept(archive) or data
            # Formulas and merged cells each need a slower way of reading, so look for them first.
            self.has_formulas = re.search(rb"[<:]f[ >]", xml) is not None
            self.has_merges = b"mergeCell " in xml
            self.never_calculated = b'fullCalcOnLoad="1"' in xml
            self.book = self._load(data_only=True)
        except Exception:  # openpyxl passes on whatever its zip and XML parsers raise.
            raise self._damaged() from None

    def _damaged(self) -> ValueError:
        return self.source.error(
            "this is not an xlsx workbook, or it is damaged. Save it again as xlsx or CSV."
        )

    def _load(self, data_only: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return self.openpyxl.load_workbook(
                io.BytesIO(self.data), read_only=not self.has_merges, data_only=data_only
            )

    def _cells(self, book: Any, title: str, limit: int | None = None) -> list[Any]:
        sheet = book[title]
        if book.read_only:
            sheet.reset_dimensions()  # Some exporters declare a smaller sheet than they write.
        try:
            with warnings.catch_warnings(action="ignore"):
                return list(islice(sheet.iter_rows(), limit))
        except Exception:
            raise self._damaged() from None

    def head(self, title: str) -> list[Row]:
        cells = self._cells(self.book, title, sample_size(self.source.options))
        return _texts([list(map(_value, row)) for row in cells])

    def values(self, title: str) -> list[list[Any]]:
        cells = self._cells(self.book, title)
        if self.has_formulas:
            self._check_formulas(title, cells)
        read = _amount if self.source.options.is_quotas else _value
        rows = [list(map(read, row)) for row in cells]
        if self.has_merges:
            # A label merged down several rows belongs to each of them.
            for merge in self.book[title].merged_cells.ranges:
                for row in rows[merge.min_row : merge.max_row]:
                    row[merge.min_col - 1] = rows[merge.min_row - 1][merge.min_col - 1]
        return rows

    def _check_formulas(self, title: str, cells: list[Any]) -> None:
        results = [
            cells[formula.row - 1][formula.column - 1]
            for row in self._cells(self._load(data_only=False), title)
            for formula in row
            if formula.data_type == "f"
        ]
        # Libraries that write formulas store no result, or a placeholder of 0 for every one.
        placeholders = self.never_calculated and all(cell.value == 0 for cell in results)
        for cell in results:
            if placeholders or (cell.value is None and cell.data_type == "n"):
                raise self.source.error(
                    f"the formula in {cell.coordinate} has no saved result."
                    " Open the workbook in a spreadsheet program, recalculate and save it.",
                    cell.row,
                )


def _with_escapes_kept(archive: zipfile.ZipFile) -> bytes | None:
    """openpyxl deletes every `x005F_` from shared text, so spell those in ways that it leaves."""
    shared = [name for name in archive.namelist() if "sharedstrings" in name.lower()]
    if not any(b"x005F_" in archive.read(name) for name in shared):
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            if name in shared:
                part = part.replace(b"_x005F_", b"_x005f_").replace(b"x005F_", b"_x0078_005F_")
            copy.writestr(name, part)
    return content.getvalue()


def _unescaped(escapes: re.Match[str]) -> str:
    """A workbook stores a carriage return as _x000D_, and so on, in UTF-16."""
    return bytes.fromhex(re.sub("[_x]", "", escapes[0])).decode("utf-16-be", "replace")


def _choose_sheet(workbook: _Workbook, source: SourceFile) -> str:
    options = source.options
    sheets = workbook.book.worksheets
    if options.sheet is not None:
        titles = [sheet.title for sheet in sheets]
        for title in titles:
            if title.strip().casefold() == options.sheet.strip().casefold():
                return title
        raise source.error(
            f"there is no sheet {quoted(options.sheet)}. The sheets are {listed(titles, 20)}."
        )
    heads = {s.title: workbook.head(s.title) for s in sheets if s.sheet_state == "visible"}
    fits = {
        title: max((count_wanted(row, options), count_filled(row) > 1) for row in head)
        for title, head in heads.items()
        if any(map(count_filled, head))
    }
    if not fits:
        raise source.error("no visible sheet has any rows. Check the step that made the file.")
    best = max(fits, key=fits.__getitem__)
    if len(fits) > 1:
        source.note(
            f"read the sheet {quoted(best)} of {listed(fits)}."
            f" Choose another with {options.flag('sheet')}."
        )
    return best


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str) and "_x" in value:
        value = _ESCAPES.sub(_unescaped, value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # A code such as 00123 is often the number 123 in the format 00000.
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return None if value == "" else value


def _amount(cell: Any) -> Any:
    """A percentage as it is shown. A sign in quotes, or after a backslash, does not scale it."""
    value = _value(cell)
    if type(value) not in (int, float) or "%" not in cell.number_format:
        return value
    percent = Decimal(repr(value))
    if "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        percent = percent.scaleb(2)
    return f"{percent:f}%"


def _texts(rows: list[list[Any]]) -> list[Row]:
    return [[cell_text(value) or "" for value in row] for row in rows]


def _column(values: tuple[Any, ...]) -> pl.Series:
    # Excel has no type for dates, only for moments.
    if all(value.time() == time() for value in values if isinstance(value, datetime)):
        values = tuple(value.date() if isinstance(value, datetime) else value for value in values)
    return typed_column("", values)
