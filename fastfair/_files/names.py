"""Matching the name of a column, or a label, as it is typed."""

import re
import unicodedata
from functools import lru_cache

import polars as pl

LOOKS_MISSING = ["na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", "-", "?"]

_INVISIBLE = "[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]"
_RAISED = "[\\p{No}\u2070-\u209f]"  # NFKC would make 10² into 102


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What two spellings of one column name share."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def fold(text: pl.Series) -> pl.Series:
    """What two spellings of one label share."""
    odd = text.str.contains(r"[^ -~]|  |^ | $").arg_true()
    visible = text.gather(odd).str.replace_all(_INVISIBLE, "").str.replace_all(_RAISED, "\0$0")
    spaced = visible.str.normalize("NFKC").str.replace_all(r"\s+", " ").str.strip_chars()
    # Through upper case, so that letters with two lower-case forms fold too.
    folded = spaced.str.to_uppercase().str.to_lowercase()
    return text.str.to_lowercase().scatter(odd, folded) if len(odd) else text.str.to_lowercase()


def fold_one(label: str) -> str:
    return fold(pl.Series([label])).item()
