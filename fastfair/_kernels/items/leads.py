"""What the item search leaves for the DP, when it has a list but no proof (mathematics.md §18)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Int32s, Int64s
from ..boundary import Batch, Bounds, Memory, Scores
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel
from ..select.stream import new_scores
from .pool import ITEMS, PINS, Pool, Source
from .prices import Prices
from .rows import ROWS, Rows

# The cells of `Leads.sizes`.
GROUPS = 0
CONTENDERS = 1  # 0 if they are not known


class Leads(NamedTuple):
    scores: Scores  # the query's, with -inf for the candidates that no better list can hold
    groups: Int32s  # those with a price, which are likely to bind
    sizes: Int64s


@inline
def new_leads(batch: Batch, bounds: Bounds, memory: Memory) -> Leads:
    return Leads(
        scores=new_scores(batch, memory),
        groups=take(memory.arena, len(bounds.row), np.int32),
        sizes=take(memory.arena, 2, np.int64),
    )


@kernel
def write_leads(
    source: Source, slack: float, rows: Rows, pool: Pool, prices: Prices, leads: Leads
) -> None:
    """Keep the plain order, and the pool's items whose surplus is above -slack."""
    given = source.query.scores
    leads.scores.single[: len(given.single)] = -np.inf
    leads.scores.double[: len(given.double)] = -np.inf
    for place, item in enumerate(pool.by_gain[: pool.used[ITEMS] - pool.used[PINS]]):
        if place < source.query.free or prices.surplus[item] > -slack:
            candidate = pool.candidate[item]
            leads.sizes[CONTENDERS] += 1
            if len(given.single):
                leads.scores.single[candidate] = given.single[candidate]
            else:
                leads.scores.double[candidate] = given.double[candidate]

    for row in range(1, rows.used[ROWS]):
        if prices.account[row]:
            leads.groups[leads.sizes[GROUPS]] = rows.group[row]
            leads.sizes[GROUPS] += 1
