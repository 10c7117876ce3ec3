"""The step that chooses a query's set by its rules on the whole list, and then sorts it."""

import contextlib

import numpy as np

from ..._kernels.boundary import (
    CAP,
    INFEASIBLE,
    LEVEL,
    LOWER,
    RELAXED,
    SET_MILP,
    UNBOUNDED,
    UNDECIDED,
    UPPER,
    WEIGHTED,
    Array,
)
from ..._kernels.runtime.jit import uncharged
from ..._model.census import Census
from ..dense import Limits, QueryView
from ..job import HardQuery
from ..outliers import has_outliers
from ..verdict import Verdict

_MOST_CELLS = 10_000_000  # of values, where they are no product or have outliers
_LEAST_SECONDS, _WORTH_A_WAIT = 0.02, 0.1  # for HiGHS to solve anything; for its process to start


def _stated(view: QueryView) -> tuple[Array, Array]:
    """By row: whether it bounds the whole list, and whether any other span."""
    bounds = view.bounds
    end = view.end
    floors = bounds.tables[:, LOWER, : end + 1] > 0
    caps = bounds.tables[:, UPPER] < UNBOUNDED
    is_prefix = ~bounds.span[:, :LEVEL].any(axis=1)
    by_share = bounds.share.any(axis=1)
    is_last = floors[:, end] | caps[:, end:].any(axis=1) | by_share
    is_earlier = (floors[:, :end] | caps[:, :end]).any(axis=1) | by_share
    return is_last & is_prefix, is_earlier | (is_last & ~is_prefix)


def is_only_a_set(query: HardQuery) -> bool:
    return not _stated(query.view)[1].any()


def has_set_to_choose(query: HardQuery) -> bool:
    """Beside other rules, the best set bounds the value and is a start for the local search."""
    view = query.view
    (on_whole, on_others) = _stated(query.view)
    if on_others.any():
        has_quotas = (on_whole & ~on_others).any()
        if query.relax or not (has_quotas or (on_whole.any() and query.best.status == UNDECIDED)):
            return False
    is_product = query.plan.valuation.metric(view.end).kind == WEIGHTED and not has_outliers(
        view.scores[view.best_of_types]
    )
    fits = is_product or len(view.best_of_types) * view.end <= _MOST_CELLS
    return fits and view.positions > 0 and query.seconds_left >= _LEAST_SECONDS


def _limits(view: QueryView) -> tuple[Array, Limits]:
    """As `QueryView._limits`, for the whole list alone."""
    bounds = view.bounds
    end = view.end
    groups = view.census.ruled_groups(view.bounds)
    groups = groups[_stated(view)[0][bounds.row[groups]]]
    rows = bounds.row[groups]
    by_share = view.census.share_bounds(bounds, groups, np.array([end]))
    pinned = Census.of_rows(view.types, view.pinned[view.pinned >= 0]).size_of(groups)
    lower = np.maximum(bounds.tables[rows, LOWER, end], by_share[0][:, 0]) - pinned
    upper = np.minimum(bounds.tables[rows, CAP, end], by_share[1][:, 0]) - pinned
    most = np.minimum(view.census.size_of(groups) - pinned, view.positions)
    side, own = np.nonzero([lower > 0, upper < most])
    binding, group = np.unique(own, return_inverse=True)
    bound = np.where(side == LOWER, lower[own], upper[own])
    level = bounds.span[rows[own], LEVEL]
    return groups[binding], Limits(side, group, 0 * own, 0 * own + view.positions, bound, level)


def choose_set(query: HardQuery, share: float) -> Verdict:
    """What the set program adds to what is known, in a share of the time left."""
    from .process import Highs
    from .sets import SetProgram, solve_set

    view = query.view
    known = query.best
    options = query.plan.options
    workspace = query.chunk.workspace
    seconds = query.seconds_left * share
    shortlist = view.best_of_types
    if seconds >= _WORTH_A_WAIT:  # as with compiling, only the first query waits
        with uncharged(), contextlib.suppress(RuntimeError), Highs(0, 0, workspace):
            pass
    with Highs(seconds, options.memory_limit, workspace, required=False) as highs:
        metric = query.plan.valuation.metric(view.end)
        (groups, limits) = _limits(view)
        scores, weights = view.as_product(metric, shortlist)
        types, of_item = np.unique(view.types_of(shortlist), return_inverse=True)
        ties = np.append(0, (scores[1:] != scores[:-1]).any(axis=1).cumsum())
        program = SetProgram(
            of_item, ties, view.members(types, groups), limits, len(weights), query.relax
        )
        enough = options.gap * abs(known.unconstrained) / 2 if options.gap else 0.0
        status, items, gap = solve_set(program, scores, weights, enough, highs)
    if items is None:
        is_refuted = status == INFEASIBLE and not len(known.order)
        return known.without_list(INFEASIBLE, SET_MILP) if is_refuted else known
    order = view.pinned.copy()
    order[order < 0] = view.rows[shortlist[items]]
    cells = scores[items, np.arange(len(items)) % scores.shape[1]]
    value = view.pinned_value(metric) + float(cells @ weights)
    if not any(view.violation(order)):
        return known.merge(known.with_list(status, SET_MILP, order, value, value + gap), view)
    if query.relax:
        return known.merge(known.with_list(RELAXED, SET_MILP, order, value, value + gap), view)
    query.start = order
    return known._replace(
        bound=max(min(known.bound, value + gap), known.value if len(known.order) else -np.inf)
    )
