"""Reading columns of group labels and of query keys."""

import re
from collections.abc import Sequence

import polars as pl

from .._wording import listed, quoted
from .cells import LABEL_SEPARATORS, MIXED, as_text, cell_text, python_values, trimmed_text
from .list_text import MAY_BE_A_LIST, parse_list
from .nested import field_names
from .table import Table

_LOOKS_MISSING = ["na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", "-", "?"]
_SEPARATOR_NAMES = {"space": " ", "tab": "\t", "\\t": "\t", "newline": "\n", "\\n": "\n"}
_OTHER_SEPARATORS = {"newline": "\n", "'/'": "/", "'+'": "+", "tab": "\t", "space": " "}
_INVISIBLE = "[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]"
_RAISED = "[\\p{No}\u2070-\u209f]"  # NFKC would make 10² into 102
_SAMPLE_CELLS = 2_000


def labels(
    table: Table,
    name: str,
    *,
    exact: bool = False,
    missing: Sequence[str] = (),
    multi_label: bool = False,
    separator: str | None = None,
) -> pl.Series:
    """A String column, or List(String) for cells with several labels; null where there is none."""
    column = table.column(name)
    if column.dtype.is_nested() and (fields := field_names(column)):
        raise table.source.error(
            f"its cells are objects. Name a field, such as {listed(fields, 3)}.",
            column=column.name,
        )
    lists = _as_lists(table, column, multi_label, separator)
    if lists is None:
        text = _label_text(column)
        _note_unsplit(table, text)
        return _respell(table, text, exact, missing)

    lengths = lists.list.len().fill_null(0)
    items = lists.filter(lengths > 0).explode()
    label = _respell(table, _label_text(items), exact, missing)
    rows = pl.int_range(len(lists), eager=True).alias("row")
    owner = rows.repeat_by(lengths).filter(lengths > 0).explode()
    pairs = pl.DataFrame({"row": owner, "label": label}).drop_nulls().unique(maintain_order=True)
    by_row = pairs.group_by("row").agg("label")
    joined = rows.to_frame().join(by_row, on="row", how="left", maintain_order="left")
    return joined["label"].alias(column.name)


def unused_labels(table: Table, name: str) -> list[str]:
    """What a column's type says that it could hold: its categories, or true and false."""
    column = table.column(name)
    dtype = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    if isinstance(dtype, pl.Enum):
        return dtype.categories.to_list()
    if dtype == pl.String and not column.dtype.is_nested():  # as CSV stores a boolean
        is_boolean = column.unique().str.contains(r"(?i)^\s*(true|false)\s*$")
        dtype = pl.Boolean() if is_boolean.any() and is_boolean.all() else dtype
    return ["false", "true"] if dtype == pl.Boolean else []


def distinct_labels(
    column: pl.Series, more: pl.Series | None = None, *, exact: bool = False
) -> pl.Series:
    """Those in a column from `labels`, and those of `more` that are no other spelling of them."""
    known = (column.explode() if column.dtype == pl.List else column).drop_nulls().unique()
    if more is None or more.is_empty():
        return known
    known = pl.concat([known, more.alias(known.name)])
    return known.filter((known if exact else _fold(known)).is_first_distinct())


def resolve_label(known: pl.Series, typed: str, *, exact: bool = False) -> str:
    """The spelling in `distinct_labels` of a label typed in a rule; as typed if none fits."""
    if exact or typed in known:
        return typed
    keys, key = _fold(known), _fold(pl.Series([typed])).item()
    # Exports write a column of whole numbers with blanks as 1.0, 2.0 and so on.
    for fits in (keys == key, keys.str.strip_suffix(".0") == key.removesuffix(".0")):
        if fits.any():
            return known.filter(fits)[0]
    return typed


def query_keys(table: Table, name: str) -> pl.Series:
    """A String column without surrounding space. Case is kept, as ids often depend on it."""
    keys = trimmed_text(_without_nan(table.column(name)))
    table.reject(keys.is_null(), keys, "the query is blank. Fill it in, or delete the row.")
    distinct = keys.unique(maintain_order=True)
    if not (alike := distinct.filter(_fold(distinct).is_duplicated())).is_empty():
        table.source.note(
            f"{listed(alike)} in {quoted(keys.name)} are separate queries,"
            " though some differ only in case or spacing."
        )
    return keys


def _as_lists(
    table: Table, column: pl.Series, split: bool, separator: str | None
) -> pl.Series | None:
    """A List column if the cells are lists or are to be split into lists."""
    if isinstance(column.dtype, pl.Array):
        return column.arr.to_list()
    if column.dtype == pl.List:
        return column
    if column.dtype == MIXED:
        values = python_values(column)
        if any(isinstance(value, list) for value in values):
            singles = [[value] for value in values]
            if split:
                is_list = pl.Series([isinstance(value, list) for value in values])
                singles = _split(table, as_text(column).set(is_list, None), separator).to_list()
            cells = [
                list(map(cell_text, value if isinstance(value, list) else single or []))
                for value, single in zip(values, singles, strict=True)
            ]
            return pl.Series(column.name, cells, pl.List(pl.String))
    if not split:
        return None
    text = _label_text(column)
    lists = _split(table, text, separator)
    if separator is None and not (lists.list.len() > 1).any():
        _note_other_separators(table, lists.list.first())
    return lists


def _split(table: Table, text: pl.Series, separator: str | None) -> pl.Series:
    """Cells that are printed lists are read as such, and the others are cut at separators."""
    if separator is None:
        parts = text.str.extract_all(rf"[^{LABEL_SEPARATORS}]+")
    else:
        mark = _SEPARATOR_NAMES.get(separator.lower(), separator)
        parts = (text.str.replace_all(r"\s", " ") if mark == " " else text).str.split(mark)
    parts = parts.list.eval(pl.element().str.strip_chars())
    printed = {}
    for cell in text.filter(text.str.contains(MAY_BE_A_LIST)).unique(maintain_order=True):
        try:
            if (items := parse_list(cell)) is not None:
                printed[cell] = items
        except ValueError as error:
            table.reject(text == cell, text, f"{{cell}} {error}.")
    if not printed:
        return parts
    index = text.replace_strict(list(printed), range(len(printed)), default=None)
    lists = pl.Series(list(printed.values()), dtype=pl.List(pl.String))
    return lists.gather(index).zip_with(index.is_not_null(), parts).alias(text.name)


def _shares_a_part(cells: list[str], pattern: str) -> str | None:
    """A part of one of the distinct cells that another has too."""
    seen: set[str] = set()
    for cell in cells:
        parts = {part.strip() for part in re.split(pattern, cell)} - {""}
        if shared := [part for part in sorted(parts & seen) if any(map(str.isalnum, part))]:
            return shared[0]
        seen |= parts
    return None


def _distinct_sample(text: pl.Series) -> list[str]:
    sample = text.drop_nulls().unique(maintain_order=True).head(_SAMPLE_CELLS).str.strip_chars()
    return sample.filter(_fold(sample).is_first_distinct()).to_list()


def _note_other_separators(table: Table, text: pl.Series) -> None:
    cells = _distinct_sample(text)
    for name, mark in _OTHER_SEPARATORS.items():
        if word := _shares_a_part(cells, re.escape(mark)):
            table.source.note(
                f"no cell of {quoted(text.name)} splits at | ; or , yet {quoted(word)} is part of"
                f" several. If it is a label, give --label-separator {name}."
            )
            return


def _note_unsplit(table: Table, text: pl.Series) -> None:
    cells = _distinct_sample(text)
    parts = (part for cell in cells if re.search("[;,]", cell) for part in re.split("[;,]", cell))
    if text.str.contains("|", literal=True).any():
        sign = "hold '|'"
    elif any(
        re.match(r"""(?:\w*\()?[\[{(]\s*(?:np\.\w+\()?['"]|\[.*\]$|\{.*\}$""", c) for c in cells
    ):
        sign = "look like lists"
    elif lone := set(cells) & {part.strip() for part in parts}:
        sign = f"list {quoted(min(lone))} with others"
    else:
        return
    table.source.note(
        f"cells of {quoted(text.name)} {sign} and each is read as one label."
        " To split them, give --multi-label."
    )


def _without_nan(column: pl.Series) -> pl.Series:
    """NaN is how a column of floats stores a blank."""
    return column.fill_nan(None) if column.dtype.is_float() else column


def _label_text(column: pl.Series) -> pl.Series:
    return as_text(_without_nan(column))


def _fold(text: pl.Series) -> pl.Series:
    visible = text.str.replace_all(_INVISIBLE, "").str.replace_all(_RAISED, "\0$0")
    spaced = visible.str.normalize("NFKC").str.replace_all(r"\s+", " ").str.strip_chars()
    # Through upper case, so that letters with two lower-case forms fold too.
    return spaced.str.to_uppercase().str.to_lowercase()


def _respell(table: Table, text: pl.Series, exact: bool, missing: Sequence[str]) -> pl.Series:
    """Give each label its commonest spelling, and make blank and `missing` ones null."""
    counts = text.alias("typed").drop_nulls().value_counts()
    counts = counts.with_columns(folded=_fold(counts["typed"]))
    absent = pl.Series(missing, dtype=pl.String)
    key = "typed" if exact else "folded"
    counts = counts.filter(
        pl.col("folded") != "", ~pl.col(key).is_in((absent if exact else _fold(absent)).to_list())
    )
    # Ties go to the first in alphabetical order, so the order of the rows does not matter.
    spelling = pl.col("typed") if exact else pl.col("typed").str.strip_chars()
    counts = counts.sort(-pl.col("count").cast(pl.Int64), spelling, "typed")
    counts = counts.with_columns(label=spelling.first().over(key))
    _note_spellings(table, text.name, counts)
    return text.replace_strict(
        counts["typed"], counts["label"], default=None, return_dtype=pl.String
    )


def _note_spellings(table: Table, name: str, counts: pl.DataFrame) -> None:
    merged = counts.filter(pl.col("label").is_duplicated()).sort("label", maintain_order=True)
    if not merged.is_empty():
        table.source.note(
            f"in {quoted(name)}, labels that differ only in case, spacing or width are read as one:"
            f" {listed(merged['typed'], 6)}. To keep them apart, give --exact-labels."
        )
    doubtful = counts.filter(pl.col("folded").is_in(_LOOKS_MISSING))["label"].unique().sort()
    if not doubtful.is_empty():
        table.source.note(
            f"in {quoted(name)}, only a blank is missing, so these are labels:"
            f" {listed(doubtful)}. If they mean no label, give --missing {quoted(doubtful[0])}."
        )
    distinct = counts.unique("folded", keep="first", maintain_order=True)
    looks = distinct["folded"].str.replace_all(r"\x00|\.0*$", "")
    if not (alike := distinct["label"].filter(looks.is_duplicated())).is_empty():
        table.source.note(
            f"in {quoted(name)}, these look alike but are separate labels:"
            f" {listed(alike.sort(), 6)}. If they are one, spell them the same."
        )
