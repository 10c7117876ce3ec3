"""Which whole panels exist. A panel here is n types, sorted."""

import numpy as np
from scipy import sparse

from .._engine.milp.process import Highs
from .._engine.workspace import Workspace
from .._kernels.arrays import Bools, Int64s
from .._kernels.boundary import INFEASIBLE
from .._kernels.runtime.jit import clock, uncharged
from .._limits import MEMORY_BUDGET
from .pool import VolunteerPool, fixed_lots

# Listing may look at this many counts for each panel that it may return.
_CELLS_PER_PANEL = 4000
_MOST_LISTED_TYPES = 100
# Whole costs this large are seldom tied, so the best panel is the same in every version of HiGHS.
_COST_SPAN = 2**20


def list_all(pool: VolunteerPool, most: int) -> Int64s | None:
    """Every valid panel, or None if there are more than `most`, or they take too long to find.

    Panels are built a type at a time. A part is dropped once no choice of the rest can complete it.
    """
    if len(pool.sizes) > _MOST_LISTED_TYPES:
        return None
    # The size of the panel is one more group. So is everyone outside each group.
    inside = pool.type_member.toarray()
    member = np.column_stack([np.ones(len(inside)), inside, 1 - inside]).astype(np.int32)
    low = np.concatenate([[pool.n], pool.low, pool.n - pool.high])
    high = np.concatenate([[pool.n], pool.high, pool.n - pool.low])
    to_come = pool.sizes @ member
    counts = np.zeros((1, len(low)), np.int32)
    taken = np.zeros((1, 0), np.int32)
    cells_left = most * _CELLS_PER_PANEL
    for groups, size in zip(member, pool.sizes, strict=True):
        to_come -= size * groups
        joined = groups.nonzero()[0]
        fewest = (low[joined] - to_come[joined] - counts[:, joined]).max(axis=1).clip(min=0)
        greatest = (high[joined] - counts[:, joined]).min(axis=1).clip(max=size)
        choices = (greatest + 1 - fewest).clip(min=0)
        cells_left -= choices.sum() * (len(low) + taken.shape[1])
        if cells_left < 0:
            return None
        parent = np.arange(len(counts)).repeat(choices)
        number = np.arange(len(parent)) + (fewest - choices.cumsum() + choices)[parent]
        counts = counts[parent]
        counts[:, joined] += number[:, None]
        taken = np.column_stack([taken[parent], number.astype(np.int32)])
    if len(taken) > most:
        return None
    types = np.tile(np.arange(len(pool.sizes)), len(taken))
    return types.repeat(taken.ravel()).reshape(-1, pool.n)


def types_on(pool: VolunteerPool, panels: Int64s) -> Bools:
    return np.bincount(panels.ravel(), minlength=len(pool.sizes)) > 0


def find_seats_for(
    pool: VolunteerPool, wanted: Bools, is_repeatable: bool, deadline: float
) -> tuple[Int64s, Bools]:
    """Panels that hold the wanted types, by HiGHS; and those types that are proved to be on none.

    A type is in neither if time runs out. Repeatable panels are proved the best, which is slower.
    """
    found = np.empty((0, pool.n), np.int64)
    nobody = np.zeros_like(wanted)
    if not wanted.any() or clock() >= deadline:
        return found, nobody
    workspace = Workspace()
    with uncharged(), Highs(0, 0, workspace):  # as with compiling, only the first call waits
        pass
    with Highs(min(deadline - clock(), 1e9), MEMORY_BUDGET, workspace) as highs:
        while wanted.any():
            rows = sparse.vstack([pool.type_member.T, np.array([np.ones(len(wanted)), wanted])])
            low = np.append(pool.low, [pool.n, 1])
            high = np.append(pool.high, [pool.n, pool.n])
            lots = fixed_lots(len(wanted), salt=len(found) + 1)
            answer = highs.minimise(
                {
                    "c": np.floor((lots - wanted) * _COST_SPAN),
                    "integrality": np.ones(len(wanted)),
                    "bounds": (0, pool.sizes),
                    "constraints": (rows.tocsc(), low, high),
                    "options": {"mip_rel_gap": 0 if is_repeatable else 1},
                }
            )
            if answer.solution is None:
                return found, wanted if answer.status == INFEASIBLE else nobody
            taken = answer.solution.round().astype(np.int64)
            found = np.vstack([found, np.arange(len(taken)).repeat(taken)])
            wanted = wanted & (taken == 0)
    return found, nobody
