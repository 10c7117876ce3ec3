"""Pieces of messages."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_QUOTE = 60


def quoted(text: str) -> str:
    """A user's text, kept short and with control characters made visible."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listed(texts: Iterable[str], limit: int = 5) -> str:
    items = list(texts)
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(map(quoted, items[:limit])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(typed: str, choices: Iterable[str]) -> str:
    """A sentence with the near matches and a space before it, or nothing."""
    by_case = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(typed.casefold(), by_case)
    return f" Did you mean {' or '.join(quoted(by_case[key]) for key in near)}?" if near else ""
