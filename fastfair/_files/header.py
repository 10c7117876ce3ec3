"""Finding the header in a grid of cells, and naming the columns after it."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low

import polars as pl

from .._wording import counted, listed
from .cells import as_text, trimmed_text
from .names import name_key
from .options import ReadOptions
from .table import HEADER_SEARCH_ROWS, SourceFile, row_numbers

Row = Sequence[str]

_FULL_ROWS = 3


def sample_size(options: ReadOptions) -> int:
    """How many rows from the top are enough to find the header."""
    return HEADER_SEARCH_ROWS + (options.header_row or 0)


def count_filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def count_wanted(row: Row, options: ReadOptions) -> int:
    return len(set(map(name_key, row)) & set(map(name_key, options.wanted)))


def find_header(rows: Sequence[Row], options: ReadOptions) -> int:
    """The index of the row with the wanted names, or else of the first that is not a title."""
    if options.header_row:
        return options.header_row - 1
    filled = [count_filled(row) for row in rows]
    wanted = [count_wanted(row, options) for row in rows]
    usual = median_low([count for count in filled if count > 1] or [1])

    def best_among(count: int) -> int:
        return max(range(count), key=lambda index: (wanted[index], filled[index]))

    # Past a few full rows the table has begun, and one wanted name there is only a cell's value.
    # A line of instructions may be wider than the table, so the usual width counts as full too.
    widest = max(filled)
    widest_rows = [index for index, count in enumerate(filled) if count == widest]
    full_rows = [index for index, count in enumerate(filled) if count >= usual] or widest_rows
    best = best_among(widest_rows[:_FULL_ROWS][-1] + 1)
    if not wanted[best]:
        best = best_among(full_rows[:_FULL_ROWS][-1] + 1)
    if max(wanted) > max(wanted[best], 1):
        best = best_among(len(rows))
    if wanted[best]:
        return best
    return next((index for index, count in enumerate(filled) if 2 * count > usual), 0)


def split_header(rows: Sequence[Row], source: SourceFile) -> tuple[list[str], int]:
    """The column names, some perhaps blank, and the index of the first row of data."""
    options = source.options
    if not any(map(count_filled, rows)):
        raise source.error("there are no rows. Check the step that made the file.")
    if options.columns and not options.header_row:
        names = [name.strip() for name in options.columns]
        if list(map(name_key, rows[0])) != list(map(name_key, names)):
            return names, 0
        source.note(f"row 1 repeats the names in {options.flag('columns')} and was skipped.")
        return names, 1
    index = find_header(rows, options)
    if index >= len(rows):
        raise source.error(f"there is no row {index + 1}. Check {options.flag('header-row')}.")
    if not options.header_row and any(map(count_filled, rows[:index])):
        source.note(
            f"took row {index + 1} as the header and skipped what is above it."
            f" If that is wrong, give {options.flag('header-row')}."
        )
    return [name.strip() for name in options.columns or rows[index]], index + 1


def name_columns(
    columns: Sequence[pl.Series], names: Row, first_row: int, source: SourceFile
) -> tuple[pl.DataFrame, pl.Series]:
    """The frame without blank rows or blank unnamed columns, and the file's number of each row."""
    flag = source.options.flag("columns")
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise source.error(
            f"more than one column is named {listed(repeated)}. Rename them,"
            f" or if the file has no header, give each column its own name with {flag}."
        )
    height = len(columns[0])
    kept = []
    for index, column in enumerate(columns):
        name = names[index] if index < len(names) else ""
        if not name:
            if trimmed_text(column).null_count() == height:
                continue
            name = f"column_{index + 1}"
            while name in names:
                name += "_"
            source.note(f"column {index + 1} has no name, so it is called {name}.")
        kept.append(column.alias(name))
    if source.options.columns and len(kept) != len(names):
        raise source.error(
            f"{flag} gives {counted(len(names), 'name')} for {counted(len(kept), 'column')}."
            " Name every column."
        )
    frame = pl.DataFrame(kept)
    rows = row_numbers(first_row, height if kept else 0)
    blank = rows - first_row
    for column in columns:
        cells = as_text(column if len(blank) == height else column.gather(blank))
        # A cell that starts with a visible ASCII character is not blank, and needs no trimming.
        may_be = ((cells < "!") | (cells > "~")).fill_null(True)
        blank = blank.filter(may_be).filter(trimmed_text(cells.filter(may_be)).is_null())
    if blank.is_empty():
        return frame, rows
    is_kept = pl.repeat(True, height, eager=True).scatter(blank, False)
    return frame.filter(is_kept), rows.filter(is_kept)
