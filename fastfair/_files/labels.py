"""Reading columns of group labels and of query keys."""

from collections.abc import Sequence

import polars as pl

from .._wording import listed, quoted
from .cells import LABEL_SEPARATORS, MIXED, as_text, cell_text, python_values, trimmed_text
from .table import Table

_LOOKS_MISSING = ["na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", "-", "?"]


def labels(
    table: Table,
    name: str,
    *,
    exact: bool = False,
    missing: Sequence[str] = (),
    multi_label: bool = False,
) -> pl.Series:
    """A String column, or List(String) for cells with several labels; null where there is none."""
    column = table.column(name)
    lists = _as_lists(column, multi_label)
    if lists is None:
        text = _label_text(column)
        if text.str.contains("|", literal=True).any():
            table.source.note(
                f"cells of {quoted(column.name)} hold '|' and each is read as one label."
                " To split them, give --multi-label."
            )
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


def resolve_label(column: pl.Series, typed: str, *, exact: bool = False) -> str:
    """The spelling in a column from `labels` of a label typed in a rule; as typed if none fits."""
    known = (column.explode() if column.dtype == pl.List else column).drop_nulls().unique()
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


def _as_lists(column: pl.Series, split: bool) -> pl.Series | None:
    """A List column if the cells are lists or are to be split into lists."""
    if isinstance(column.dtype, pl.Array):
        return column.arr.to_list()
    if column.dtype == pl.List:
        return column
    if column.dtype == MIXED:
        values = python_values(column)
        if any(isinstance(value, list) for value in values):
            singles = _split(as_text(column)).to_list() if split else [[v] for v in values]
            cells = [
                list(map(cell_text, value if isinstance(value, list) else single or []))
                for value, single in zip(values, singles, strict=True)
            ]
            return pl.Series(column.name, cells, pl.List(pl.String))
    return _split(_label_text(column)) if split else None


def _split(text: pl.Series) -> pl.Series:
    edge = rf"[^{LABEL_SEPARATORS}\s]"
    return text.str.extract_all(rf"{edge}(?:[^{LABEL_SEPARATORS}]*{edge})?")


def _without_nan(column: pl.Series) -> pl.Series:
    """NaN is how a column of floats stores a blank."""
    return column.fill_nan(None) if column.dtype.is_float() else column


def _label_text(column: pl.Series) -> pl.Series:
    return as_text(_without_nan(column))


def _fold(text: pl.Series) -> pl.Series:
    spaced = text.str.normalize("NFC").str.replace_all(r"\s+", " ").str.strip_chars()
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
            f"in {quoted(name)}, labels that differ only in case or spacing are read as one:"
            f" {listed(merged['typed'], 6)}. To keep them apart, give --exact-labels."
        )
    doubtful = counts.filter(pl.col("folded").is_in(_LOOKS_MISSING))["label"].unique().sort()
    if not doubtful.is_empty():
        table.source.note(
            f"in {quoted(name)}, only a blank is missing, so these are labels:"
            f" {listed(doubtful)}. If they mean no label, give --missing {quoted(doubtful[0])}."
        )
    distinct = counts.unique("folded", keep="first", maintain_order=True)
    looks = distinct["folded"].str.normalize("NFKC").str.replace(r"\.0*$", "")
    if not (alike := distinct["label"].filter(looks.is_duplicated())).is_empty():
        table.source.note(
            f"in {quoted(name)}, these look alike but are separate labels:"
            f" {listed(alike.sort(), 6)}. If they are one, spell them the same."
        )
