"""Reading dates, times and durations as scores."""

import polars as pl

from .cells import TICKS_PER_SECOND
from .table import Table

_MOMENT = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(?<day>.*?)"
    r"(?:(?:^|[T\s,]+|,?\s+at\s+)\+?(?<hour>\d{1,6}):(?<minute>[0-5]\d)"
    r"(?::(?<second>[0-5]\d|60)(?:[.,](?<fraction>\d{1,9}))?)?\s*(?:(?<half>[ap])\.?\s?m\.?)?\s*"
    r"(?<zone>(?<name>Z|UTC|GMT|(?-i:[A-Z]{2,4}T|MSK))"
    r"|(?<offset>(?:(?:UTC|GMT)\s*[-+\u2212]\d|[-+\u2212]\d\d)[\d:]{0,4})(?:\s*[(\[].*[)\]])?)?)?$"
)
_OFFSET = r"(?<sign>[-+\u2212])(?<zone_hour>[01]?\d|2[0-3]):?(?<zone_minute>[0-5]\d)?$"
# Hours east of Greenwich. Names with several meanings, such as IST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_UNKNOWN_ZONE = "the time zone of {cell} is in doubt. Write its offset, as in +05:30."
# A date's shape, once / . and , are spaces; and the formats that it may be in.
_SHAPES = {
    r"^\d{4} \d\d? \d\d?$": "%Y %m %d",
    r"^\d\d? [[:alpha:]]{3,9} \d{4}$": "%d %B %Y",
    r"^[[:alpha:]]{3,9} \d\d? \d{4}$": "%B %d %Y",
}
_YEAR_LAST = r"^\d\d? \d\d? \d{4}$"


def _days(table: Table, written: pl.Series, cells: pl.Series) -> pl.Series:
    """Days since 1970, or those of a duration; null for what is neither."""
    plain = written.str.replace_all(r"(?i)(\d)(?:st|nd|rd|th)\b|(sep)t\b", "${1}${2}")
    spaced = plain.str.replace_all(r"[-/.,\s]+", " ").str.strip_chars()

    def read(shape: str, format: str) -> pl.Series:
        fitting = spaced.set(~spaced.str.contains(shape).fill_null(False), None)
        return fitting.str.to_date(format, strict=False).cast(pl.Int64)

    # A column of months has no finer date that their first days could be wrongly set against.
    if not spaced.str.contains("|".join([*_SHAPES, _YEAR_LAST])).any():
        spaced = spaced.str.replace(r"^(\d{4}) (\d\d)$", "$1 $2 1")
        spaced = spaced.str.replace(r"^[[:alpha:]]{3,9} \d{4}$", "1 $0")
    day_first = read(_YEAR_LAST, "%d %m %Y")
    month_first = read(_YEAR_LAST, "%m %d %Y")
    needs_day = (day_first.is_not_null() & month_first.is_null()).any()
    needs_month = (month_first.is_not_null() & day_first.is_null()).any()
    if not needs_day and not needs_month:
        table.reject(
            (day_first != month_first) & ~written.str.contains(".", literal=True),
            cells,
            "{cell} could have the day or the month first. Write dates as 2024-02-01.",
        )
    readings = [
        *(read(shape, format) for shape, format in _SHAPES.items()),
        month_first if needs_month and not needs_day else day_first,
    ]
    return pl.select(pl.coalesce(readings)).to_series()


def _named_zones(table: Table, names: pl.Series, has_offsets: bool, cells: pl.Series) -> pl.Series:
    """The hours east of zones given by name. One that all cells share may be any."""
    used = set(names.drop_nulls().unique())
    known = _ZONES | ({"CST": -6} if "CDT" in used else {})  # alone, it may be China's
    hours = names.replace_strict(known, default=None, return_dtype=pl.Int64)
    zones = len(used) + 1 if has_offsets else len(used)
    if zones > 1:
        table.reject(hours.is_null() & names.is_not_null(), cells, _UNKNOWN_ZONE)
    return hours.fill_null(0)


def stored_days(column: pl.Series) -> pl.Series:
    """What `read_dates` would make of the text of a typed column."""
    column = column.cast(pl.Datetime("ms")) if column.dtype == pl.Date else column
    per_second = TICKS_PER_SECOND[getattr(column.dtype, "time_unit", "")]
    seconds, rest = divmod(column.to_physical().to_numpy(), per_second)
    start = seconds.min() if column.dtype == pl.Datetime else 0
    return pl.Series(seconds - start + rest / per_second) / 86_400


def read_dates(table: Table, text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Days since the earliest moment, or each duration's; null where a cell is neither.

    With them come digits, which are equal only for cells that are equal to the nanosecond.
    """
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    parts = parts.hstack(parts["offset"].str.extract_groups(_OFFSET).struct.unnest())
    table.reject(parts["offset"].is_not_null() & parts["sign"].is_null(), text, _UNKNOWN_ZONE)
    dates = _days(table, parts["day"], text)
    is_dated = dates.is_not_null().any()
    if is_dated:
        days = dates
    else:
        days = parts["day"].replace("", "0 days").str.extract(r"^(-?\d{1,9}) days?$").cast(pl.Int64)
    is_read = days.is_not_null()

    def require_alike(has: pl.Series, problem: str) -> None:
        fewer = min(has & is_read, ~has & is_read, key=pl.Series.sum)
        table.reject(fewer, text, problem)

    require_alike(
        parts["zone"].is_not_null(),
        "{cell} cannot be compared with the rest, as only some name a time zone. Add it to all.",
    )
    if not is_dated:
        require_alike(
            parts["second"].is_not_null() | parts["hour"].is_null(),
            "{cell} has other parts than the rest of the column. Write every time as 1:02:03.",
        )

    def number(name: str) -> pl.Series:
        return parts[name].cast(pl.Int64).fill_null(0)

    is_afternoon = parts["half"].str.to_lowercase() == "p"  # null on a 24-hour clock
    hour = number("hour") % 12 + 12 * is_afternoon.cast(pl.Int64)
    hour = hour.fill_null(number("hour"))
    is_west = (parts["sign"] != "+").fill_null(False)
    east = is_west.replace_strict({True: -1, False: 1}, return_dtype=pl.Int64)
    has_offsets = parts["sign"].count() > 0
    hour -= _named_zones(table, parts["name"].str.to_uppercase(), has_offsets, text)
    minutes = (days * 24 + hour) * 60 + number("minute")
    minutes -= east * (number("zone_hour") * 60 + number("zone_minute"))
    seconds = minutes * 60 + number("second")
    fraction = parts["fraction"].fill_null("0")
    if is_dated:
        seconds -= seconds.min()
    rest = ("0." + fraction).cast(pl.Float64)
    return (seconds + rest) / 86_400, seconds.cast(pl.String) + "." + fraction
