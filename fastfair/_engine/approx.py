"""The (Δ + 2)-approximation on an instance."""

import numpy as np

from .._kernels.approx import approximate
from .._kernels.boundary import Array
from .dense import DenseProblem
from .workspace import Workspace


def solve_approx(instance: DenseProblem, monge: bool, workspace: Workspace) -> tuple[Array, int]:
    """The items in ranked order, and the position at which the filling stuck, or 0.

    The instance has a type per item, best first.
    """
    values = instance.values
    (m, n), p = values.shape, instance.groups
    order = np.empty(n, np.int64)
    # Under Monge values every position prefers the items in the same order.
    preference = (
        np.arange(m)[None]
        if monge
        else workspace.watch(lambda: np.argsort(-values.T, axis=1, kind="stable"))
    )
    arguments = (
        values,
        np.ascontiguousarray(preference),
        instance.members,
        np.ascontiguousarray(np.stack([instance.prefix_caps()] * 2)),
        np.empty(p, np.int64),
        np.empty(m, bool),
        np.empty(n, complex),
        np.empty((2, n), np.int64),
        order,
        workspace.control,
    )
    approximate.prepare(*arguments)
    stuck = workspace.watch(lambda: approximate(*arguments))
    return order, int(np.flatnonzero(instance.pinned < 0)[stuck]) + 1 if stuck >= 0 else 0
