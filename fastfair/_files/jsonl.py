"""Reading and writing JSON Lines."""

import json
import re
from collections import Counter
from typing import Any

import polars as pl

from .._wording import quoted
from .cells import as_text, json_value, python_values, to_json, typed_column
from .formats import Format
from .names import name_key
from .quota_columns import names_both_sides
from .table import SourceFile, Table

_SPACE = re.compile(r"[\s\ufeff]*")


def read_jsonl(text: str, source: SourceFile) -> Table:
    # Polars' own reader turns a field of mixed types into text and rounds large integers.
    records, rows = _parse(text, source)
    for record, row in zip(records, rows, strict=True):
        if not isinstance(record, dict):
            raise source.error('each row must be an object, such as {"score": 1}.', row)
    names = list(dict.fromkeys(name for record in records for name in record))
    if source.options.is_quotas and records and not names_both_sides(names):
        fullest = list(max(records, key=len))  # others may leave out a key that has no value
        if len(fullest) < len(names):
            raise source.error("no row has every key, to show their order. Write null for a blank.")
        names = fullest
    for name, count in Counter(map(name_key, names)).items():
        if count > 1:
            source.note(f"the key {quoted(name)} is spelled {count} ways; each is its own column.")
    try:
        frame = pl.DataFrame(
            {name: typed_column(name, [record.get(name) for record in records]) for name in names}
        )
    except UnicodeEncodeError:
        raise source.error("a \\u escape is half of a character. Export the file again.") from None
    return Table(frame, pl.Series(rows), source, Format.JSONL)


def _parse(text: str, source: SourceFile) -> tuple[list[Any], list[int]]:
    """The values and the line on which each starts; for one JSON array, its items from 1."""
    decoder = json.JSONDecoder(object_pairs_hook=_unique_keys)
    newline = "\n" if "\n" in text else "\r"
    values = []
    lines = []
    line = 1
    previous = 0
    end = 0
    while (space := _SPACE.match(text, end)) and (start := space.end()) < len(text):
        line += text.count(newline, previous, start)
        previous = start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise source.error(
                f"this is not valid JSON ({error.msg}: line {error.lineno},"
                f" character {error.colno}). Correct or remove the row.",
                line,
            ) from None
        except (ValueError, RecursionError) as error:
            raise source.error(f"{error}. Correct or remove the row.", line) from None
        values.append(value)
        lines.append(line)
    if len(values) == 1 and isinstance(values[0], list):
        return values[0], list(range(1, len(values[0]) + 1))
    return values, lines


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {quoted(key)} appears twice")
    return record


def _json_values(column: pl.Series) -> list[Any]:
    if column.dtype.is_temporal():  # as Python's own, they would lose their nanoseconds
        return as_text(column).to_list()
    is_plain = column.dtype == pl.String or column.dtype.is_integer()
    return column.to_list() if is_plain else list(map(json_value, python_values(column)))


def render_jsonl(frame: pl.DataFrame) -> bytes:
    names = frame.columns
    rows = zip(*map(_json_values, frame), strict=True)
    return "".join(to_json(dict(zip(names, row, strict=True))) + "\n" for row in rows).encode()
