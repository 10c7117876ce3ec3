"""Finding the rows that lost a place to a row with the same score, and by nothing else."""

from typing import NamedTuple

import numpy as np
import polars as pl

from .._kernels.boundary import Array
from .._model.item_types import types_by_labels
from .inspection import Inspector
from .lists import Lists

_QUICK_TRIALS = 30
_THOROUGH_TRIALS = 1000
_ROWS_PER_TRIAL = 2000


class Ties(NamedTuple):
    """`losers` are rising. If not `is_complete`, there may be more.

    In `unsettled` lists, a solver may have broken ties that `--then` or lots were to break.
    """

    losers: Array
    is_complete: bool
    unsettled: int = 0


def _kinds(lists: Lists) -> Array:
    """Rows of one kind have the same labels, and the same amounts in any sum."""
    catalogue = lists.job.catalogue
    kinds = types_by_labels(catalogue.size, catalogue.columns.values())[0].of_item
    for amounts in catalogue._amounts.values():
        codes = np.unique(amounts, return_inverse=True)[1]
        kinds = np.unique(kinds.astype(np.int64) * len(codes) + codes, return_inverse=True)[1]
    return kinds


def _can_swap(inspector: Inspector, lists: Lists, winner: int, loser: int) -> bool:
    number = lists.job.query_of[winner]

    def violation_by_priority(order: Array) -> list[list[float]]:
        by_priority = inspector.breaches(number, order).values()
        return [[*breaches.sum_misses, breaches.total] for breaches in by_priority]

    order = lists.order(number)
    swapped = order.copy()
    swapped[lists.place[winner]] = loser
    return violation_by_priority(swapped) <= violation_by_priority(order)


def deciding_ties(lists: Lists, thorough: bool) -> Ties:
    """The rows left out that could take the place of a listed one, with no rule the worse."""
    job = lists.job
    if len(lists.rows) == np.count_nonzero(job.scores > -np.inf):
        return Ties(np.empty(0, np.int64), True)
    is_listed = pl.col("is_listed")
    tie = ("query", "score", "level")
    lowest = np.full(len(lists.lengths), np.inf)
    scores = job.scores[lists.rows] + 0.0  # which turns -0.0 into 0.0
    np.minimum.at(lowest, np.arange(len(lowest)).repeat(lists.lengths), scores)
    rows = job.rows_from(lowest).filter(pl.col("score").is_in(pl.Series(scores).implode()))
    if job.keeping is not None:  # no tie gave a kept row its place
        rows = rows.filter(pl.Series(~job.keeping.is_kept[rows["row"]]))
    level = job.tie_break.levels[rows["row"]] if job.tie_break else 0
    rows = rows.with_columns(is_listed=lists.place[rows["row"]] >= 0, level=level)
    rows = rows.join(rows.filter(~is_listed), on=tie, how="semi")
    rows = rows.join(rows.filter(is_listed), on=tie, how="semi").sort("row")
    if lists.ranked is None or not job.rules or rows.is_empty():  # only the scores chose
        return Ties(rows.filter(~is_listed)["row"].to_numpy(), True)

    rows = rows.with_columns(kind=_kinds(lists)[rows["row"]])
    kinds = rows.group_by(*tie, "kind", maintain_order=True).agg(
        winners=pl.col("row").filter(is_listed), losers=pl.col("row").filter(~is_listed)
    )
    has_winner = pl.col("winners").list.len() > 0
    losers = kinds.filter(has_winner)["losers"].explode().drop_nulls().to_list()
    # A row of another kind may or may not keep the rules, so it is tried in the list.
    winners = rows.filter(is_listed).group_by(tie).agg(winners="row")
    doubtful = (
        kinds.filter(~has_winner).drop("winners").join(winners, on=tie, maintain_order="left")
    )
    # One list cannot tell whether rules on exposure would hold.
    if doubtful.is_empty() or job.has_exposure_rules:
        return Ties(np.sort(np.array(losers, np.int64)), doubtful.is_empty())
    inspector = Inspector(job)
    longest = int(np.diff(job.queries.offsets).max())
    trials = _THOROUGH_TRIALS if thorough else _QUICK_TRIALS
    trials //= 1 + longest // _ROWS_PER_TRIAL
    for left_out, rivals in doubtful.select("losers", "winners").iter_rows():
        for winner in sorted(rivals, key=lambda row: -lists.place[row]):
            if trials == 0:
                return Ties(np.sort(np.array(losers, np.int64)), False)
            trials -= 1
            if _can_swap(inspector, lists, winner, left_out[0]):
                losers += left_out
                break
    return Ties(np.sort(np.array(losers, np.int64)), True)
