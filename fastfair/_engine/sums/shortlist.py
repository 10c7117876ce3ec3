"""Which items can stand in for which. Under a sum a worse item may be cheaper, so few can."""

import heapq

import numpy as np

from ..._kernels.arrays import Array, Int64s, Integers
from ..._model.factors import factorize_integers
from ..._model.item_types import ranks_within
from ..._model.sums import BoundSum
from .problem import SumProblem


def _classes(columns: list[Array]) -> Integers:
    """A number for each item, which is equal for those that agree in every column."""
    classes: Integers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        classes = factorize_integers(classes.astype(np.int64) * (len(codes) + 1) + codes)[1]
    return classes


def _traits(problem: SumProblem, items: Int64s, but: BoundSum | None = None) -> list[Array]:
    """All that the rules know of these items, less the amounts of one sum."""
    rulebook = problem.rulebook
    rows = problem.query.rows[items]
    traits = [rulebook.types.of_item[rows]]
    for of_sum in rulebook.sums:
        if of_sum.column is not None:
            traits.append(of_sum.label_types.of_item[rows])
        if not of_sum.is_distinct and of_sum is not but:
            traits.append(of_sum.amounts[rows])
    return traits


def undominated(problem: SumProblem, items: Int64s) -> Int64s:
    """These items, best first, less each that has a whole list's worth of stand-ins above it.

    A stand-in is alike in everything, except that it may be no worse for one one-sided total.
    """
    room = problem.most - len(problem.pinned)
    if len(items) <= room:
        return items
    one_sided = (
        each
        for each in problem.rulebook.sums
        if not each.is_distinct and None in (each.rule._floor, each.rule._cap)
    )
    of_sum = next(one_sided, None)
    classes = _classes(_traits(problem, items, but=of_sum))
    if of_sum is None or room == 0:
        return items[ranks_within(classes) < room]
    sign = 1 if of_sum.rule._cap is None else -1
    merits = (sign * of_sum.amounts[problem.query.rows[items]]).tolist()
    best_merits: dict[int, list[float]] = {}  # by class, a heap of the `room` best so far
    kept = []
    for index, (class_, merit) in enumerate(zip(classes.tolist(), merits, strict=True)):
        heap = best_merits.setdefault(class_, [])
        if len(heap) < room:
            heapq.heappush(heap, merit)
        elif merit > heap[0]:
            heapq.heapreplace(heap, merit)
        else:
            continue
        kept.append(index)
    return items[kept]


def earliest_first(problem: SumProblem, order: Int64s) -> Int64s:
    """The same list, where of items that are alike in all the earlier candidates come first."""
    chosen = problem.free_items(order)
    scores = problem.query.scores
    tied = problem.free[np.isin(scores[problem.free], scores[chosen])]
    if len(np.unique(scores[tied])) == len(tied):
        return order
    classes = _classes([scores[tied], *_traits(problem, tied)])
    by_class = np.argsort(classes, kind="stable")
    of_chosen = classes[np.searchsorted(tied, chosen)]
    places = np.searchsorted(classes[by_class], of_chosen) + ranks_within(of_chosen)
    return problem.around_pins(tied[by_class[places]])
