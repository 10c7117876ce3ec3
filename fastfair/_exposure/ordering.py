"""Putting in order the items whose positions weigh the same, which exposure cannot tell apart."""

import numpy as np

from .._kernels.arrays import Floats, Integers
from .._kernels.boundary import Batch
from .._kernels.exposure.lists import NO_SLOT
from .._model.metrics import Valuation, dcg_weights
from .._model.scores import is_candidate
from .passes import Passes


def _scaled_by_list(passes: Passes, scores: Floats) -> Floats:
    """Each list's scores, scaled to run from 0 to 1. A pin gets 0."""
    lengths = passes.lengths[passes.lengths > 0]
    starts = np.cumsum(lengths) - lengths
    halves = np.where(passes.is_pinned, np.nan, scores / 2)  # so that no difference overflows
    lowest = np.repeat(np.fmin.reduceat(halves, starts), lengths)
    highest = np.repeat(np.fmax.reduceat(halves, starts), lengths)
    extent = np.where(highest > lowest, highest - lowest, 1)
    return np.nan_to_num((halves - lowest) / extent)


def sorting_scores(scaled: Floats, weights: Floats, length: int) -> tuple[Floats, float]:
    """Scores under which DCG keeps listed items at their weights, and else goes by their own.

    Args:
        scaled, weights: Each listed item's score, from 0 to 1, and its position's weight.
        length: Of the longest list.

    Returns:
        Their new scores, and one so low that no other candidate gets in with it.
    """
    lighter_weights = np.unique(weights, return_inverse=True)[1]
    scores = scaled + (length + 1) * lighter_weights
    dcg = dcg_weights(length)
    too_low = -(1 + dcg.sum() / dcg[-1]) * scores.max(initial=1)
    return scores, float(too_low)


def _by_dcg(passes: Passes, rows: Integers, scores: Floats) -> Integers:
    """Rank again by DCG, with every other candidate scored too low to get in.

    They must stay candidates, since proportional rules count them.
    """
    scaled = _scaled_by_list(passes, scores)
    wanted, too_low = sorting_scores(scaled, passes.weights, int(passes.lengths.max()))
    size = passes.plan.rulebook.catalogue.size

    def rescore(chunk: slice, batch: Batch) -> Floats:
        slot_of = np.full(size if len(batch.items) else 0, NO_SLOT)  # one for each thread
        found = passes.locate(rows, chunk, batch, slot_of)
        has_score = found >= 0
        new_scores = np.where(is_candidate(batch.scores), too_low, -np.inf)
        new_scores[found[has_score]] = wanted[passes.span(chunk)][has_score]
        return new_scores

    sorted_rows, bounds = passes.rank(rescore, Valuation("dcg", None))
    query = passes.query_of_position()
    before = rows[np.lexsort((rows, passes.weights, query))]
    after = sorted_rows[np.lexsort((sorted_rows, passes.weights, query))]
    has_same_exposure = passes.by_query(before != after) == 0
    is_taken = (bounds < np.inf) & has_same_exposure
    return np.where(is_taken[query], sorted_rows, rows)


def best_order(passes: Passes, rows: Integers, scores: Floats) -> Integers:
    """Lists of the same items, value and exposure that keep the list rules as well as these."""
    weights = passes.plan.valuation.metric(0).weight[: passes.lengths.max(initial=0)]
    if not (weights[1:] == weights[:-1]).any():
        return rows

    # Items of one type may trade places under any rules.
    free = np.flatnonzero(~passes.is_pinned)
    type_ = passes.plan.rulebook.types.of_item[rows[free]]
    alike = type_, passes.weights[free], passes.query_of_position()[free]
    places = free[np.lexsort(alike)]
    items = free[np.lexsort((rows[free], -scores[free], *alike))]
    rows = rows.copy()
    scores = scores.copy()
    rows[places] = rows[items]
    scores[places] = scores[items]

    return _by_dcg(passes, rows, scores) if passes.plan.rulebook.p else rows
