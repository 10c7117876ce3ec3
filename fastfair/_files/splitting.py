"""Cells that hold several labels: splitting them, and saying when they seem to be split wrongly."""

import re
import shlex
from collections.abc import Iterable

import polars as pl

from .._wording import quoted
from .cells import LABEL_SEPARATORS, as_text
from .list_text import MAY_BE_SPECIAL, parse_list, split_outside_quotes
from .names import fold, fold_one
from .table import Table

_NAMED_MARKS = {"space": " ", "tab": "\t", "\\t": "\t", "newline": "\n", "\\n": "\n"}
_OTHER_MARKS = "newline", "/", "+", "tab", "space"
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


def note_unsplit(table: Table, text: pl.Series) -> None:
    cells = _sample(table, text)
    parts = (part for cell in cells if re.search("[;,]", cell) for part in re.split("[;,]", cell))
    if _marks_in(text, "|"):
        sign = "hold '|'"
    elif any(map(_LIKE_A_LIST.match, cells)):
        sign = "look like lists"
    elif lone := set(cells) & {part.strip() for part in parts}:
        sign = f"list {quoted(min(lone))} with others"
    else:
        return
    table.source.note(
        f"cells of {quoted(text.name)} {sign} and each is read as one label."
        " To split them, give --multi-label."
    )


def other_split(table: Table, text: pl.Series, label: str, is_split: bool) -> str | None:
    """Advice on how to split these distinct cells so that one has `label`, if any way does."""
    key = fold_one(label)
    flag = f"--multi-label {shlex.quote(text.name)}"
    holders = text.filter(fold(text).str.contains(key, literal=True))
    marks = _marks_in(holders, [*LABEL_SEPARATORS, *_OTHER_MARKS])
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
