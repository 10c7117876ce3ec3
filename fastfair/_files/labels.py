"""Reading columns of group labels and of query keys."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._model.factors import Factors, recode
from .._wording import listed, quoted
from .cells import MIXED, as_text, cell_text, python_values, trimmed_text
from .coded import Coded, distinct_text
from .decode import CODE_PAGES
from .names import LOOKS_MISSING, fold, fold_one
from .nested import field_names
from .splitting import note_split, note_unsplit, other_split, split
from .table import Table

_BOOLEAN = r"(?i)^\s*(true|false)\s*$"


class LabelOptions(NamedTuple):
    exact: bool = False
    missing: Sequence[str] = ()
    separator: str | None = None
    multi_label: bool = False


class LabelColumn:
    """A column of labels, each in its commonest spelling.

    Attributes:
        labels: Its cells are text, or lists of text; null where there is no label.
        unused: What else it could hold, such as its categories, or true and false. A rule may name
            these, but a rule on each label passes over them.
        declared: What the user says that it could hold.
    """

    def __init__(self, table: Table, name: str, options: LabelOptions) -> None:
        column = table.column(name)
        self._table = table
        self._options = options
        self.name = column.name
        if column.dtype.is_nested() and (fields := field_names(column)):
            problem = f"its cells are objects. Name a field, such as {listed(fields, 3)}."
            raise table.source.error(problem, column=column.name)
        stored = self._stored_lists(column)
        no_text = pl.Series(self.name, [], pl.String)
        text = distinct_text(column if stored is None else no_text)
        self._text = text
        if stored is not None:
            self.labels = self._read_lists(Coded(stored, np.arange(len(stored))))
        elif options.multi_label:
            lists = split(table, text.cells, options.separator)
            if options.separator is None:
                note_split(table, text.cells, lists)
            self.labels = self._read_lists(Coded(lists, text.codes))
        else:
            note_unsplit(table, text.cells)
            self.labels = Coded(self._respell(text.cells, text.counts), text.codes)
        dtype = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
        is_boolean = text.cells.str.contains(_BOOLEAN)  # as CSV stores one
        self.unused = dtype.categories.to_list() if isinstance(dtype, pl.Enum) else []
        if dtype == pl.Boolean or (dtype == pl.String and is_boolean.any() and is_boolean.all()):
            self.unused = ["false", "true"]
        self.declared: list[str] = []

    def _stored_lists(self, column: pl.Series) -> pl.Series | None:
        if isinstance(column.dtype, pl.Array):
            return column.arr.to_list()
        if column.dtype == pl.List:
            return column
        values = python_values(column) if column.dtype == MIXED else []
        is_list = pl.Series([isinstance(value, list) for value in values], dtype=pl.Boolean)
        if not is_list.any():
            return None
        singles = [[value] for value in values]
        if self._options.multi_label:
            text = as_text(column).set(is_list, None)
            singles = split(self._table, text, self._options.separator).to_list()
        cells = [
            list(map(cell_text, value if isinstance(value, list) else single or []))
            for value, single in zip(values, singles, strict=True)
        ]
        return pl.Series(column.name, cells, pl.List(pl.String))

    def _read_lists(self, lists: Coded) -> Coded:
        lengths = lists.cells.list.len().fill_null(0)
        items = distinct_text(lists.cells.filter(lengths > 0).explode())
        owner = np.arange(len(lengths)).repeat(lengths)
        spelled = self._respell(items.cells, lambda: items.counts(lists.counts()[owner]))
        pairs = pl.DataFrame({"cell": owner, self.name: spelled.gather(items.codes)})
        found = pairs.drop_nulls().unique(maintain_order=True).group_by("cell").agg(pl.all())
        every = pl.DataFrame({"cell": np.arange(len(lengths))})
        cells = every.join(found, "cell", "left", maintain_order="left")[self.name]
        return Coded(cells, lists.codes)

    def _key(self, text: pl.Series) -> pl.Series:
        return text if self._options.exact else fold(text)

    def _respell(self, typed: pl.Series, count: Callable[[], Array]) -> pl.Series:
        """Give each distinct cell its label's commonest spelling; null if blank or `missing`."""
        exact = self._options.exact
        folded = fold(typed)
        absent = self._key(pl.Series(self._options.missing, dtype=pl.String)).to_list()
        is_blank = (folded == "") | (typed if exact else folded).is_in(absent)
        label = (typed if exact else typed.str.strip_chars()).set(is_blank, None)
        looks = folded.str.replace_all(r"\x00|\.0*$", "")
        cells = pl.DataFrame({"typed": typed, "folded": folded, "label": label, "looks": looks})
        # Few cells even look like another, and only those can be a spelling of it.
        rivals = cells.with_row_index().drop_nulls().filter(pl.col("looks").hash().is_duplicated())
        if not rivals.is_empty():
            # Ties go to the first in alphabetical order, so the order of the rows does not matter.
            commonest = pl.col("label").first().over("typed" if exact else "folded")
            rivals = rivals.with_columns(rarity=-count()[rivals["index"]])
            rivals = rivals.sort("rarity", "label", "typed").with_columns(commonest)
            label = label.scatter(*rivals.select("index", "label").sort("index"))
        self._note_spellings(rivals, label.filter(folded.is_in(LOOKS_MISSING)).drop_nulls())
        return label

    def _note_spellings(self, rivals: pl.DataFrame, doubtful: pl.Series) -> None:
        note = self._table.source.note
        name = quoted(self.name)
        merged = rivals.filter(pl.col("label").is_duplicated()).sort("label", maintain_order=True)
        if not merged.is_empty():
            note(
                f"in {name}, labels that differ only in case, spacing or width are read as one:"
                f" {listed(merged['typed'], 6)}. To keep them apart, give --exact-labels."
            )
        if not (doubtful := doubtful.unique().sort()).is_empty():
            note(
                f"in {name}, only a blank is missing, so these are labels:"
                f" {listed(doubtful)}. If they mean no label, give --missing {quoted(doubtful[0])}."
            )
        distinct = rivals.unique("folded", keep="first", maintain_order=True)
        if not (alike := distinct["label"].filter(distinct["looks"].is_duplicated())).is_empty():
            note(
                f"in {name}, these look alike but are separate labels:"
                f" {listed(alike.sort(), 6)}. If they are one, spell them the same."
            )

    @cached_property
    def found(self) -> pl.Series:
        """The labels that some row has."""
        cells = self.labels.cells
        return (cells.explode() if cells.dtype == pl.List else cells).drop_nulls().unique().sort()

    def known(self) -> pl.Series:
        """Those, and any that are declared or unused and are no other spelling of them."""
        if not (more := [*self.declared, *self.unused]):
            return self.found
        known = pl.concat([self.found, pl.Series(self.name, more, pl.String)])
        return known.filter(self._key(known).is_first_distinct())

    def resolve(self, typed: str) -> str | None:
        """The column's spelling of a label as it was typed, if it knows one."""
        if typed in (known := self.known()):
            return typed
        if not self._options.exact:
            keys = fold(known)
            key = fold_one(typed)
            # Exports write a column of whole numbers with blanks as 1.0, 2.0 and so on.
            for fits in (keys == key, keys.str.strip_suffix(".0") == key.removesuffix(".0")):
                if fits.any():
                    return known.filter(fits)[0]
        return None

    def rows_with(self, label: str | None) -> Array:
        """Whether each row has this label, or for None, no label."""
        cells, codes = self.labels
        if label is None:
            has_it = cells.is_null()
        else:
            has_it = cells.list.contains(label) if cells.dtype == pl.List else cells == label
        return has_it.fill_null(False).to_numpy()[codes]

    def for_library(self, order: Array | None) -> Factors | pl.Series:
        """With its rows in this order. Rules may name its unused labels, as categories."""
        cells, codes = self.labels
        labels = self.labels if order is None else Coded(cells, codes[order])
        known = self.known().to_list() if self.unused else []
        if cells.dtype != pl.List:
            return labels.factors()._replace(categories=known.copy)
        return labels.by_row().cast(pl.List(pl.Enum(known) if known else pl.String))

    def other_reading(self, typed: str, by_words: bool = True) -> str | None:
        """For a label that no row has: how the file could be read so that one does.

        With `by_words`, a label that is one word of a cell counts too.
        """
        options = self._options
        keys = fold(self.found)
        if fold_one(typed) in map(fold_one, options.missing):
            return "It is given as --missing, so no row has it: leave that out."
        if options.exact and fold_one(typed) in keys:
            return "The file spells it another way: do the same, or leave out --exact-labels."
        wrong_pages = [] if typed.isascii() else CODE_PAGES
        for right, wrong in product(["utf-8", *CODE_PAGES], wrong_pages):
            with contextlib.suppress(UnicodeError):
                if fold_one(garbled := typed.encode(right).decode(wrong)) in keys:
                    return f"It was read as {quoted(garbled)}: give the file's encoding, {right}."
        return other_split(self._table, self._text.cells, typed, options.multi_label, by_words)


def query_keys(table: Table, name: str) -> Coded:
    """Text without surrounding space. Case is kept, as ids often depend on it."""
    keys = distinct_text(table.column(name))
    if not (trimmed := trimmed_text(keys.cells)).equals(keys.cells):
        merged = distinct_text(trimmed)
        keys = Coded(merged.cells, recode(keys.codes, merged.codes))
    if keys.codes.min() < 0:
        cells = keys.by_row()
        table.reject(cells.is_null(), cells, "the query is blank. Fill it in, or delete the row.")
    if (is_alike := fold(keys.cells).is_duplicated()).any():
        alike = keys.by_row().filter(is_alike.gather(keys.codes)).unique(maintain_order=True)
        table.source.note(
            f"{listed(alike)} in {quoted(alike.name)} are separate queries,"
            " though some differ only in case or spacing."
        )
    return keys
