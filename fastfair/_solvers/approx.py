"""The (Δ + 2)-approximation on an instance."""

import numpy as np

from .._kernels.approx import approximate
from .._kernels.layout import Array
from .instance import Instance
from .workspace import Workspace


def solve_approx(instance: Instance, monge: bool, workspace: Workspace) -> Array:
    """The items in ranked order, for an instance with a type per item, best first."""
    values = instance.values
    (m, n), p = values.shape, len(instance.upper)
    order = np.empty(n, np.int64)

    def run() -> int:
        # Under Monge values every position prefers the items in the same order.
        preference = np.arange(m)[None] if monge else np.argsort(-values.T, axis=1, kind="stable")
        return approximate(
            values,
            np.ascontiguousarray(preference),
            instance.members,
            np.ascontiguousarray(np.stack([instance.upper, instance.upper])),
            np.empty(p, np.int64),
            np.empty(m, bool),
            np.empty(n, complex),
            np.empty((2, n), np.int64),
            order,
            workspace.control,
        )

    stuck = workspace.watch(run)
    if stuck >= 0:
        raise ValueError(
            f"method 'approx' needs abundant items, and its filling stuck at position "
            f"{len(instance.pinned) + stuck + 1}. The rules may be feasible: use method='auto'"
        )
    return order
