"""The rows that `--drop` takes out of the candidates, and that `--keep` holds in the list."""

from typing import NamedTuple

import numpy as np
import polars as pl

from .. import _files as files
from .._kernels.boundary import Array
from .._wording import counted, listed, suggest
from .arguments import Arguments
from .attributes import label_options
from .rule_syntax import parse_labels


class Selection(NamedTuple):
    candidates: files.Table
    dropped: files.Table | None
    is_kept: Array | None  # by candidate


def _column_and_value(table: files.Table, flag: str, text: str) -> tuple[str, str]:
    """Either may hold an equals sign, so the first that follows a column's name divides them."""
    signs = [place for place, letter in enumerate(text) if letter == "="]
    if not signs or not text[: signs[0]].strip():
        raise ValueError(f"{flag} {text}: it takes a column and a value, as in {flag} id=17.")
    sign = next((place for place in signs if table.find(text[:place])), signs[0])
    return table.column(text[:sign]).name, text[sign + 1 :]


class _Finder:
    """Finds rows by a cell, which is matched as a rule's label is."""

    def __init__(self, arguments: Arguments, table: files.Table) -> None:
        self._arguments = arguments
        self._table = table
        self._columns: dict[str, files.LabelColumn] = {}

    def _column(self, name: str) -> files.LabelColumn:
        if name not in self._columns:
            options = label_options(self._arguments, self._table, name)
            column = files.LabelColumn(self._table.without_notes(), name, options)
            for declared_in, label in parse_labels(self._arguments):
                if self._table.find(declared_in) == name:
                    column.declared.append(label)
            self._columns[name] = column
        return self._columns[name]

    def _blank_rows(self, name: str) -> Array:
        cells = self._table.column(name)
        if self._arguments.missing or cells.dtype.is_nested():
            return self._column(name).rows_with(None)
        # This is far quicker on a column of scores, whose cells all differ.
        cells = cells.fill_nan(None) if cells.dtype.is_float() else files.trimmed_text(cells)
        return cells.is_null().to_numpy()

    def rows(self, flag: str, text: str) -> Array:
        """Whether each row has the value."""
        name, value = _column_and_value(self._table, flag, text)
        if not value.strip():
            return self._blank_rows(name)
        column = self._column(name)
        label = column.resolve(value)
        if label is None:
            near = suggest(value, column.known().to_list())
            otherwise = f"Give {flag} once for each value. If no row need have it, add --label."
            advice = column.other_reading(value) or otherwise
            raise ValueError(f"{flag} {text}: no row has that value. {near} {advice}")
        found = column.rows_with(label)
        cells = self._table.column(name).filter(pl.Series(found))
        spellings = files.trimmed_text(cells).unique().sort()
        if len(spellings) > 1 and column.labels.cells.dtype != pl.List:
            self._table.source.note(
                f"{flag} {text} matches {listed(spellings)}."
                " To tell them apart, give --exact-labels."
            )
        return found


def select_rows(arguments: Arguments, table: files.Table, keep: list[str]) -> Selection:
    """A row that both flags match is dropped, which is how one who has left is replaced."""
    if not arguments.drop and not keep:
        return Selection(table, None, None)
    finder = _Finder(arguments, table)
    problems = files.Problems()
    is_dropped = np.zeros(len(table.frame), bool)
    is_kept = np.zeros(len(table.frame), bool)
    for flag, texts, is_matched in (
        ("--drop", arguments.drop, is_dropped),
        ("--keep", keep, is_kept),
    ):
        for text in texts or ():
            with problems.gathering():
                is_matched |= finder.rows(flag, text)
    problems.raise_any()
    if is_dropped.all():
        raise table.source.error("--drop leaves no row to rank.")
    if arguments.drop:
        both = np.count_nonzero(is_kept & is_dropped)
        though = f", though --keep names {both:,} of them" if both else ""
        table.source.note(f"--drop leaves out {counted(is_dropped.sum(), 'row')}{though}.")
    is_kept = is_kept[~is_dropped]
    selection = Selection(table, None, is_kept if is_kept.any() else None)
    if not is_dropped.any():
        return selection
    candidates = table.take(np.flatnonzero(~is_dropped))
    return selection._replace(candidates=candidates, dropped=table.take(np.flatnonzero(is_dropped)))
