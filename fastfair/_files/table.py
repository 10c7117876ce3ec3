"""A table that remembers where its rows came from."""

import re
import unicodedata
from dataclasses import dataclass, field

import polars as pl

from .._wording import listed, near_matches, quoted
from .formats import Format
from .options import ReadOptions


def name_key(name: str) -> str:
    """What two spellings of one column name share."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


@dataclass
class Source:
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


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    rows: pl.Series
    """The number of each row in the file, from 1, as a spreadsheet shows it."""
    source: Source
    format: Format
    delimiter: str | None = None

    @property
    def notes(self) -> list[str]:
        """Remarks for standard error. Reading a column may add some, so print them last."""
        return self.source.notes

    def find(self, name: str) -> str | None:
        """The table's spelling of a column name, whatever its case and spacing, if it has one."""
        if name in self.frame.columns:
            return name
        matches = [column for column in self.frame.columns if name_key(column) == name_key(name)]
        if len(matches) > 1:
            raise self.source.error(
                f"{quoted(name)} could be any of {listed(matches)}. Spell the column exactly."
            )
        return matches[0] if matches else None

    def column(self, name: str) -> pl.Series:
        if (found := self.find(name)) is not None:
            return self.frame[found]
        advice = near_matches(name, self.frame.columns)
        if not advice and self.format in (Format.CSV, Format.TSV, Format.XLSX):
            flag = self.source.options.flag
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
        problem = problem.replace("{cell}", quoted(cells[found[0]] or ""))
        if len(found) > 1:
            problem += f" {len(found):,} rows are like this."
        raise self.source.error(problem, self.rows[found[0]], cells.name)
