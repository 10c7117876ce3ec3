"""The items that can be ranked, and the attributes of theirs that rules name."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from .._limits import CANDIDATES
from .._wording import suggest
from .arrays import is_array_type, to_numpy
from .factors import by_value
from .labels import BARE_ATTRIBUTE, Column, column_size, combine, encode, read_label, sort_labels

Declared = dict[Hashable, list[Hashable]]


@dataclass(frozen=True)
class Catalogue:
    size: int
    columns: dict[Hashable, Column]

    def naming(self, named: Mapping[Hashable, Iterable[Hashable]]) -> "Catalogue":
        """The same items, with a code for each label that rules name. Refuses unknown ones."""
        columns = {name: self.columns[name].naming(name, labels) for name, labels in named.items()}
        return Catalogue(self.size, self.columns | columns)

    def over(self, labels: Mapping[Hashable, list[Hashable]]) -> "Catalogue":
        """The same items, as part of a catalogue that has these labels."""
        columns = {name: column.over(labels[name]) for name, column in self.columns.items()}
        return Catalogue(self.size, columns)


def _are_hits(groups: Any) -> bool:
    """Whether it is a list with a dict for each item, as a search engine returns."""
    return isinstance(groups, list | tuple) and len(groups) > 0 and isinstance(groups[0], Mapping)


def attribute_names(groups: Any) -> list[Hashable] | None:
    """The attributes of a mapping, frame, record array or list of dicts; None for a bare column."""
    if isinstance(groups, Mapping):
        return list(groups)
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
    if isinstance(groups, list | tuple) and len(groups) == 0:  # no hits, so any attribute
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
    if name not in declared:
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
    groups: Any, wanted: Iterable[Hashable], size: int | None = None, labels: Any = None
) -> Catalogue:
    """Encode the wanted attributes.

    `size` serves where there is no column to measure, and `labels` is the user's option.
    """
    wanted = list(dict.fromkeys(wanted))
    declared = read_declared(labels)
    groups, names = _as_columns(groups, wanted, declared)
    sources = source_columns(wanted, names)
    _check_names(sources, names)
    _check_names(source_columns(declared, names), names, "in labels=, ")
    cells = {name: _with_length(groups[name]) for name in sources or names[:1]}
    sizes = {name: column_size(name, column) for name, column in cells.items()}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in sizes.items())
        raise ValueError(f"the attributes differ in length: {listed}")
    size = next(iter(sizes.values()), size)
    if size is None:
        raise ValueError("groups needs at least one column, to say how many items there are")
    CANDIDATES.check(size)
    columns = {name: _declaring(name, encode(name, cells[name]), declared) for name in sources}
    for name in wanted:
        if isinstance(name, tuple) and name not in columns:
            columns[name] = _declaring(name, combine([columns[part] for part in name]), declared)
    return Catalogue(size, {name: columns[name] for name in wanted})
