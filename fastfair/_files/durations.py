"""Reading the durations that are no time of day: a stopwatch's 1:58.12, and 1h 30m."""

import polars as pl

_STOPWATCH = (
    r"^(?:(?:(?<hours>\d{1,6}):)?(?<minutes>\d{1,6}):)?"
    r"(?<seconds>\d{1,9})(?:[.,](?<fraction>\d{1,9}))?$"
)
_WITH_UNITS = (
    r"(?i)^P?(?:(?<days>\d{1,6})\s*d(?:ays?)?)?[\s,]*T?"
    r"(?:(?<hours>\d{1,6})\s*h(?:(?:ou)?rs?)?)?[\s,]*"
    r"(?:(?<minutes>\d{1,9})\s*m(?:in(?:ute)?s?)?)?[\s,]*"
    r"(?:(?<seconds>\d{1,9})(?:[.,](?<fraction>\d{1,9}))?\s*s(?:ec(?:ond)?s?)?)?$"
)
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def _stopwatch_parts(text: pl.Series) -> pl.DataFrame | None:
    """1:58 may be hours and minutes. Only a fraction shows that the last part is seconds."""
    if not text.str.contains(r":\d\d[.,]\d").any():
        return None
    is_sexagesimal = text.str.contains(r"^\d+(?::[0-5]\d){0,2}(?:[.,]\d+)?$").fill_null(False)
    parts = text.set(~is_sexagesimal, None).str.extract_groups(_STOPWATCH).struct.unnest()
    short = parts.filter(pl.col("hours").is_null() & pl.col("seconds").is_not_null())
    with_minutes = short.filter(pl.col("minutes").is_not_null())
    showing = short if with_minutes.is_empty() else with_minutes
    return parts if showing["fraction"].count() else None


def _unit_parts(text: pl.Series) -> pl.DataFrame | None:
    """5m alone may be metres or millions, and 2d a grade. So some cell must have more to it."""
    if not text.str.contains(r"(?i)\d\s*(?:min|sec|hour|hr)|\d\s*[dhm][\s,T]*\d|^PT").any():
        return None
    parts = text.str.extract_groups(_WITH_UNITS).struct.unnest()
    return parts if any(column.count() for column in parts) else None


def read_durations(text: pl.Series) -> tuple[pl.Series, pl.Series] | None:
    """Days and digits, as `read_dates` gives them. None unless the column is of such durations."""
    parts = _stopwatch_parts(text)
    if parts is None:
        parts = _unit_parts(text)
    if parts is None:
        return None
    terms = [
        pl.col(unit).cast(pl.Int64) * seconds
        for unit, seconds in _SECONDS_IN.items()
        if unit in parts
    ]
    is_read = pl.any_horizontal(term.is_not_null() for term in terms)
    seconds = parts.select(pl.when(is_read).then(pl.sum_horizontal(terms))).to_series()
    digits = seconds.cast(pl.String) + "." + parts["fraction"].fill_null("0")
    return digits.cast(pl.Float64) / _SECONDS_IN["days"], digits
