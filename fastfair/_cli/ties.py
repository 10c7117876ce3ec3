"""Lots, `--then`, and who goes first among equal scores. The solvers take the earlier row."""

import hashlib
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.rows import QueryRows
from .._kernels.boundary import Array
from .._model.factors import positions_within

_LAST_KEY_WEIGHT = 1 / 32  # of one step in --then, so that lots seldom add up to one


class Lots(NamedTuple):
    hashes: list[bytes]  # by row; the lowest goes first
    digest: str  # of what was hashed, in any order of the rows

    def as_scores(self) -> Array:
        """In (0, 1], with the lowest hash best."""
        first_words = np.frombuffer(b"".join(self.hashes), ">u8")[::4]  # of four in each hash
        first_53_bits = first_words >> 11
        return 1 - first_53_bits / 2**53


def draw_lots(table: files.Table, seed: int, numbers_copies: bool) -> Lots:
    """A lot depends on the seed and the row's cells alone, so sorting the file changes nothing."""
    lines = files.hashed_lines(table).alias("line")
    if numbers_copies:  # so that each copy of a row draws for itself
        line = pl.col("line")
        copy = line.cum_count().over(line)
        numbered = pl.when(copy > 1).then(line + "\t" + copy.cast(pl.String)).otherwise(line)
        lines = lines.to_frame().select(numbered).to_series()
    hashes = [hashlib.sha256(f"{seed}\t{line}".encode()).digest() for line in lines]
    content = (lines.sort() + "\n").str.join("").item()
    return Lots(hashes, hashlib.sha256(content.encode()).hexdigest())


def parse_then(text: str) -> tuple[str, bool]:
    """The column, and whether lower is better."""
    if found := re.fullmatch(r"(.+):\s*(asc|desc)(?:ending)?\s*", text, re.I | re.S):
        return found[1], found[2].lower() == "asc"
    return text, False


def then_levels(table: files.Table, then: list[str]) -> Array:
    """From 0 for the worst. Rows that are equal in every one of these columns share a level."""
    keys = {
        str(place): files.read_sort_key(table, *parse_then(text)) for place, text in enumerate(then)
    }
    ranks = pl.DataFrame(keys).select(pl.struct(pl.all()).rank("dense")).to_series()
    return ranks.to_numpy().astype(np.int64) - 1


def tie_order(table: files.Table, queries: QueryRows, levels: Array, lots: Lots | None) -> Array:
    """Which row to put in each row's place; every one stays in its query.

    Without lots, a TREC run goes by falling document id, as trec_eval reads it.
    """
    rows = pl.DataFrame({"query": queries.numbers(), "level": levels}).with_row_index()
    if lots is not None:
        rows = rows.with_columns(key=pl.Series(lots.hashes))
    elif table.format is files.Format.TREC:
        rows = rows.with_columns(key=table.frame["docid"])
    else:
        rows = rows.with_columns(key=0)
    rows = rows.sort(
        "query", "level", "key", "index", descending=[False, True, lots is None, False]
    )
    order = np.empty(len(rows), np.int64)
    order[queries.rows] = rows["index"].to_numpy()
    return order


class TieBreak(NamedTuple):
    """How `--then` and the lots rank the rows of one score. The rows are in their `tie_order`."""

    then: list[str]
    levels: Array
    preference: Array  # in (0, 1]

    @classmethod
    def of(
        cls, then: list[str], levels: Array, lots: Array | None, scores: Array, queries: QueryRows
    ) -> "TieBreak":
        if lots is None:
            # Earlier rows are preferred. Unlike sums of places, sums of their roots seldom tie.
            place = np.empty(len(levels))
            place[queries.rows] = positions_within(np.diff(queries.offsets))
            lots = 1 / np.sqrt(1 + place / np.pi)
        if not then:
            return cls(then, levels, lots)
        rows = pl.DataFrame({"query": queries.numbers(), "score": scores + 0.0, "level": levels})
        rows = rows.with_columns(rank=pl.col("level").rank("dense").over("query", "score"))
        rows = rows.with_columns(most=pl.col("rank").max().over("query"))
        steps = rows["rank"].to_numpy() - 1 + _LAST_KEY_WEIGHT * lots
        return cls(then, levels, steps / rows["most"].to_numpy())
