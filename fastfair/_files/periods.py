"""pandas stores a month, a quarter or a week as a count. These are spelled as pandas shows them."""

import re

import numpy as np
import polars as pl

from .._kernels.boundary import Array

_WEEKDAYS = "SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"
# By pandas' name for a frequency, now and before pandas 2.2: NumPy's unit.
_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m"}
_UNITS |= {"s": "s", "S": "s", "ms": "ms", "L": "ms", "us": "us", "U": "us", "ns": "ns", "N": "ns"}
_END_OF_WEEK_0 = np.datetime64("1969-12-28")  # if weeks end on a Sunday


def _spell(counts: Array, frequency: str) -> list[str]:
    kind, _, anchor = re.sub(r"^\d+", "", frequency).partition("-")
    if kind == "Q":
        return [f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    if kind == "W":
        lasts = _END_OF_WEEK_0 + (_WEEKDAYS.index(anchor or "SUN") + 7 * counts).astype("m8[D]")
        return [f"{last - np.timedelta64(6, 'D')}/{last}" for last in lasts]
    if kind == "B":
        return np.busday_offset("1970-01-01", counts, roll="forward").astype(str).tolist()
    moments = counts.astype(f"M8[{_UNITS[kind]}]")
    if _UNITS[kind] == "h":
        moments = moments.astype("M8[m]")
    return [str(moment).replace("T", " ") for moment in moments]


def spell_periods(counts: pl.Series, frequency: str) -> pl.Series:
    spelled = pl.Series(counts.name, _spell(counts.fill_null(0).to_numpy(), frequency), pl.String)
    return spelled.set(counts.is_null(), None)
