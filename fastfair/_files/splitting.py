"""Cells that hold several labels: splitting them, and saying when they seem to be split wrongly."""

import re
import shlex
from collections.abc import Iterable

import polars as pl

from .._wording import quoted
from .cells import LABEL_SEPARATORS, as_text
from .list_text import MAY_BE_SPECIAL, parse_list, split_outside_quotes
from .names import LOOKS_MISSING, fold, fold_one
from .table import Table

_NAMED_MARKS = {"space": " ", "tab": "\t", "\\t": "\t", "newline": "\n", "\\n": "\n"}
_OTHER_MARKS = "newline", "/", "+", "tab", "space"
# Single labels often hold these too, so they are suspect only if every part is a label by itself.
_MARKS_OF_NAMES = "&", " and ", "-", "space"
_JOINING_MARKS = "newline", "/", "+", "\\", "tab", *_MARKS_OF_NAMES
_LIKE_A_LIST = re.compile(r"""(?:\w*\()?[\[{(]\s*(?:np\.\w+\()?['"]|\[.*\]$|\{.*\}$""")
_SAMPLE_CELLS = 2_000
_SAMPLE_ROWS = 100_000


def _mark(separator: str) -> str:
    return _NAMED_MARKS.get(separator.lower(), separator)


def _flag(separator: str) -> str:
    return f"--label-separator {separator if separator.isalpha() else repr(separator)}"


def _marks_in(text: pl.Series, marks: Iterable[str]) -> list[str]:
    return [mark for mark in marks if text.str.contains(_mark(mark), literal=True).any()]


def split(table: Table, text: pl.Series, separator: str | None) -> pl.Series:
    """Cells that are printed lists are read as such, and the others are cut at separators."""
    if separator is None:
        pattern = f"[{LABEL_SEPARATORS}]"
        parts = text.str.extract_all(f"[^{LABEL_SEPARATORS}]+")
    elif (mark := _mark(separator)) == " ":
        pattern = r"\s"
        parts = text.str.extract_all(r"\S+")
    else:
        pattern = re.escape(mark)
        parts = text.str.split(mark)
    parts = parts.list.eval(pl.element().str.strip_chars())
    is_special = text.str.contains(MAY_BE_SPECIAL).fill_null(False)
    special = []
    for cell in text.filter(is_special):
        try:
            items = parse_list(cell)
        except ValueError as error:
            rows = as_text(table.column(text.name))
            table.reject(rows == cell, rows, f"{{cell}} {error}.")
        special.append(split_outside_quotes(cell, pattern) if items is None else items)
    if not special:
        return parts
    lists = pl.Series(text.name, special, pl.List(pl.String))
    return lists.gather(is_special.cum_sum().cast(pl.Int64) - 1).zip_with(is_special, parts)


def _sample(table: Table, text: pl.Series) -> list[str]:
    """Some of a column's distinct cells, from the top."""
    top = as_text(table.column(text.name).head(_SAMPLE_ROWS))
    sample = pl.concat([top, text.head(_SAMPLE_CELLS)]).drop_nulls().unique(maintain_order=True)
    sample = sample.head(_SAMPLE_CELLS).str.strip_chars()
    return sample.filter(fold(sample).is_first_distinct()).to_list()


def _shares_a_part(cells: list[str], mark: str) -> str | None:
    """A part of one of the distinct cells that another has too."""
    seen: set[str] = set()
    for cell in cells:
        parts = {part.strip() for part in cell.split(mark)} - {""}
        if shared := [part for part in sorted(parts & seen) if any(map(str.isalnum, part))]:
            return shared[0]
        seen |= parts
    return None


def note_split(table: Table, text: pl.Series, lists: pl.Series) -> None:
    """Say if the usual separators seem to cut labels in two, or to be the wrong ones."""
    name = quoted(text.name)
    is_cut = lists.list.len() > 1
    if not is_cut.any():
        cells = [cell for cell in _sample(table, text) if not re.search(MAY_BE_SPECIAL, cell)]
        for mark in _OTHER_MARKS:
            if word := _shares_a_part(cells, _mark(mark)):
                return table.source.note(
                    f"no cell of {name} splits at | ; or , yet {quoted(word)} is part of"
                    f" several. If it is a label, give {_flag(mark)}."
                )
    used = _marks_in(text.filter(~text.str.contains(MAY_BE_SPECIAL)), LABEL_SEPARATORS)
    parts = lists.filter(is_cut).explode()
    labels = lists.head(_SAMPLE_CELLS).explode().drop_nulls().unique().sort().to_list()
    if len(used) > 1:
        table.source.note(
            f"cells of {name} are split at {' and at '.join(map(repr, used))}."
            f" If a label may hold {used[-1]!r}, give {_flag(used[0])}."
        )
    elif len(halves := parts.filter(parts.str.contains('\\([^)]*$|^["“][^"”]*$'))):
        table.source.note(
            f"in {name}, {quoted(halves[0])} seems to be a label cut in two."
            ' Put the whole label in "quotes", or name another --label-separator.'
        )
    elif joining := _joining_mark(labels, _JOINING_MARKS):
        mark, label = joining
        table.source.note(
            f"in {name}, {_mark(mark)!r} joins {quoted(label)} to others, but cells are not split"
            f" there. Use one mark throughout, and name it as in {_flag(mark)}."
        )


def _listed_with_others(cells: list[str], mark: str, needs_all: bool) -> str | None:
    """A label that has a cell of its own, and that this mark joins to others in another cell."""
    holders = [cell for cell in cells if mark in cell]
    if not holders:
        return None
    alone = {cell.casefold() for cell in cells} - set(LOOKS_MISSING)
    found = []
    for cell in holders:
        parts = [part.strip() for part in cell.split(mark) if part.strip()]
        known = [part for part in parts if part.casefold() in alone]
        is_list = len(parts) > 1 and cell.casefold() in alone
        if is_list and (len(known) == len(parts) or not needs_all):
            found += known
    return min(found, default=None)


def _joining_mark(cells: list[str], marks: Iterable[str]) -> tuple[str, str] | None:
    """The first of these marks that seems to join labels, and one of those labels."""
    for mark in marks:
        if label := _listed_with_others(cells, _mark(mark), needs_all=mark in _MARKS_OF_NAMES):
            return mark, label
    return None


def note_unsplit(table: Table, text: pl.Series) -> None:
    cells = _sample(table, text)
    advice = f"--multi-label {shlex.quote(text.name)}"
    if _marks_in(text, "|"):
        sign = "hold '|'"
    elif any(map(_LIKE_A_LIST.match, cells)):
        sign = "look like lists"
    elif joining := _joining_mark(cells, [*LABEL_SEPARATORS, *_JOINING_MARKS]):
        mark, label = joining
        sign = f"list {quoted(label)} with others"
        if mark in _JOINING_MARKS:
            advice += f" {_flag(mark)}"
    else:
        return
    table.source.note(
        f"cells of {quoted(text.name)} {sign} and each is read as one label."
        f" To split them, give {advice}."
    )


def other_split(
    table: Table, text: pl.Series, label: str, is_split: bool, by_words: bool
) -> str | None:
    """Advice on how to split these distinct cells so that one has `label`, if any way does."""
    key = fold_one(label)
    flag = f"--multi-label {shlex.quote(text.name)}"
    holders = text.filter(fold(text).str.contains(key, literal=True))
    marks = _marks_in(holders, [*LABEL_SEPARATORS, *_OTHER_MARKS])
    marks = [mark for mark in marks if by_words or mark != "space"]
    # A whole cell, such as "Arts, culture", is left whole by a mark that only other cells have.
    for mark in (None, *marks, *_marks_in(text, [*LABEL_SEPARATORS, "newline"])):
        parts = pl.DataFrame({"cell": holders, "part": split(table, holders, mark)}).explode("part")
        if len(found := parts["cell"].filter(fold(parts["part"]) == key)):
            if is_split:
                how = _flag(mark) if mark else "no --label-separator"
            else:
                how = f"{flag} {_flag(mark)}" if mark else flag
            return f"The cell {quoted(found[0])} holds it if you give {how}."
    if key in fold(holders):
        return f"It is a whole cell: leave out {flag}, or name another --label-separator."
    if is_split and len(holders) and re.search(f"[{LABEL_SEPARATORS}]", label):
        return f'It is cut in two in the cell {quoted(holders[0])}: put it in "quotes" there.'
    return None
