"""Which column of a table of quotas is which: by name where the names say, and else by position."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from .._wording import counted, listed, quoted
from .cells import trimmed_text
from .problems import Problems
from .table import Table

# These find the header under a title, and the right sheet of a workbook.
HEADER_WORDS = ("min", "max", "minimum", "maximum", "least", "most")

_FLOOR_WORD = r"min|minim(?:um|al|[oa])|mindest\w*|least|low(?:er|est)?|lo|floor"
_CAP_WORD = r"max|maxim(?:um|al|[oa])|most|high(?:er|est)?|hi|upper|cap|ceil(?:ing)?"
_PERCENT_WORD = r"%|percent(?:age)?|pct"
_REMARK_WORD = r"notes?|remarks?|comments?|description|source|reason"
# Enough of a name, as in "maxseats", to doubt that the columns are in their order.
_LIKE_A_FLOOR = r"(?i)(?<![a-z])(min|least|low|lo\b|floor)"
_LIKE_A_CAP = r"(?i)(?<![a-z])(max|most|high|hi\b|upper|cap|ceil)"
# From the broadest to the narrowest. Of two columns, the broader holds the attributes: published
# tables have both "category, feature" and "feature, value".
_KINDS_OF_NAME = (
    r"attribute|column|field|variable|dimension|characteristic|criterion|factor",
    r"category",
    r"feature",
    r"group",
    r"label|value|name|level|option|subcategory|subgroup",
)
_NUMBER = r"^[\d.,/]+\s*%?$"
_ADVICE = "Name its columns attribute, label, least and most."


class QuotaColumns(NamedTuple):
    """The names of the columns. A table may bound one side only."""

    attribute: str
    label: str
    least: str | None
    most: str | None


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # as in minSeats
    return set(re.findall(r"[^\W_]+|%", spaced.casefold()))


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(name))


def names_percentages(name: str) -> bool:
    return _has_word(name, _PERCENT_WORD)


def names_both_sides(names: Iterable[str]) -> bool:
    text = " ".join(names)
    return _has_word(text, _FLOOR_WORD) and _has_word(text, _CAP_WORD)


def _has_amounts(column: pl.Series) -> bool:
    return bool(trimmed_text(column).str.contains(_NUMBER).any())


def _side(table: Table, names: list[str], this_side: str, other_side: str) -> str | None:
    """The column named for one side. Of `min` and `min_flex`, it is the plainer."""
    named = [n for n in names if _has_word(n, this_side) and not _has_word(n, other_side)]
    plainest = [n for n in named if all(_words(n) < _words(o) for o in named if o != n)]
    if named and not plainest:
        raise table.source.error(f"any of {listed(named)} could hold the quotas. Keep one of them.")
    return plainest[0] if named else None


def _by_position(table: Table, names: list[str]) -> QuotaColumns:
    columns = QuotaColumns(*names[:4])
    sides = (names[2], _LIKE_A_FLOOR, _LIKE_A_CAP), (names[3], _LIKE_A_CAP, _LIKE_A_FLOOR)
    for name, this_side, other_side in sides:
        if re.search(other_side, name) and not re.search(this_side, name):
            raise table.source.error(f"the columns seem to be out of order. {_ADVICE}", column=name)
    table.source.note(
        f"the columns go by position, so {quoted(names[2])} is the least and"
        f" {quoted(names[3])} the most."
    )
    return columns


def _kind_of_name(name: str) -> int | None:
    """Its narrowest word decides, so "attribute value" is a label."""
    kinds = [kind for kind, pattern in enumerate(_KINDS_OF_NAME) if _has_word(name, pattern)]
    return max(kinds, default=None)


def _attribute_and_label(table: Table, names: list[str], pool: Table | None) -> tuple[str, str]:
    kinds = {name: kind for name in names if (kind := _kind_of_name(name)) is not None}
    texts = [name for name in names if not _has_amounts(table.frame[name])] or names
    attribute = min(kinds, key=kinds.__getitem__) if len(kinds) > 1 else texts[0]
    if pool is not None:
        count = _counter_of_columns(table, pool)
        if count(attribute) == 0:
            attribute = max([attribute, *names], key=count)
    place = names.index(attribute)
    nearest_first = [*names[place + 1 :], *reversed(names[:place])]
    label = next((name for name in nearest_first if name in kinds), nearest_first[0])
    return attribute, label


def _counter_of_columns(table: Table, pool: Table) -> Callable[[str], int]:
    """How many of a column's distinct cells name a column of the pool."""

    def count(name: str) -> int:
        cells = trimmed_text(table.frame[name]).drop_nulls().unique()
        return sum(pool.find(cell) is not None for cell in cells)

    return count


def find_quota_columns(table: Table, pool: Table | None = None) -> QuotaColumns:
    """`pool` is the table to be ranked, whose columns the attributes name."""
    every = table.frame.columns
    is_number = [re.match(_NUMBER, name) is not None for name in every]
    if any(is_number[2:]) and not is_number[0] and not names_both_sides(every):
        raise table.source.error(
            f"the header, {listed(every)}, looks like a quota. Add a header row above the quotas."
        )
    names = [name for name in every if not _has_word(name, _REMARK_WORD)]
    if len(every) == 4 and every[2:] == names[-2:]:  # the first two may have any names
        names = every
    least = None
    most = None
    problems = Problems()
    with problems.gathering():
        least = _side(table, names, _FLOOR_WORD, _CAP_WORD)
    with problems.gathering():
        most = _side(table, names, _CAP_WORD, _FLOOR_WORD)
    problems.raise_any()

    others = [name for name in names if not _has_word(name, f"{_FLOOR_WORD}|{_CAP_WORD}")]
    are_sides_named = (least and most) or ((least or most) and len(others) == 2)
    if are_sides_named and len(others) >= 2:
        columns = QuotaColumns(*_attribute_and_label(table, others, pool), least, most)
    elif len(names) >= 4 and not any(_has_amounts(table.frame[name]) for name in names[4:]):
        if least not in (None, names[2]) or most not in (None, names[3]):
            problem = f"the columns seem to be out of order. {_ADVICE}"
            raise table.source.error(problem, column=least or most)
        columns = _by_position(table, names)
    else:
        raise table.source.error(
            f"it has {counted(len(every), 'column')}, {listed(every, 10)}, which do not show where"
            f" the quotas are. {_ADVICE}"
        )
    if unused := [name for name in every if name not in columns]:
        table.source.note(f"no use is made of {listed(unused, 10)}.")
    return columns
