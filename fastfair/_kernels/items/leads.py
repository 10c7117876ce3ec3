"""What the item search leaves for the DP, when it has a list but no proof (mathematics.md §20).

A *contender* is a candidate that a better list could hold. The DP sees no others, but for the plain
order. Each time that it finds a better list, there are fewer.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Int64s
from ..boundary import Batch, Bounds, Memory, Scores
from ..problem.query import Query, is_pinned
from ..runtime.intrinsics import real, take
from ..runtime.jit import inline, kernel
from ..select.stream import exclude, new_scores
from .pool import ITEMS, MOST_ITEMS, PINS, Pool, Source
from .prices import Prices
from .rows import ROWS, Rows

# The cells of `Leads.sizes`.
GROUPS = 0
CONTENDERS = 1  # 0 if they are not known

# The cells of `Leads.scale`.
_ZERO = 0
_UNIT = 1


class Leads(NamedTuple):
    scores: Scores  # the query's, with -inf for all but the contenders
    contender: Int32s
    best_value: Floats  # by contender: the most that a list which holds it is worth, in gains
    groups: Int32s  # those with a price, which are likely to bind
    sizes: Int64s
    scale: Floats  # of the gains, as in `Source`


@inline
def new_leads(batch: Batch, bounds: Bounds, memory: Memory) -> Leads:
    return Leads(
        scores=new_scores(batch, memory),
        contender=take(memory.arena, MOST_ITEMS, np.int32),
        best_value=take(memory.arena, MOST_ITEMS, np.float64),
        groups=take(memory.arena, len(bounds.row), np.int32),
        sizes=take(memory.arena, 2, np.int64),
        scale=take(memory.arena, 2, np.float64),
    )


@kernel
def write_leads(
    source: Source, bound: float, value: float, rows: Rows, pool: Pool, prices: Prices, leads: Leads
) -> None:
    """Note the contenders against a list of this value. The bound must allow for rounding."""
    given = source.query.scores
    leads.scores.single[: len(given.single)] = -np.inf
    leads.scores.double[: len(given.double)] = -np.inf
    leads.scale[_ZERO] = source.zero
    leads.scale[_UNIT] = source.unit
    for place, item in enumerate(pool.by_gain[: pool.used[ITEMS] - pool.used[PINS]]):
        best_value = np.inf if place < source.query.free else bound + prices.surplus[item]
        if best_value > value:
            candidate = pool.candidate[item]
            leads.contender[leads.sizes[CONTENDERS]] = candidate
            leads.best_value[leads.sizes[CONTENDERS]] = best_value
            leads.sizes[CONTENDERS] += 1
            if len(given.single):
                leads.scores.single[candidate] = given.single[candidate]
            else:
                leads.scores.double[candidate] = given.double[candidate]

    for row in range(1, rows.used[ROWS]):
        if prices.account[row]:
            leads.groups[leads.sizes[GROUPS]] = rows.group[row]
            leads.sizes[GROUPS] += 1


@kernel
def narrow_leads(query: Query, rival: Floats, weight: Floats, leads: Leads) -> None:
    """Drop the contenders that cannot beat a list with the scores `rival`."""
    if leads.sizes[CONTENDERS] == 0:
        return
    value = 0.0
    for position in range(query.first, query.end):
        if not is_pinned(query, position):
            gain = (rival[position - query.first] - leads.scale[_ZERO]) / leads.scale[_UNIT]
            value += real(weight[position]) / real(weight[query.first]) * gain
    for place in range(leads.sizes[CONTENDERS]):
        if leads.best_value[place] <= value:
            exclude(leads.scores, leads.contender[place])
