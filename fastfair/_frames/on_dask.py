"""Ranking a Dask DataFrame: shuffle by query, and rank each partition as a part of the whole."""

import datetime
from decimal import Decimal
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from .request import ORDER_COLUMN, PART_COLUMN, FrameRequest
from .survey import Survey
from .table import rank_table, survey_table

_BITS_PER_PARTITION = 40  # a row's number is its partition's, then its place in the partition


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    first = partition_info["number"] << _BITS_PER_PARTITION if partition_info else 0
    return part.assign(**{ORDER_COLUMN: np.arange(first, first + len(part), dtype=np.int64)})


def _plain_key(key: Any) -> str:
    """Text that equal keys share, whatever their types. Unequal ones may share it too."""
    if isinstance(key, int | float | Decimal | np.floating | np.bool_):
        return repr(float(key) + 0.0)  # which turns -0.0 into 0.0
    if isinstance(key, datetime.date | np.datetime64):
        return str(pd.Timestamp(key).to_datetime64().astype("M8[us]"))  # in UTC, if it has a zone
    if isinstance(key, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(key).to_timedelta64().astype("m8[us]"))
    return repr(float(key)) if isinstance(key, np.integer) else str(key)


def _hashes(column: pd.Series) -> np.ndarray:
    """One partition may hold a key as an integer, a category or nanoseconds, and the next not."""
    try:
        codes, keys = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists, which ranking will refuse with the cause
        return np.zeros(len(column), np.uint64)
    texts = np.array([_plain_key(key) for key in keys.tolist()], object)
    return pd.util.hash_array(texts, categorize=False)[codes]


def _together(frame: Any, whole: Any, request: FrameRequest) -> Any:
    """Each query's rows in one partition."""
    if not request.keys:
        return frame.repartition(npartitions=1)
    # Dask hashes a part's number, as a float, to find its partition. These fall in one each.
    tries = pd.DataFrame(np.arange(30.0 * frame.npartitions))  # missing one has a chance of e^-30
    places = pd.util.hash_pandas_object(tries, index=False) % frame.npartitions
    part_numbers = np.unique(places, return_index=True)[1]

    def assign_parts(part: pd.DataFrame, whole: Survey) -> pd.DataFrame:
        keys = pd.DataFrame({place: _hashes(part[key]) for place, key in enumerate(request.keys)})
        hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
        parts = whole.parts(len(part_numbers), request.rules)
        return part.assign(**{PART_COLUMN: part_numbers[hashes % parts]})

    parted = frame.map_partitions(assign_parts, whole, meta=frame._meta.assign(**{PART_COLUMN: 0}))
    return parted.shuffle(PART_COLUMN).drop(columns=PART_COLUMN)


def rank_dask(frame: Any, request: FrameRequest) -> Any:
    if getattr(frame, "ndim", None) != 2 or not hasattr(frame, "map_partitions"):
        raise TypeError(f"rank_frame takes a Dask DataFrame, not a Dask {type(frame).__name__}")
    request = request.on_a_cluster()
    result_shape = rank_table(frame._meta, request)

    def rank(part: pd.DataFrame, whole: Survey) -> pd.DataFrame:
        return rank_table(part.sort_values(ORDER_COLUMN).drop(columns=ORDER_COLUMN), request, whole)

    labelled = frame[request.label_columns(list(frame.columns))].to_delayed()
    survey = dask.delayed(partial(survey_table, request=request))
    # Delayed, since Dask would align the result's rows with those of a Series.
    whole = dask.delayed(Survey.merge)([survey(part) for part in labelled])
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    together = _together(numbered, whole, request)
    return together.map_partitions(rank, whole, meta=result_shape, clear_divisions=True)
