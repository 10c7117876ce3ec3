"""Dates, times and durations as scores: later or longer is better."""

import datetime
from typing import Any

import numpy as np

from .._kernels.boundary import Array

TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_SECOND = np.timedelta64(1, "s")


def _kind(time: Any) -> str:
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return "durations"
    if not isinstance(time, TIME_TYPES):
        return f"{type(time).__name__} values"
    return "times with a zone" if getattr(time, "tzinfo", None) else "times without a zone"


def _to_numpy(time: Any) -> Any:
    if hasattr(time, "to_numpy"):  # pandas' own, which may hold nanoseconds
        return time.to_numpy()
    if getattr(time, "tzinfo", None):
        return np.datetime64(time.replace(tzinfo=None)) - np.timedelta64(time.utcoffset())
    is_duration = isinstance(time, datetime.timedelta | np.timedelta64)
    return np.timedelta64(time) if is_duration else np.datetime64(time)


def as_times(cells: Array, excluded: Array) -> Array:
    """Python's times as NumPy's, with NaT for a cell that is missing or excluded."""
    given = ~excluded & np.not_equal(cells, np.array(None)) & (cells == cells)
    kinds = sorted(set(map(_kind, cells[given])))
    if len(kinds) > 1:
        raise ValueError(f"the scores mix {' and '.join(kinds)}, which cannot be compared")
    known = np.array(list(map(_to_numpy, cells[given])) or np.empty(0, "m8[s]"))
    times = np.full(cells.shape, "NaT", known.dtype)
    times[given] = known
    return times


def as_seconds(times: Array) -> Array:
    """Seconds since 1970, or of a duration; NaT gives NaN.

    Where seconds in float64 would tie two times, they count as ticks from the earliest instead.
    """
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "generic"):  # which have no fixed length
        times = times.astype(f"{times.dtype.kind}8[s]")
    ticks, known = times.astype(np.int64), ~np.isnat(times)
    tick = np.ones((), times.dtype.str.replace("M", "m"))
    seconds = np.where(known, ticks / (_SECOND / tick), np.nan)
    are_apart = np.spacing(np.abs(seconds[known]).max(initial=0)) * 4 < tick / _SECOND
    if are_apart or len(np.unique(seconds[known])) == len(np.unique(ticks[known])):
        return seconds
    ticks = (ticks - ticks[known].min() + 1).view(np.uint64)
    return ticks if known.all() else np.where(known, ticks.astype(object), np.nan)
