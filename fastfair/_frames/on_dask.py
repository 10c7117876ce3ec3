"""Ranking a Dask DataFrame: shuffle by query, and rank each partition as a part of the whole."""

from typing import Any

import dask
import numpy as np
import pandas as pd

from .request import ORDER_COLUMN, Request
from .survey import Survey
from .table import rank_table, table_catalogue


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    first = partition_info["number"] << 40 if partition_info else 0
    return part.assign(**{ORDER_COLUMN: np.arange(first, first + len(part), dtype=np.int64)})


def rank_dask(frame: Any, request: Request) -> Any:
    if getattr(frame, "ndim", None) != 2 or not hasattr(frame, "map_partitions"):
        raise TypeError(f"rank_frame takes a Dask DataFrame, not a Dask {type(frame).__name__}")
    request = request.on_a_cluster()
    result_shape = rank_table(frame._meta, request)

    def survey(part: pd.DataFrame) -> Survey:
        return Survey.of(table_catalogue(part, request), request)

    def rank(part: pd.DataFrame, whole: Survey) -> pd.DataFrame:
        return rank_table(part.sort_values(ORDER_COLUMN).drop(columns=ORDER_COLUMN), request, whole)

    labelled = frame[request.label_columns(list(frame.columns))].to_delayed()
    # Delayed, since Dask would align the result's rows with those of a Series.
    whole = dask.delayed(Survey.merge)(list(map(dask.delayed(survey), labelled)))
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    together = (
        numbered.shuffle(request.keys) if request.keys else numbered.repartition(npartitions=1)
    )
    return together.map_partitions(rank, whole, meta=result_shape, clear_divisions=True)
