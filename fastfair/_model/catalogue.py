"""The items that can be ranked, and the attributes of theirs that rules name."""

import contextlib
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._kernels.arrays import Array
from .._limits import CANDIDATES
from .._wording import suggest
from .amounts import amounts_from_labels, read_amounts
from .arrays import is_array_type, to_numpy
from .factors import by_value
from .joining import join_columns, missing_cells
from .labels import BARE_ATTRIBUTE, Column, column_size, combine, encode, read_label, sort_labels

Declared = dict[Hashable, list[Hashable]]


_STORED_FORMAT = 1


class Catalogue:
    """Items and their attributes, read once. It goes wherever `groups` does, and never changes.

    Rankers on it read nothing again, and share what they can. `len()` counts the items. Threads
    may share it, and it pickles.

    Args:
        groups: As in `Ranker`. Every column is read, so leave out those that no rule will name.
        labels: By attribute, labels that rules may name though no item has them.

    Raises:
        ValueError: The columns differ in length, or a cell is no label nor a list of labels.

    >>> catalogue = ff.Catalogue({"seller": ["a", "a"]}).extend({"seller": ["b"]})
    >>> ff.Ranker(catalogue, ff.at_most("seller", count=1), n=2).rank([3, 2, 1]).order
    array([0, 2])
    """

    def __init__(self, groups: Any, labels: Mapping[Any, Iterable[Any]] | None = None) -> None:
        declared = read_declared(labels)
        names = _all_attributes(groups, declared)
        read = read_catalogue(groups, names, labels=declared)
        inherited = groups._declared if isinstance(groups, Catalogue) else {}
        # A combination of attributes is made on demand, so its declared labels wait here.
        waiting = {
            name: inherited.get(name, []) + declared.get(name, [])
            for name in [*inherited, *declared]
            if name not in names
        }
        self._hold(read.size, read.columns, waiting)

    def _hold(self, size: int, columns: dict[Hashable, Column], declared: Declared) -> None:
        self.size = size
        self.columns = columns
        self._declared = declared
        self._amounts: dict[Hashable, Array] = {}  # the columns that have been read as numbers
        self._combinations: dict[Hashable, Column] = {}

    @classmethod
    def _of(
        cls,
        size: int,
        columns: dict[Hashable, Column],
        declared: Declared | None = None,
        amounts: dict[Hashable, Array] | None = None,
    ) -> "Catalogue":
        """From columns that are already encoded."""
        catalogue = cls.__new__(cls)
        catalogue._hold(size, columns, declared or {})
        catalogue._amounts = amounts or {}
        return catalogue

    def extend(self, more_groups: Any) -> "Catalogue":
        """A catalogue with more items after these. This one and its Rankers stay as they are.

        To change an item's labels, add a row for it, and stop offering the old one.

        Args:
            more_groups: The new items, with the same attributes, in any form that `groups` takes.
                In a list of dicts, a field that is left out is missing, and a new one is welcome.

        Returns:
            The larger catalogue. It ranks as one made from the joined columns does.

        Raises:
            ValueError: The attributes differ, or a cell is no label nor a list of labels.
        """
        if _is_empty_list(more_groups):
            return self
        more = Catalogue(more_groups)
        if not _are_hits(more_groups):
            _check_names(list(self.columns), list(more.columns), "in the new rows, ")
            _check_names(list(more.columns), list(self.columns), "in the catalogue, ")
        CANDIDATES.check(self.size + more.size)
        columns = {
            name: join_columns(
                self.columns.get(name) or missing_cells(self.size),
                more.columns.get(name) or missing_cells(more.size),
            )
            for name in self.columns | more.columns
        }
        declared = {
            name: self._declared.get(name, []) + more._declared.get(name, [])
            for name in self._declared | more._declared
        }
        amounts = {}
        for name, numbers in self._amounts.copy().items():  # another thread may add one
            # A cell that is no number is an error only for a Ranker that sums it.
            with contextlib.suppress(KeyError, ValueError):
                amounts[name] = np.append(numbers, amounts_from_labels(name, more.columns[name]))
        return Catalogue._of(self.size + more.size, columns, declared, amounts)

    def _combination(self, names: tuple[Hashable, ...]) -> Column:
        if names not in self._combinations:
            combined = combine([self.columns[name] for name in names])
            self._combinations[names] = _declaring(names, combined, self._declared)
        return self._combinations[names]

    def _select(
        self, wanted: list[Hashable], declared: Declared, summed: Sequence[Hashable]
    ) -> "Catalogue":
        """The same items with just these attributes and numbers, and with more labels declared."""
        for name in summed:
            if name not in self._amounts:
                self._amounts[name] = amounts_from_labels(name, self.columns[name])
        amounts = {name: self._amounts[name] for name in summed}
        columns = {}
        for name in wanted:
            column = self.columns.get(name)
            if column is None:
                assert isinstance(name, tuple)
                column = self._combination(name)
                if declared.keys() & name:
                    parts = (_declaring(part, self.columns[part], declared) for part in name)
                    column = replace(column, parts=tuple(parts))
            columns[name] = _declaring(name, column, declared)
        return Catalogue._of(self.size, columns, amounts=amounts)

    def _naming(self, named: Mapping[Hashable, Iterable[Hashable]]) -> "Catalogue":
        """The same items, with a code for each label that rules name. Refuses unknown ones."""
        columns = {name: self.columns[name].naming(name, labels) for name, labels in named.items()}
        return Catalogue._of(self.size, self.columns | columns, amounts=self._amounts)

    def _over(self, labels: Mapping[Hashable, list[Hashable]]) -> "Catalogue":
        """The same items, as part of a catalogue that has these labels."""
        columns = {name: column.over(labels[name]) for name, column in self.columns.items()}
        return Catalogue._of(self.size, columns, amounts=self._amounts)

    def __len__(self) -> int:
        return self.size

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": _STORED_FORMAT,
            "size": self.size,
            "columns": {name: column.store() for name, column in self.columns.items()},
            "declared": self._declared,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _STORED_FORMAT:
            raise ValueError("this was stored by a later fastfair; upgrade to open it")
        size = state["size"]
        columns = {name: Column.restore(size, stored) for name, stored in state["columns"].items()}
        self._hold(size, columns, state["declared"])

    def __repr__(self) -> str:
        return f"Catalogue(items={self.size}, attributes={list(self.columns)})"


def _is_empty_list(groups: Any) -> bool:
    return isinstance(groups, list | tuple) and len(groups) == 0


def _all_attributes(groups: Any, declared: Declared) -> list[Hashable]:
    names = attribute_names(groups)
    if _is_empty_list(groups) or _are_hits(groups):  # a declared field may be in no hit
        names = list(dict.fromkeys([*(names or ()), *source_columns(declared, names or ())]))
        return names or [BARE_ATTRIBUTE]
    return [BARE_ATTRIBUTE] if names is None and groups is not None else names or []


def _are_hits(groups: Any) -> bool:
    """Whether it is a list with a dict for each item, as a search engine returns."""
    return isinstance(groups, list | tuple) and len(groups) > 0 and isinstance(groups[0], Mapping)


def attribute_names(groups: Any) -> list[Hashable] | None:
    """The attributes of a mapping, frame, record array or list of dicts; None for a bare column."""
    if isinstance(groups, Mapping):
        return list(groups)
    if isinstance(groups, Catalogue):
        return list(groups.columns)
    if _are_hits(groups):
        for row, hit in enumerate(groups):
            if not isinstance(hit, Mapping):
                raise ValueError(f"groups is a list of dicts, but row {row} is {hit!r}")
        return list(dict.fromkeys(chain.from_iterable(groups)))
    if getattr(getattr(groups, "dtype", None), "names", None):
        return list(groups.dtype.names)
    for listing in ("column_names", "columns"):
        if hasattr(type(groups), listing):
            names = getattr(groups, listing)
            return names.tolist() if hasattr(names, "tolist") else list(names)
    return None


def source_columns(attributes: Iterable[Hashable], names: Collection[Hashable]) -> list[Hashable]:
    """The columns behind attributes: a tuple is a list of them, unless a column has that name."""
    parts = (
        name if isinstance(name, tuple) and name and name not in names else (name,)
        for name in attributes
    )
    return list(dict.fromkeys(chain.from_iterable(parts)))


def read_declared(labels: Any) -> Declared:
    """Check the option `labels=`."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise ValueError(
            f"labels must map attributes to lists, as {{'kind': ['ad']}} does, not {labels!r}"
        )
    declared = {}
    for name, given in labels.items():
        is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
        cells = map(by_value, [given] if is_one else given)
        read = [read_label(tuple(cell) if isinstance(cell, list) else cell) for cell in cells]
        if any(label is None or not isinstance(label, Hashable) for label in read):
            raise ValueError(f"labels[{name!r}] must list labels, none missing, not {given!r}")
        declared[name] = read
    return declared


def _as_columns(groups: Any, asked: list[Hashable], declared: Declared) -> tuple[Any, list[Any]]:
    """Something to take columns from by name, and the names that it has."""
    if _is_empty_list(groups):  # no hits, so any attribute
        groups = dict.fromkeys([BARE_ATTRIBUTE, *source_columns([*asked, *declared], ())], groups)
    names = [] if groups is None else attribute_names(groups)
    if names is None:
        return {BARE_ATTRIBUTE: groups}, [BARE_ATTRIBUTE]
    if _are_hits(groups):
        # Hits leave out a field that they lack, so one that is declared may be in none of them.
        names = list(dict.fromkeys([*names, *source_columns(declared, names)])) or [BARE_ATTRIBUTE]
        read = source_columns(asked, names) or names[:1]
        groups = {name: [hit.get(name) for hit in groups] for name in read}
    return groups, names


def _check_names(needed: list[Hashable], names: list[Hashable], where: str = "") -> None:
    for name in needed:
        if name not in names:
            bare = " A bare column is the attribute 'group'." if names == [BARE_ATTRIBUTE] else ""
            raise ValueError(f"{where}there is no attribute {name!r}. {suggest(name, names)}{bare}")
        if names.count(name) > 1:
            raise ValueError(f"two columns are named {name!r}; rename one")


def _declaring(name: Hashable, column: Column, declared: Declared) -> Column:
    """The column, with the labels that were declared for it."""
    if name not in declared or all(label in column.code_of for label in declared[name]):
        return column
    for label in declared[name]:
        if column.parts and not (isinstance(label, tuple) and len(label) == len(column.parts)):
            raise ValueError(
                f"labels[{name!r}] must list tuples of {len(column.parts)} labels, not {label!r}"
            )
    return column.over(sort_labels(column.labels + declared[name]))


def _with_length(column: Any) -> Any:
    """A tensor that offers only its memory cannot say how long it is."""
    is_opaque = not hasattr(column, "__len__") and is_array_type(type(column))
    return to_numpy(column) if is_opaque else column


def read_catalogue(
    groups: Any,
    wanted: Iterable[Hashable],
    size: int | None = None,
    labels: Any = None,
    summed: Sequence[Hashable] = (),
) -> Catalogue:
    """Encode the wanted attributes, and read the `summed` columns as numbers.

    `size` serves where there is no column to measure, and `labels` is the user's option.
    """
    wanted = list(dict.fromkeys(wanted))
    declared = read_declared(labels)
    groups, names = _as_columns(groups, [*wanted, *summed], declared)
    sources = source_columns(wanted, names)
    _check_names([*sources, *summed], names)
    _check_names(source_columns(declared, names), names, "in labels=, ")
    if isinstance(groups, Catalogue):
        return groups._select(wanted, declared, summed)
    cells = {name: _with_length(groups[name]) for name in [*sources, *summed] or names[:1]}
    sizes = {name: column_size(name, column) for name, column in cells.items()}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in sizes.items())
        raise ValueError(f"the attributes differ in length: {listed}")
    size = next(iter(sizes.values()), size)
    if size is None:
        raise ValueError("groups needs at least one column, to say how many items there are")
    CANDIDATES.check(size)
    columns = {name: encode(name, cells[name]) for name in sources}
    amounts = {name: read_amounts(name, cells[name]) for name in summed}
    encoded = Catalogue._of(size, columns, amounts=amounts)
    if sources == wanted and not declared:
        return encoded
    return encoded._select(wanted, declared, summed)
