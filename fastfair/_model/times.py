"""Dates, times and durations as scores: later or longer is better."""

import datetime
from fractions import Fraction
from typing import Any

import numpy as np

from .._kernels.arrays import Array, Bools
from .labels import is_null

TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_ATTOSECONDS = {
    unit: 1000**power for power, unit in enumerate(("as", "fs", "ps", "ns", "us", "ms"))
}
_ATTOSECONDS |= {
    unit: seconds * 10**18
    for unit, seconds in zip("smhDW", (1, 60, 3600, 86_400, 604_800), strict=True)
}


def _kind(time: Any) -> str:
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return "durations"
    if not isinstance(time, TIME_TYPES):
        return f"{type(time).__name__} values"
    return "times with a zone" if getattr(time, "tzinfo", None) else "times without a zone"


def _of_fixed_length(times: Any) -> Any:
    """The times in a unit of fixed length. Years and months are not, so they become seconds."""
    if np.datetime_data(times.dtype)[0] in _ATTOSECONDS:
        return times
    seconds = times.astype(f"{times.dtype.kind}8[s]")
    if ((seconds.astype(times.dtype) != times) & ~np.isnat(times)).any():
        raise ValueError("some times are too large to count in seconds; give them as numbers")
    return seconds


def _ticks(time: Any) -> tuple[int, str]:
    """Its length, or its distance from 1970, and the unit. NumPy's own conversions can overflow."""
    time = time.to_numpy() if hasattr(time, "to_numpy") else time  # pandas' may hold nanoseconds
    if isinstance(time, np.generic):
        time = _of_fixed_length(time)
        unit, step = np.datetime_data(time.dtype)
        return int(time.astype(np.int64)) * step, unit
    if isinstance(time, datetime.datetime):
        time = time.replace(tzinfo=None) - _EPOCH - (time.utcoffset() or datetime.timedelta())
    elif isinstance(time, datetime.date):
        return (time - _EPOCH.date()).days, "D"
    return time // _MICROSECOND, "us"


def as_times(cells: Array, excluded: Bools) -> Array:
    """Times of any types as NumPy's durations, or as exact seconds if no one unit holds them all.

    A cell that is missing or excluded gives NaT or NaN.
    """
    given = ~excluded & ~np.vectorize(is_null, [bool])(cells)
    kinds = sorted(set(map(_kind, cells[given])))
    if len(kinds) > 1:
        raise ValueError(f"the scores mix {' and '.join(kinds)}, which cannot be compared")
    counted = list(map(_ticks, cells[given]))
    finest = min((unit for _, unit in counted), key=_ATTOSECONDS.__getitem__, default="s")
    ticks = [count * _ATTOSECONDS[unit] // _ATTOSECONDS[finest] for count, unit in counted]
    if max(map(abs, ticks), default=0) < 2**63:
        times = np.full(cells.shape, "NaT", f"m8[{finest}]")
        times[given] = np.array(ticks, np.int64)
    else:
        times = np.full(cells.shape, np.nan, object)
        times[given] = [Fraction(count * _ATTOSECONDS[finest], 10**18) for count in ticks]
    return times


def as_seconds(times: Array) -> Array:
    """Seconds since 1970, or of a duration; NaT gives NaN.

    Where seconds in float64 would tie two times, they count as ticks from the earliest instead.
    """
    times = _of_fixed_length(times)
    ticks = times.astype(np.int64)
    known = ~np.isnat(times)
    unit, step = np.datetime_data(times.dtype)
    per_second = _ATTOSECONDS["s"] / (step * _ATTOSECONDS[unit])
    seconds = np.where(known, ticks / per_second, np.nan)
    coarsest = np.spacing(np.abs(seconds[known]).max(initial=0))
    are_apart = coarsest * 4 * per_second < 1  # a tick is wider than any rounding
    if are_apart or len(np.unique(seconds[known])) == len(np.unique(ticks[known])):
        return seconds
    ticks = (ticks - ticks[known].min() + 1).view(np.uint64)
    return ticks if known.all() else np.where(known, ticks.astype(object), np.nan)
