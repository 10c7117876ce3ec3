"""Asking the engine for counts, which knows nothing of sums, about one length of a query."""

from dataclasses import replace

import numpy as np

from ..._kernels.arrays import Floats, Int64s
from ..._kernels.boundary import AUTO, LOWER
from ..._model.metrics import Valuation
from ..._model.scores import flat_view
from ..dispatch import settle
from ..flat_order import favouring
from ..job import Chunk, Job
from ..plan import Plan
from ..verdict import Verdict
from ..workspace import new_outcome
from .problem import SumProblem

_ANY_GAP = 1e6  # any list will do
_NEAR_ENOUGH = 0.001


def rank_by_counts(
    problem: SumProblem, length: int, seconds: float, scores: Floats | None = None
) -> Verdict:
    """The best list by the query's own values; or a good one by DCG of these scores, by item.

    The verdict's order has items, not catalogue rows.
    """
    query = problem.query
    batch = query.batch._replace(pinned=query.rows_of(problem.given_pins)[None])
    if len(problem.given_pins) == 0:
        batch = batch._replace(pinned=np.empty((0, 0), np.int64))
    valuation = query.plan.valuation
    gap = query.plan.options.gap if query.weights.any() else _ANY_GAP
    if scores is not None:
        by_entry = np.full(batch.width, -np.inf)
        by_entry[query.entries] = scores[: query.scored]
        batch = batch._replace(scores=flat_view(by_entry, by_entry.dtype))
        valuation = Valuation("dcg", None)
        gap = max(gap, _NEAR_ENOUGH)
    meant = problem.meant or length
    options = replace(
        query.plan.options,
        n=meant,
        least=None,
        method=AUTO,
        on_infeasible="skip",
        time_limit=seconds,
        gap=gap,
    )
    plan = Plan(query.rulebook.with_sums([]), valuation, options)
    chunk = Chunk(plan, batch, new_outcome(1, meant), query.workspace)
    ends = np.array([length] if problem.meant else [], np.int64)
    relax = problem.soft == "everything"
    settle(Job.of(chunk, problem.bounds(length), np.arange(1), ends, relax))
    verdict = Verdict.read(chunk.outcome, 0)
    return verdict._replace(order=query.items_of(verdict.order))


def arranged(problem: SumProblem, order: Int64s, seconds: float) -> Int64s:
    """The same items in an order that keeps the counts. Failing that, others come in."""
    is_chosen = np.zeros(len(problem.query.scores), bool)
    is_chosen[order] = True
    scores = favouring(problem.query.scores[None], is_chosen[None], len(order))[0]
    return rank_by_counts(problem, len(order), seconds, scores).order


def nudges(problem: SumProblem, order: Int64s) -> Floats:
    """By item, from -1 to 1 for each sum that a list breaks: how far it would help to mend it."""
    rows = problem.query.rows
    found = np.zeros(len(rows))
    for of_sum in problem.rulebook.sums:
        firm, soft = problem.sides(of_sum, len(order))
        item, code = of_sum.memberships(rows)
        for each in firm + soft:
            broken = of_sum.broken(rows[order], [each])
            if not broken:
                continue
            if not of_sum.is_distinct:
                amounts = of_sum.amounts[rows].astype(np.float64)
                if of_sum.column is not None:
                    codes = [of_sum.column.code_of[breach.label] for breach in broken]
                    amounts *= np.isin(np.arange(len(rows)), item[np.isin(code, codes)])
                found -= each.sign * amounts / (np.abs(amounts).max() or 1.0)
            elif each.side == LOWER:  # the best item of each label
                found[item[np.unique(code, return_index=True)[1]]] += 1
            else:  # every item that has a label outside the list's commonest
                counts = np.bincount(of_sum.memberships(rows[order[: each.last]])[1])
                commonest = np.argsort(-counts, kind="stable")[: int(each.bound)]
                found[item[~np.isin(code, commonest)]] -= 1
    return found
