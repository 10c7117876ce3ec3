"""The items that can be ranked, and the attributes of theirs that rules name."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .._limits import CANDIDATES
from .._wording import suggest
from .labels import BARE_ATTRIBUTE, Column, column_size, encode


@dataclass(frozen=True)
class Catalogue:
    size: int
    columns: dict[Hashable, Column]

    def over(self, labels: Mapping[Hashable, list[Hashable]]) -> "Catalogue":
        """The same items, as part of a catalogue that has these labels."""
        columns = {name: column.over(labels[name]) for name, column in self.columns.items()}
        return Catalogue(self.size, columns)


def attribute_names(groups: Any) -> list[Hashable] | None:
    """The attributes of a mapping, frame or record array; None for a bare column."""
    if isinstance(groups, Mapping):
        return list(groups)
    if getattr(getattr(groups, "dtype", None), "names", None):
        return list(groups.dtype.names)
    for listing in ("column_names", "columns"):
        if hasattr(type(groups), listing):
            return list(getattr(groups, listing))
    return None


def read_catalogue(groups: Any, wanted: Iterable[Hashable], size: int | None = None) -> Catalogue:
    """Encode the wanted attributes. `size` serves where there is no column to measure."""
    names = [] if groups is None else attribute_names(groups)
    if names is None:
        groups, names = {BARE_ATTRIBUTE: groups}, [BARE_ATTRIBUTE]
    wanted = list(dict.fromkeys(wanted))
    for name in wanted:
        if name not in names:
            bare = " A bare column is the attribute 'group'." if names == [BARE_ATTRIBUTE] else ""
            raise ValueError(f"there is no attribute {name!r}. {suggest(name, names)}{bare}")
        if names.count(name) > 1:
            raise ValueError(f"two columns are named {name!r}; rename one")
    columns = {name: groups[name] for name in wanted or names[:1]}
    sizes = {name: column_size(name, column) for name, column in columns.items()}
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name!r} has {count}" for name, count in sizes.items())
        raise ValueError(f"the attributes differ in length: {listed}")
    size = next(iter(sizes.values()), size)
    if size is None:
        raise ValueError("groups needs at least one column, to say how many items there are")
    CANDIDATES.check(size)
    return Catalogue(size, {name: encode(name, columns[name]) for name in wanted})
