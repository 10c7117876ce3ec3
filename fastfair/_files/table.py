"""A table that remembers where its rows came from."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from .._wording import listed, near_matches, quoted
from .cells import as_text
from .formats import Format
from .names import name_key
from .nested import field_names, matches, nested_field
from .options import ReadOptions

HEADER_SEARCH_ROWS = 100


@dataclass
class SourceFile:
    """A file being read, and what the user should be told about it."""

    name: str
    options: ReadOptions
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if (note := f"{self.name}: {text}") not in self.notes:
            self.notes.append(note)

    def error(self, text: str, row: int | None = None, column: str | None = None) -> ValueError:
        place = self.name
        if row is not None:
            place += f", row {row}"
        if column is not None:
            place += f", column {quoted(column)}"
        return ValueError(f"{place}: {text}")


class Original(NamedTuple):
    """A Parquet file's schema, and the columns that only PyArrow holds as they came."""

    schema: Any
    columns: Any
    rows: pl.Series  # which of their rows, from 1, each row of a table is, if any

    def select(self, names: list[str], rows: pl.Series) -> "Original":
        schema = self.schema
        for name in set(schema.names) - set(names):
            schema = schema.remove(schema.get_field_index(name))
        kept = [name for name in self.columns.column_names if name in names]
        return Original(schema, self.columns.select(kept), self.rows.gather(rows))


def row_numbers(first: int, count: int) -> pl.Series:
    return pl.Series(np.arange(first, first + count, dtype=np.uint32))


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    rows: pl.Series
    """The number of each row in the file, from 1, as a spreadsheet shows it."""
    source: SourceFile
    format: Format
    delimiter: str | None = None
    originals: tuple[Original, ...] = ()
    untyped: frozenset[str] = frozenset()
    """The columns that are text only because their format has no other type."""
    needs_arrow: frozenset[str] = frozenset()
    """The columns that Polars alone has read, and that PyArrow might show otherwise."""
    _fields: dict[str, pl.Series | None] = field(default_factory=dict, init=False, repr=False)

    @property
    def notes(self) -> list[str]:
        """Remarks for standard error. Reading a column may add some, so print them last."""
        return self.source.notes

    def without_notes(self) -> "Table":
        """The same table, for a reading of which the user need not be told."""
        return replace(self, source=replace(self.source, notes=[]))

    def take(self, rows: Any) -> "Table":
        rows = pl.Series(rows, dtype=pl.UInt32)
        originals = (each._replace(rows=each.rows.gather(rows)) for each in self.originals)
        frame = pl.DataFrame({column.name: column.gather(rows) for column in self.frame})
        return replace(self, frame=frame, rows=self.rows.gather(rows), originals=tuple(originals))

    def _field(self, name: str) -> pl.Series | None:
        """What a name such as `seller.country` stands for, where no column has it."""
        if name not in self._fields:
            self._fields[name] = None
            for column, path in matches(name, self.frame.columns):
                try:
                    found = nested_field(self.frame[column], path)
                except ValueError as error:
                    row = self.rows.filter(self.frame[column] == str(error))[0]
                    problem = f"{quoted(str(error))} is not valid JSON. Correct the cell."
                    raise self.source.error(problem, row, column) from None
                if found is not None:
                    self._fields[name] = found.alias(f"{column}.{path}")
                    break
        return self._fields[name]

    def find(self, name: str) -> str | None:
        """The table's spelling of a column name, whatever its case and spacing, if it has one."""
        if name in self.frame.columns:
            return name
        alike = [column for column in self.frame.columns if name_key(column) == name_key(name)]
        if len(alike) > 1:
            raise self.source.error(
                f"{quoted(name)} could be any of {listed(alike)}. Spell the column exactly."
            )
        if alike:
            return alike[0]
        return None if (inner := self._field(name)) is None else inner.name

    def _row_that_holds(self, name: str) -> int | None:
        """The first row near the top with a cell that is this name."""
        head = self.frame.head(HEADER_SEARCH_ROWS)
        for row, *cells in zip(self.rows, *map(as_text, head), strict=False):
            if name_key(name) in map(name_key, filter(None, cells)):
                return row
        return None

    def column(self, name: str) -> pl.Series:
        """A column, or a field nested in one."""
        if (found := self.find(name)) in self.frame.columns:
            return self.frame[found]
        if (inner := self._field(name)) is not None:
            return inner
        fields = (each for column in self.frame for each in field_names(column))
        advice = near_matches(name, [*self.frame.columns, *fields])
        has_header = self.format in (Format.CSV, Format.TSV, Format.XLSX)
        flag = self.source.options.flag
        if has_header and (row := self._row_that_holds(name)):
            advice += f" Row {row} has it: if that is the header, give {flag('header-row')} {row}."
        elif has_header and not advice:
            advice = (
                f" If the file has no header, name its columns with {flag('columns')};"
                f" if the header is in another row, give {flag('header-row')}."
            )
        raise self.source.error(
            f"there is no column {quoted(name)}."
            f" The columns are {listed(self.frame.columns, 20)}.{advice}"
        )

    def reject(self, bad: pl.Series, cells: pl.Series, problem: str) -> None:
        """Raise at the first bad row, if any. `{cell}` in `problem` stands for its text."""
        if (found := bad.arg_true()).is_empty():
            return
        problem = problem.replace("{cell}", quoted(as_text(cells.slice(found[0], 1)).item() or ""))
        if len(found) > 1:
            problem += f" {len(found):,} rows are like this."
        raise self.source.error(problem, self.rows[found[0]], cells.name)
