"""Putting in order the items whose positions weigh the same, which exposure cannot tell apart."""

import numpy as np

from .._kernels.arrays import Array, Floats, Integers
from .._kernels.boundary import Batch
from .._model.metrics import Valuation, dcg_weights
from .._model.scores import is_candidate
from .passes import Passes


def _by_dcg(passes: Passes, rows: Integers, scores: Floats) -> Integers:
    """Rank again by DCG, with every other candidate scored too low to get in.

    They must stay candidates, since proportional rules count them.
    """
    lengths = passes.lengths[passes.lengths > 0]
    weights = dcg_weights(int(passes.lengths.max()))
    starts = np.cumsum(lengths) - lengths
    scores = np.where(passes.is_pinned, np.nan, scores / 2)
    lowest, highest = (
        np.repeat(end.reduceat(scores, starts), lengths) for end in (np.fmin, np.fmax)
    )
    scaled = np.nan_to_num((scores - lowest) / np.where(highest > lowest, highest - lowest, 1))
    too_low = -1 - weights.sum() / weights[-1]
    size = passes.plan.rulebook.catalogue.size

    def rescore(chunk: slice, batch: Batch) -> Array:
        found = passes.locate(rows, chunk, batch, np.full(size if len(batch.items) else 0, -1))
        new = np.where(is_candidate(batch.scores), too_low, -np.inf)
        new[found[found >= 0]] = scaled[passes.span(chunk)][found >= 0]
        return new

    sorted_rows, bounds = passes.rank(rescore, Valuation("dcg", None))
    query = np.repeat(np.arange(len(passes.lengths)), passes.lengths)
    differs = np.sort(query * size + rows) != np.sort(query * size + sorted_rows)
    is_taken = (bounds < np.inf) & (passes.by_query(differs) == 0)
    return np.where(is_taken[query], sorted_rows, rows)


def best_order(passes: Passes, rows: Integers, scores: Floats) -> Integers:
    """Lists of the same items, value and exposure that keep the list rules as well as these."""
    weights = passes.plan.valuation.metric(0).weight[: passes.lengths.max(initial=0)]
    if not (weights[1:] == weights[:-1]).any():
        return rows
    # Items of one type may trade places under any rules.
    free = np.flatnonzero(~passes.is_pinned)
    query = np.repeat(np.arange(len(passes.lengths)), passes.lengths)[free]
    alike = passes.plan.rulebook.types.of_item[rows[free]], passes.weights[free], query
    places = free[np.lexsort(alike)]
    items = free[np.lexsort((rows[free], -scores[free], *alike))]
    rows = rows.copy()
    scores = scores.copy()
    rows[places], scores[places] = rows[items], scores[items]
    is_flat = weights[0] == weights[-1]
    return _by_dcg(passes, rows, scores) if is_flat and passes.plan.rulebook.p else rows
