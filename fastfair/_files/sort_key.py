"""Reading a column that only puts rows in order."""

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._wording import counted, quoted
from .cells import trimmed_text
from .names import fold
from .scores import read_scores
from .table import Table


def read_sort_key(table: Table, name: str, ascending: bool) -> Array:
    """Higher is better, and a blank is worst. The cells are read as scores, or else as text."""
    column = table.column(name)
    text = trimmed_text(column.fill_nan(None) if column.dtype.is_float() else column)
    filled = text.is_not_null().arg_true()
    key = np.full(len(text), -np.inf)
    if blanks := len(text) - len(filled):
        table.source.note(
            f"{quoted(column.name)} is blank in {counted(blanks, 'row')}. A blank loses a tie."
        )
    if filled.is_empty():
        return key
    try:
        values = read_scores(table.take(filled), name, ascending=ascending).values
    except ValueError:
        words = text.drop_nulls()
        if 2 * words.str.contains(r"^\p{L}").sum() <= len(words):  # numbers, with a fault
            raise
        first = "A" if ascending else "Z"
        table.source.note(
            f"{quoted(column.name)} is text, so it goes by the alphabet, from {first}."
        )
        values = fold(words).rank("dense", descending=ascending).cast(pl.Float64).to_numpy()
    key[filled.to_numpy()] = values + 0.0  # which turns -0.0 into 0.0
    return key
