"""The (Δ + 2)-approximation of Theorem 3.4, as a step."""

import numpy as np

from .._kernels.approx import approximate
from .._kernels.arrays import Int64s
from .._kernels.boundary import APPROX, APPROXIMATE, INFEASIBLE, OPTIMAL, UNDECIDED
from .._model.messages import method_error
from .dense import DenseProblem
from .job import HardQuery
from .milp.steps import assign_freely
from .verdict import Verdict
from .workspace import Workspace


def _fill(instance: DenseProblem, monge: bool, workspace: Workspace) -> tuple[Int64s, int]:
    """The items in ranked order, and the position at which the filling stuck, or 0.

    The instance has a type per item, best first.
    """
    values = instance.values
    m, n = values.shape
    p = instance.groups
    order = np.empty(n, np.int64)
    if monge:  # every position prefers the items in the same order
        preference = np.arange(m)[None]
    else:
        preference = workspace.watch(lambda: np.argsort(-values.T, axis=1, kind="stable"))
    caps_by_phase = np.stack([instance.prefix_caps()] * 2)
    arguments = (
        values,
        np.ascontiguousarray(preference),
        instance.members,
        np.ascontiguousarray(caps_by_phase),
        np.empty(p, np.int64),  # full_until
        np.empty(m, bool),  # used
        np.empty(n, complex),  # heap_keys
        np.empty((2, n), np.int64),  # cursors
        order,
        workspace.control,
    )
    approximate.prepare(*arguments)
    stuck = workspace.watch(lambda: approximate(*arguments))
    if stuck < 0:
        return order, 0
    free_positions = np.flatnonzero(instance.pinned < 0)
    return order, int(free_positions[stuck]) + 1


def approximate_query(query: HardQuery) -> Verdict:
    plan = query.plan
    view = query.view
    known = query.best
    workspace = query.chunk.workspace
    if known.status == INFEASIBLE:  # the pins break the rules
        return known
    if view.positions == 0:
        return known._replace(status=APPROXIMATE)
    # Each of the two phases takes at most n items of a type.
    shortlist = view.shortlist(2 * view.positions) if plan.monge else view.free
    instance = view.instance(plan.valuation.metric(view.end), shortlist, by_type=False)
    if (instance.limits.bound < 0).any():  # pins below a free position break a cap
        return known.without_list(INFEASIBLE, APPROX)
    if instance.values.min() < 0:
        raise method_error(
            "approx", "needs values of at least 0 for its guarantee to mean anything; shift them"
        )
    if plan.monge and known.status == OPTIMAL:
        return known._replace(status=APPROXIMATE)
    if not plan.monge:
        known = known._replace(unconstrained=instance.value_of(assign_freely(instance, workspace)))
    items, stuck = _fill(instance, plan.monge, workspace)
    if stuck and plan.options.on_infeasible == "raise":
        raise method_error(
            "approx",
            f"needs abundant items, and its filling stuck at position {stuck}, "
            "though the rules may be feasible",
        )
    if stuck:
        return known.without_list(UNDECIDED, APPROX)
    value = instance.value_of(items)
    bound = known.unconstrained
    if view.positions == view.end:  # the guarantee holds only without pins
        bound = min(bound, (instance.most_groups + 2) * value)
    return known.with_list(APPROXIMATE, APPROX, instance.order_of(items), value, bound)
