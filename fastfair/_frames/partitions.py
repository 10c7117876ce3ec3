"""Ranking a Dask DataFrame: shuffle by query, and rank each partition as a part of the whole."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._model.catalogue import read_catalogue
from .._model.labels import sort_labels
from .._model.rulebook import Rulebook
from .request import Request
from .table import WholeFrame, rank_table

_ORDER = "__fastfair_order__"


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """A shuffle loses the order of the rows, which decides ties."""
    first = partition_info["number"] << 40 if partition_info else 0
    return part.assign(**{_ORDER: np.arange(first, first + len(part), dtype=np.int64)})


def _boxed(value: Any) -> pd.Series:
    return pd.Series([value], dtype=object)


def _survey(part: pd.DataFrame, request: Request) -> pd.Series:
    catalogue = read_catalogue(part, request.attributes, len(part))
    found = {name: column.labels for name, column in catalogue.columns.items()}
    # The rules may name labels that only other partitions hold.
    named = {name: list(labels) for name, labels in found.items()}
    for rule in request.rules:
        named[rule.attribute] += [label for label, _ in rule._clauses if label is not None]
    widened = catalogue.over({name: sort_labels(labels) for name, labels in named.items()})
    return _boxed(WholeFrame(found, Rulebook(widened, request.rules, None).overlapping))


def _merge_surveys(surveys: pd.Series, attributes: list[Hashable]) -> pd.Series:
    labels = {
        name: sort_labels(label for survey in surveys for label in survey.labels[name])
        for name in attributes
    }
    return _boxed(WholeFrame(labels, any(survey.overlapping for survey in surveys)))


def _rank_partition(part: pd.DataFrame, whole: pd.Series, request: Request) -> pd.DataFrame:
    in_order = part.sort_values(_ORDER).drop(columns=_ORDER)
    return rank_table(in_order, request, whole.iloc[0])


def rank_partitions(frame: Any, request: Request) -> Any:
    if getattr(frame, "ndim", None) != 2 or not hasattr(frame, "map_partitions"):
        raise TypeError(f"rank_frame takes a Dask DataFrame, not a Dask {type(frame).__name__}")
    # Dask runs the partitions side by side, and has its own progress display.
    request = replace(request, threads=request.threads or 1, progress=False)
    result_shape, box = rank_table(frame._meta, request), pd.Series(dtype=object)
    whole = (
        frame[request.attributes]
        .map_partitions(_survey, request=request, meta=box, clear_divisions=True)
        .repartition(npartitions=1)
        .map_partitions(_merge_surveys, request.attributes, meta=box, clear_divisions=True)
    )
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    together = (
        numbered.shuffle(request.keys) if request.keys else numbered.repartition(npartitions=1)
    )
    return together.map_partitions(
        _rank_partition, whole, request=request, meta=result_shape, clear_divisions=True
    )
