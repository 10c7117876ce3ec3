"""Pieces of messages."""

import difflib
from collections.abc import Collection, Iterable
from itertools import islice
from typing import SupportsInt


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


def amount_text(amount: float) -> str:
    """A sum or its bound: 52,000 or 0.3."""
    return f"{amount:,}" if isinstance(amount, int) else f"{amount:,.13g}"


def joined(name: object) -> str:
    """An attribute or a label. A combination of them is written as in sex+race."""
    return "+".join(map(str, name)) if isinstance(name, tuple) else str(name)


def quoted(text: str, most: int = 60) -> str:
    return repr(text if len(text) <= most else text[:most] + "...")


def listed(texts: Iterable[str], most: int = 5) -> str:
    return shorten_list(map(quoted, texts), most)


def near_matches(wanted: object, known: Iterable[object]) -> str:
    """A sentence that offers them, with a space before it; or nothing."""
    by_text = {str(name).strip().casefold(): name for name in islice(known, 20_000)}
    near = difflib.get_close_matches(str(wanted).strip().casefold(), by_text)
    return f" Did you mean {' or '.join(repr(by_text[text]) for text in near)}?" if near else ""


def suggest(wanted: object, known: Collection[object]) -> str:
    """A sentence that offers the near matches, or else what there is."""
    if not known:
        return "There are none."
    return (
        near_matches(wanted, known).strip() or f"Choose from {shorten_list(map(repr, known), 10)}."
    )
