"""The errors and warnings that are fastfair's own, and the wording that messages share."""

import difflib
import importlib
from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import Any, SupportsInt


class InfeasibleError(ValueError):
    """No ranking of a query keeps the rules.

    Attributes:
        query: The query's number in its batch or its key in a frame; 0 for a single list.
        prefix: The first k for which the top k cannot meet its bounds.
        rules: A small set of the rules that clash.
        reason: Why, in the caller's labels.
    """

    def __init__(self, query: Hashable, prefix: int, rules: tuple[Any, ...], reason: str) -> None:
        super().__init__(query, prefix, rules, reason)
        self.query, self.prefix, self.rules, self.reason = query, prefix, rules, reason

    def __str__(self) -> str:
        return (
            f"query {self.query!r} cannot keep its rules: {self.reason}. "
            f"Rules involved: {shorten_list(map(repr, self.rules))}. "
            "Loosen them, or set on_infeasible to 'relax', 'shorten' or 'skip'."
        )


class UndecidedError(TimeoutError):
    """The TimeoutError of a query with neither a ranking nor a proof that there is none."""

    def __init__(self, query: Hashable) -> None:
        super().__init__(query)
        self.query = query

    def __str__(self) -> str:
        return (
            f"query {self.query!r} ran out of time or memory with neither a ranking nor a proof "
            "that there is none. Raise time_limit or memory_limit, lower n, or loosen the rules."
        )


class SkippedQueriesWarning(UserWarning):
    """Some queries of a frame have no rows in the result."""


def shorten_list(parts: Iterable[str], most: int = 6, separator: str = ", ") -> str:
    listed = list(parts)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return separator.join(listed[:most]) + rest


def printable(text: object, most: int = 60) -> str:
    """A user's text for a terminal or a picture: short, with control characters made visible."""
    shown = "".join(
        char if char.isprintable() else ascii(char)[1:-1] for char in str(text)[: most + 1]
    )
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def counted(count: SupportsInt, noun: str, plural: str = "") -> str:
    return f"{int(count):,} {noun if int(count) == 1 else plural or noun + 's'}"


def suggest(wanted: object, known: Iterable[object]) -> str:
    """A sentence that offers the near matches, or else what there is."""
    by_text = {str(name).strip().casefold(): name for name in known}
    if not by_text:
        return "There are none."
    near = difflib.get_close_matches(str(wanted).strip().casefold(), list(by_text)[:20_000])
    if near:
        return f"Did you mean {' or '.join(repr(by_text[text]) for text in near)}?"
    return f"Choose from {shorten_list(map(repr, by_text.values()), 10)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the '{extra}' extra: in fastfair's folder, "
            f'run pip install ".[{extra}]"'
        ) from error
