"""Ranking a Dask DataFrame: shuffle by query, and rank each partition as a part of the whole."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._model.labels import encode, sort_labels
from .request import Request
from .table import rank_table

_ORDER = "__fastfair_order__"


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """A shuffle loses the order of the rows, which decides ties."""
    first = partition_info["number"] << 40 if partition_info else 0
    return part.assign(**{_ORDER: np.arange(first, first + len(part), dtype=np.int64)})


def _boxed(value: Any) -> pd.Series:
    return pd.Series([value], dtype=object)


def _find_labels(part: pd.DataFrame) -> pd.Series:
    columns = {name: encode(name, part[name]) for name in part.columns}
    return _boxed({name: (own.labels, own.items is not None) for name, own in columns.items()})


def _merge_labels(found: pd.Series, attributes: list[Hashable]) -> pd.Series:
    return _boxed(
        {
            name: (
                sort_labels(label for part in found for label in part[name][0]),
                any(part[name][1] for part in found),
            )
            for name in attributes
        }
    )


def _rank_partition(part: pd.DataFrame, labels: pd.Series, request: Request) -> pd.DataFrame:
    in_order = part.sort_values(_ORDER).drop(columns=_ORDER)
    return rank_table(in_order, request, labels.iloc[0])


def rank_partitions(frame: Any, request: Request) -> Any:
    if getattr(frame, "ndim", None) != 2 or not hasattr(frame, "map_partitions"):
        raise TypeError(f"rank_frame takes a Dask DataFrame, not a Dask {type(frame).__name__}")
    # Dask runs the partitions side by side, and has its own progress display.
    request = replace(request, threads=request.threads or 1, progress=False)
    result_shape, box = rank_table(frame._meta, request), pd.Series(dtype=object)
    labels = (
        frame[request.attributes]
        .map_partitions(_find_labels, meta=box, clear_divisions=True)
        .repartition(npartitions=1)
        .map_partitions(_merge_labels, request.attributes, meta=box, clear_divisions=True)
    )
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    together = (
        numbered.shuffle(request.keys) if request.keys else numbered.repartition(npartitions=1)
    )
    return together.map_partitions(
        _rank_partition, labels, request=request, meta=result_shape, clear_divisions=True
    )
