"""Rules that are valid, but that seem to do less than was meant."""

import inspect
import warnings
from collections.abc import Hashable, Mapping, Sequence

from .labels import Column
from .rules import Rule, proportional

_SAMPLE_LABELS = 2000
_PACKAGE = __name__.partition(".")[0]


def _joined_by_bars(texts: list[str]) -> str | None:
    """A cell such as A|B that has a part in common with another cell."""
    cell_of: dict[str, str] = {}
    for text in texts:
        for part in filter(None, map(str.strip, text.split("|"))):
            other = cell_of.setdefault(part, text)
            if other != text and "|" in text + other:
                return text if "|" in text else other
    return None


def _joined_by(mark: str, texts: list[str]) -> str | None:
    """Single labels hold commas too, so a cell is suspect only if each part is a label."""
    alone = set(texts)
    for text in texts:
        if mark in text and all(part.strip() in alone for part in text.split(mark)):
            return text
    return None


def _about_lists(rule: Rule, column: Column) -> str | None:
    if column.items is not None or not isinstance(column.labels[-1], str):
        return None
    texts = [label for label in column.labels[:_SAMPLE_LABELS] if isinstance(label, str)]
    together = "".join(texts)
    for mark in "|;,":
        if mark in together and mark not in "".join(map(str, rule._named_labels())):
            cell = _joined_by_bars(texts) if mark == "|" else _joined_by(mark, texts)
            if cell is not None:
                return (
                    f"the cell {cell!r} is read as one label. If it lists several, split each "
                    f"cell into a list, as cell.split({mark!r}) does"
                )
    return None


def _about_probabilities(rule: Rule, column: Column) -> str | None:
    if rule._maker is not proportional or rule._named_labels():
        return None
    labels = column.labels[:_SAMPLE_LABELS]
    fractional = [label for label in labels if isinstance(label, float)]  # 1.0 is read as 1
    if len(fractional) < 2:
        return None
    are_mostly_distinct = 2 * len(column.labels) > column.size
    if not (are_mostly_distinct or all(0 < number < 1 for number in fractional)):
        return None
    return (
        f"each number, such as {fractional[0]:g}, is read as a label of its own, and not as a "
        "weight or a probability. Sort the numbers into a few groups first"
    )


def _caller_level() -> int:
    """The `stacklevel` at which our caller's warning points to the user's code."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level += 1
    return level


def warn_of_misread_cells(rules: Sequence[Rule], columns: Mapping[Hashable, Column]) -> None:
    """The commands have notes of their own, which name flags."""
    seen = set()
    for rule in rules:
        column = columns.get(rule.attribute)
        likeness = rule.attribute, rule._maker is proportional
        if column is not None and column.labels and likeness not in seen:
            seen.add(likeness)
            if hint := _about_lists(rule, column) or _about_probabilities(rule, column):
                warnings.warn(f"in {rule!r}, {hint}.", stacklevel=_caller_level())
