"""The most even chances in a convex region, by linear programs. See mathematics.md, "Lotteries".

The leximin point of a convex region is unique, so HiGHS's choice among equal answers has no say.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._kernels.arrays import Bools, Floats, Int64s
from .._kernels.runtime.jit import clock
from .pool import Matrix, VolunteerPool, fixed_lots, tally

# HiGHS's own tolerance on reduced costs is 1e-7, so a greater one is not noise.
_BLOCKING_COST = 1e-6
# Vertices are solved to about 1e-13. A chance or a gap below this is rounding.
ROUNDING = 1e-9
# Rounding in the chances that are already fixed can leave a program with no solution. They then
# get this much room, which is a thousandth of a seat among 10,000 panels.
_ROOM = 1e-7
_LEAST_SECONDS = 2.0  # for one program, however little time is left: there is no lottery without
_SOLVED, _INFEASIBLE = 0, 2  # statuses of `linprog`


class Unsolved(Exception):
    """HiGHS gave neither an optimum nor a proof that there is none."""


class Region(NamedTuple):
    """The chances x, by type, with `chances @ x == others @ y` for some y from `low` to `high`."""

    chances: Matrix
    others: Matrix
    low: Floats
    high: Floats

    @classmethod
    def of_quotas(cls, pool: VolunteerPool) -> "Region":
        """Chances under which the quotas hold on average. Every lottery's are among them."""
        counts = sparse.vstack([pool.type_member.T, np.ones((1, len(pool.sizes)))])
        chances = sparse.csc_array(counts.multiply(pool.sizes))
        others = sparse.eye_array(counts.shape[0], format="csc")
        return cls(chances, others, np.append(pool.low, pool.n), np.append(pool.high, pool.n))

    @classmethod
    def of_panels(cls, pool: VolunteerPool, panels: Int64s) -> "Region":
        """The chances of lotteries among these panels of types. y is their odds, and then 1."""
        types = len(pool.sizes)
        chances = sparse.diags_array(pool.sizes * 1.0, shape=(types + 1, types), format="csc")
        odds = np.ones((1, len(panels)))
        blocks = [[tally(panels, types).T, None], [odds, -np.ones((1, 1))]]
        low = np.append(np.zeros(len(panels)), 1)
        return cls(chances, sparse.block_array(blocks, format="csc"), low, np.ones(len(low)))


class Level(NamedTuple):
    """The answer to one program."""

    height: float  # the greatest least chance / weight
    bound: float  # the same, as proved by the multipliers
    chances: Floats  # by type; they reach the height
    is_blocked: Bools  # by type: whether it is proved to get no more


def _solve(deadline: float, **model: Any) -> Any:
    """The result of `linprog`, or None if the program has no solution."""
    seconds = min(max(deadline - clock(), _LEAST_SECONDS), 1e9)
    result = linprog(**model, options={"time_limit": seconds, "presolve": False})
    if result.status not in (_SOLVED, _INFEASIBLE):
        raise Unsolved
    return result if result.status == _SOLVED else None


def raise_level(
    region: Region, weights: Floats, least: Floats, most: Floats, deadline: float
) -> Level | None:
    """Make the least chance / weight as great as it can be, among the types with a weight.

    A type's chance is `least` + weight · height + extra, and at most `most`. Where the extra has a
    positive reduced cost it is 0 in every optimum, so the type is blocked.
    """
    scale = weights.max() or 1.0
    weights = weights / scale
    free = np.flatnonzero(least < most)
    room = (most - least)[free]
    columns = [(region.chances @ weights)[:, None], region.chances[:, free], -region.others]
    equal = sparse.hstack([sparse.csc_array(each) for each in columns], format="csc")
    sums = -(region.chances @ least)
    extras = sparse.eye_array(len(free), equal.shape[1] - 1)
    below = sparse.hstack([sparse.csc_array(weights[free, None]), extras], format="csc")
    low = np.concatenate([np.zeros(1 + len(free)), region.low])
    high = np.concatenate([np.full(1 + len(free), 2.0), region.high])  # `most` binds before 2 does
    cost = np.zeros(len(low))
    cost[0] = -1
    bounds = np.column_stack([low, high])
    result = _solve(deadline, c=cost, A_ub=below, b_ub=room, A_eq=equal, b_eq=sums, bounds=bounds)
    if result is None:
        return None

    # Weak duality holds for any multipliers of the right sign, whatever HiGHS's tolerances.
    on_room = np.minimum(result.ineqlin.marginals, 0)
    on_sums = result.eqlin.marginals
    reduced = cost - below.T @ on_room - equal.T @ on_sums
    least_cost = on_room @ room + on_sums @ sums + np.minimum(reduced * low, reduced * high).sum()

    height = max(result.x[0], 0.0)
    chances = least + weights * height
    chances[free] += result.x[1 : 1 + len(free)]
    is_blocked = np.zeros(len(weights), bool)
    is_blocked[free] = reduced[1 : 1 + len(free)] > _BLOCKING_COST
    return Level(height / scale, -least_cost / scale, chances, is_blocked & (weights > 0))


def _filling_a_cap(pool: VolunteerPool, chances: Floats) -> Bools:
    """The types in a group that these least chances already fill.

    One program blocks as little as one full household, where hundreds may be full at once.
    """
    is_full = pool.type_member.T @ (pool.sizes * chances) >= pool.high - ROUNDING
    return pool.type_member @ is_full.astype(np.int64) > 0


class _Filling:
    """Chances that rise together, in step with their weights, until each is blocked."""

    def __init__(self, region: Region, weights: Floats, caps: Floats, deadline: float) -> None:
        self._region = region
        self._weights = weights
        self._caps = caps
        self._deadline = deadline
        self.fixed = np.zeros(len(caps))
        self.is_rising = caps > 0

    def level(self, at_cap: Int64s, room: float = 0.0) -> Level | None:
        """The next level, with some more types held at their caps."""
        weights = np.where(self.is_rising, self._weights, 0.0)
        least = np.maximum(self.fixed - room, 0)
        most = np.where(self.is_rising, self._caps, np.minimum(self.fixed + room, self._caps))
        weights[at_cap] = 0
        least[at_cap] = self._caps[at_cap]
        return raise_level(self._region, weights, least, most, self._deadline)

    def fix(self, types: Int64s | Bools, chances: Floats) -> None:
        self.fixed[types] = chances[types]
        self.is_rising[types] = False

    def pass_caps(self) -> None:
        """Fix the types that reach their own caps next, by doubling and halving their number.

        With a weight for each person, each would otherwise take a program of its own.
        """
        stride = 2
        while stride > 1 and clock() < self._deadline:
            rising = np.flatnonzero(self.is_rising)
            heights = self._caps[rising] / self._weights[rising]
            soonest = heights.argsort(kind="stable")[:stride]
            level = self.level(rising[soonest]) if stride < len(rising) else None
            if level and level.height >= heights[soonest].max():
                self.fix(rising[soonest], self._caps)
                stride *= 2
            else:
                stride //= 2


def leximin(
    pool: VolunteerPool, region: Region, caps: Floats, deadline: float
) -> tuple[Floats, bool] | None:
    """Chances by type, and whether there was time to even them all; or None if there are none."""
    filling = _Filling(region, pool.weights, caps, deadline)
    no_types = np.empty(0, np.int64)
    level = filling.level(no_types)
    if level is None:
        return None
    while True:
        reached = np.where(filling.is_rising, pool.weights * level.height, filling.fixed)
        is_at_cap = filling.is_rising & (reached >= caps - ROUNDING)
        is_blocked = level.is_blocked | is_at_cap | _filling_a_cap(pool, reached)
        is_stuck = not (is_blocked & filling.is_rising).any()
        filling.fix(is_blocked, reached)
        if not filling.is_rising.any():
            return filling.fixed, True
        try:
            if is_stuck or clock() >= deadline:
                raise Unsolved
            if is_at_cap.any():
                filling.pass_caps()
            later = filling.level(no_types) or filling.level(no_types, _ROOM)
        except Unsolved:
            later = None
        if later is None:
            return level.chances.clip(0, caps), False
        level = later


def least_cap(region: Region, may_sit: Bools, deadline: float) -> float | None:
    """The least that the greatest chance can be, or None if the region is empty."""
    # With x = 1 - z, it is the greatest that the least z can be.
    everyone = sparse.csc_array((region.chances @ np.ones(len(may_sit)))[:, None])
    others = sparse.hstack([everyone, -region.others], format="csc")
    mirrored = Region(region.chances, others, np.append(1, region.low), np.append(1, region.high))
    weights = may_sit.astype(float)
    level = raise_level(mirrored, weights, 1 - weights, np.ones(len(weights)), deadline)
    return None if level is None else 1 - level.height


def odds_for(region: Region, chances: Floats, salt: int, deadline: float) -> Floats:
    """Odds of the panels of a region that give these chances. Many may do, so `salt` picks.

    It seeds the costs, under which just one answer is the best.
    """
    sums = region.chances @ chances
    room = np.append(np.full(len(chances), _ROOM), 0)
    cost = fixed_lots(len(region.low), salt)
    bounds = np.column_stack([region.low, region.high])
    result = _solve(deadline, c=cost, A_eq=region.others, b_eq=sums, bounds=bounds)
    if result is None:
        both_sides = sparse.vstack([region.others, -region.others])
        limits = np.append(sums + room, room - sums)
        result = _solve(deadline, c=cost, A_ub=both_sides, b_ub=limits, bounds=bounds)
    if result is None:
        raise Unsolved
    return result.x[:-1].clip(0)
