"""The argument `targets=` of `rank_frame`: shares that find their query by its key."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.arrays import Int64s
from .._model.catalogue import Catalogue, attribute_names
from .._model.factors import factorize
from .._model.labels import read_label
from .._model.targets import QueryTargets, check_is_mapping
from .._wording import suggest


def _in_memory(frame: Any, keys: list[Any]) -> Any:
    """Every part of a large frame gets all the targets, so they are collected first."""
    for method in ("toArrow", "collect", "compute"):  # Spark, Polars and Dask
        if hasattr(type(frame), method):
            frame = getattr(frame, method)()
            break
    if hasattr(frame, "iloc"):  # a pandas pivot table has its keys in the index
        in_index = [key for key in keys if key in frame.index.names and key not in frame.columns]
        return frame.reset_index(in_index) if in_index else frame
    return frame


def _rows_by_key(where: str, frame: Any, keys: list[Any]) -> dict[Hashable, int]:
    """Keys are written as `QueryRows.key` writes them."""
    columns = []
    for key in keys:
        values, codes, items, _ = factorize(frame[key])
        if items is not None:
            raise ValueError(f"in {where}, the query column {key!r} holds lists")
        values = [value if value == "" else read_label(value) for value in values] + [None]
        columns.append([values[code] for code in codes.tolist()])
    row_of: dict[Hashable, int] = {}
    for row, parts in enumerate(zip(*columns, strict=True)):
        query = parts if len(parts) > 1 else parts[0]
        if row_of.setdefault(query, row) != row:
            raise ValueError(f"{where} has two rows for the query {query!r}")
    return row_of


@dataclass(frozen=True)
class FrameTargets:
    """One attribute's shares, with a row for each query key, or one row for all the queries."""

    shares: QueryTargets
    row_of: dict[Hashable, int] | None

    @classmethod
    def read(cls, attribute: Hashable, given: Any, keys: list[Any]) -> "FrameTargets":
        where = f"targets[{attribute!r}]"
        if isinstance(given, Mapping) or getattr(given, "ndim", 0) == 1:
            return cls(QueryTargets.read({attribute: given}, None), None)
        frame = _in_memory(given, keys)
        names = None if isinstance(frame, list | tuple) else attribute_names(frame)
        if names is None:
            raise ValueError(
                f"{where} must be a frame with the query's key columns and a column per label, "
                f"or map labels to shares. It is {given!r:.80}"
            )
        for key in keys:
            if key not in names:
                raise ValueError(f"{where} has no query column {key!r}. {suggest(key, names)}")
        if len(set(names)) < len(names):
            raise ValueError(f"{where} has two columns of one name")
        if not keys and len(frame) != 1:
            raise ValueError(f"without query=, {where} must have one row, not {len(frame)}")
        row_of = _rows_by_key(where, frame, keys) if keys else None
        columns = {name: frame[name] for name in names if name not in keys}
        return cls(QueryTargets.read({attribute: columns}, len(frame)), row_of)

    @property
    def labels(self) -> tuple[Hashable, ...]:
        ((_, labels),) = self.shares.named
        return labels

    def rows_for(self, attribute: Hashable, queries: list[Hashable]) -> Int64s:
        if self.row_of is None:
            return np.zeros(len(queries), np.int64)
        try:
            return np.array([self.row_of[query] for query in queries], np.int64)
        except KeyError as error:
            raise ValueError(
                f"targets[{attribute!r}] has no row for the query {error.args[0]!r}"
            ) from None


def read_frame_targets(targets: Any, keys: list[Any]) -> dict[Hashable, FrameTargets]:
    if targets is None:
        return {}
    check_is_mapping(targets)
    return {name: FrameTargets.read(name, given, keys) for name, given in targets.items()}


def targets_for(
    targets: Mapping[Hashable, FrameTargets], queries: list[Hashable], catalogue: Catalogue
) -> QueryTargets:
    """The shares of these queries, in their order."""
    named = []
    columns = []
    for attribute, given in targets.items():
        labels = given.labels
        column = catalogue.columns.get(attribute)
        if column is not None and not all(map(column.knows, labels)):
            # Most libraries name columns by text alone, so the column "3" serves the label 3.
            by_text: dict[Hashable, Hashable] = {str(label): label for label in column.labels}
            labels = tuple(
                label if column.knows(label) else by_text.get(label, label) for label in labels
            )
        named.append((attribute, labels))
        rows = given.rows_for(attribute, queries)
        columns += [shares[rows] for shares in given.shares.columns]
    return QueryTargets(tuple(named), columns)
