"""Fields inside a column's cells, named as in `seller.country`."""

import ast
import json
import warnings
from collections.abc import Iterator
from typing import Any

import polars as pl

from .cells import MIXED, python_values, typed_column
from .names import name_key

_SAMPLE_ROWS = 100
_DEEPEST_LISTED = 4


def _parsed(text: str | None) -> Any:
    """An object saved as text, by a JSON column or by pandas."""
    if text and text.lstrip().startswith(("{", "[")):
        for parse in (json.loads, _python_literal):
            try:
                return parse(text.strip())
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
        raise ValueError(text)
    return None


def _python_literal(text: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(text)


def _cells(column: pl.Series) -> list[Any]:
    if column.dtype == pl.String:
        return list(map(_parsed, column))
    return python_values(column) if column.dtype.is_nested() else []


def _pick(value: Any, path: str, found: set[str]) -> Any:
    """A field of an object, or of each object in a list. A key may itself hold dots."""
    if isinstance(value, list):
        picked = (_pick(item, path, found) for item in value)
        return [
            leaf for field in picked for leaf in (field if isinstance(field, list) else [field])
        ]
    if isinstance(value, dict):
        for key, rest in matches(path, [key for key in value if isinstance(key, str)]):
            if rest:
                return _pick(value[key], rest, found)
            found.add(key)
            return value[key]
    return None


def matches(path: str, names: list[str]) -> Iterator[tuple[str, str]]:
    """The names with which a path can start, each with the rest of the path; the best first."""
    parts = path.split(".")
    for size in range(len(parts), 0, -1):
        head = ".".join(parts[:size])
        rest = ".".join(parts[size:])
        if head in names:
            yield head, rest
        else:
            yield from ((name, rest) for name in names if name_key(name) == name_key(head))


def nested_field(column: pl.Series, path: str) -> pl.Series | None:
    """None if no cell has the field. Raises ValueError with a cell that cannot be parsed."""
    if isinstance(column.dtype, pl.Struct) and column.dtype != MIXED:
        for name, rest in matches(path, column.struct.fields):
            return nested_field(column.struct[name], rest) if rest else column.struct[name]
        return None
    found: set[str] = set()
    values = [_pick(cell, path, found) for cell in _cells(column)]
    return typed_column("", values) if found else None


def _paths(value: Any, prefix: str, depth: int) -> Iterator[str]:
    if isinstance(value, list) and value:
        yield from _paths(value[0], prefix, depth)
    elif isinstance(value, dict) and depth:
        for key, item in value.items():
            yield from _paths(item, f"{prefix}.{key}", depth - 1)
    else:
        yield prefix


def field_names(column: pl.Series) -> list[str]:
    """The full names of the fields in a column's first cells, to offer to the user."""
    try:
        cells = _cells(column.head(_SAMPLE_ROWS))
    except ValueError:
        return []
    paths = (path for cell in cells for path in _paths(cell, column.name, _DEEPEST_LISTED))
    return [path for path in dict.fromkeys(paths) if path != column.name]
