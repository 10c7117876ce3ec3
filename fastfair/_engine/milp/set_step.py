"""The step that chooses a query's set by its rules on the whole list, and then sorts it."""

import contextlib

import numpy as np

from ..._kernels.arrays import Bools, Integers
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
)
from ..._kernels.runtime.jit import uncharged
from ..._model.census import Census
from ..._model.tables import bounded_by_share
from ..dense import Limits, QueryView
from ..job import HardQuery
from ..outliers import has_outliers
from ..verdict import Verdict

_MOST_CELLS = 10_000_000  # of values, where they are no product or have outliers
_LEAST_SECONDS = 0.02  # in less, HiGHS solves nothing
_WORTH_A_WAIT = 0.1  # with this many seconds, a query waits for HiGHS's process to start


def _stated(view: QueryView) -> tuple[Bools, Bools]:
    """By row: whether it bounds the whole list, and whether any other span."""
    bounds = view.bounds
    end = view.end
    floors = bounds.tables[:, LOWER, : end + 1] > 0
    caps = bounds.tables[:, UPPER] < UNBOUNDED
    is_prefix = ~bounds.span[:, :LEVEL].any(axis=1)
    by_share = bounded_by_share(bounds.share, caps.shape[1] - 1)
    is_last = floors[:, end] | caps[:, end:].any(axis=1) | by_share[:, end]
    by_share[:, end] = False  # the set program reads a share at the end alone
    is_earlier = (floors[:, :end] | caps[:, :end]).any(axis=1) | by_share.any(axis=1)
    return is_last & is_prefix, is_earlier | (is_last & ~is_prefix)


def is_only_a_set(query: HardQuery) -> bool:
    _, on_others = _stated(query.view)
    return not on_others.any()


def has_set_to_choose(query: HardQuery) -> bool:
    """Beside other rules, the best set bounds the value and is a start for the local search."""
    view = query.view
    on_whole, on_others = _stated(query.view)
    if on_others.any():
        has_quotas = (on_whole & ~on_others).any()
        may_give_a_start = on_whole.any() and query.best.status == UNDECIDED
        if query.relax or not (has_quotas or may_give_a_start):
            return False
    is_weighted = query.plan.valuation.metric(view.end).kind == WEIGHTED
    is_product = is_weighted and not has_outliers(view.scores[view.best_of_types])
    fits = is_product or len(view.best_of_types) * view.end <= _MOST_CELLS
    return fits and view.positions > 0 and query.seconds_left >= _LEAST_SECONDS


def _limits(view: QueryView) -> tuple[Integers, Limits]:
    """As `QueryView._limits`, for the whole list alone."""
    bounds = view.bounds
    end = view.end
    groups = view.census.ruled_groups(view.bounds)
    on_whole, _ = _stated(view)
    groups = groups[on_whole[bounds.row[groups]]]
    rows = bounds.row[groups]
    share_floors, share_caps = view.census.share_bounds(bounds, groups, np.array([end]))
    pinned = Census.of_rows(view.types, view.pinned[view.pinned >= 0]).size_of(groups)
    lower = np.maximum(bounds.tables[rows, LOWER, end], share_floors[:, 0]) - pinned
    upper = np.minimum(bounds.tables[rows, CAP, end], share_caps[:, 0]) - pinned
    most = np.minimum(view.census.size_of(groups) - pinned, view.positions)
    side, index = np.nonzero([lower > 0, upper < most])
    binding, group = np.unique(index, return_inverse=True)
    limits = Limits(
        side=side,
        group=group,
        start=np.zeros_like(index),
        stop=np.full_like(index, view.positions),
        bound=np.where(side == LOWER, lower[index], upper[index]),
        level=bounds.span[rows[index], LEVEL],
    )
    return groups[binding], limits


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
        with (
            uncharged(),
            contextlib.suppress(RuntimeError),
            Highs(seconds=0, memory=0, workspace=workspace),
        ):
            pass
    with Highs(seconds, options.memory_limit, workspace, required=False) as highs:
        metric = query.plan.valuation.metric(view.end)
        groups, limits = _limits(view)
        scores, weights = view.as_product(metric, shortlist)
        types, of_item = np.unique(view.types_of(shortlist), return_inverse=True)
        ties = np.append(0, (scores[1:] != scores[:-1]).any(axis=1).cumsum())
        program = SetProgram(
            of_item=of_item,
            ties=ties,
            members=view.members(types, groups),
            limits=limits,
            n=len(weights),
            relax=query.relax,
        )
        enough = options.gap * abs(known.unconstrained) / 2 if options.gap else 0.0
        status, items, gap = solve_set(program, scores, weights, enough, highs)
    if items is None:
        is_refuted = status == INFEASIBLE and not len(known.order)
        return known.without_list(INFEASIBLE, SET_MILP) if is_refuted else known
    order = view.pinned.copy()
    order[order < 0] = view.rows[shortlist[items]]
    is_one_column = scores.shape[1] == 1
    cells = scores[items, 0] if is_one_column else scores[items, np.arange(len(items))]
    value = view.pinned_value(metric) + float(cells @ weights)
    if not any(view.violation(order)):
        return known.merge(known.with_list(status, SET_MILP, order, value, value + gap), view)
    if query.relax:
        return known.merge(known.with_list(RELAXED, SET_MILP, order, value, value + gap), view)
    # The sorted set breaks some other rule. It is still a start, and it bounds the value.
    query.start = order
    bound = min(known.bound, value + gap)
    if len(known.order):
        bound = max(bound, known.value)
    return known._replace(bound=bound)
