"""Better multipliers, from the whole linear relaxation.

The prefixes' own programs ignore that a count never falls, which matters under steep floors.
This runs restarted Halpern primal-dual steps on the counts x[type, prefix],
with each type's chain solved exactly by pooling adjacent violators. Its fractional counts also
show the beam where to go.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Float32s, Floats, Int64s
from ..problem.constraints import Columns, can_bind, columns_of, span_start
from ..problem.values import Problem, worth
from ..runtime.budget import spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel, vectorised
from .lagrangian import Prices, bound_futures

_NOW, _STEPPED, _ANCHOR = range(3)
_CHECK_EVERY = 32


class WholeLp(NamedTuple):
    point: Floats  # (3, q + p, n): the types' counts, then the groups' multipliers
    stiffness: Floats  # (q + p, n): one over the step size
    balance: Floats  # by position: how far multipliers move for each unit that counts do
    active: Flags  # by type: whether it has had a count since the last check
    blocks: Floats  # (4, n) scratch
    block_start: Int64s
    trial: Floats  # (n + 1, p) multipliers
    limits: Float32s  # (2, p, n): the range of counts that breaks each bound least
    net: Floats  # (p, n): the price on each prefix's count, for a column of other spans


@inline
def new_whole_lp(problem: Problem, arena: Arena) -> WholeLp:
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    return WholeLp(
        take(arena, (3, q + p, n), np.float64),
        take(arena, (q + p, n), np.float64),
        take(arena, n, np.float64),
        take(arena, q, np.int8),
        take(arena, (4, n), np.float64),
        take(arena, n + 1, np.int64),
        take(arena, (n + 1, p), np.float64),
        take(arena, (2, p, n), np.float32),
        take(arena, (p, n), np.float64),
    )


@inline
def step_cost(problem: Problem, types: int) -> int:
    """The fuel for one step in which so many types take part."""
    return len(problem.weight) * (6 * types + 2 * problem.lower.shape[1])


@inline
def _lead(problem: Problem, item: int, start: int, stop: int) -> float:
    """An item's step worths, summed over the positions from `start` to `stop`."""
    later = worth(problem, item, stop) if stop < len(problem.weight) else 0.0
    return worth(problem, item, start) - later


@inline
def _block_count(
    problem: Problem, kind: int, start: int, stop: int, pull: float, stiffness: float, guess: float
) -> float:
    """The one count for a block of positions at which its worth and the pull on it balance."""
    first, size = problem.start[kind], problem.start[kind + 1] - problem.start[kind]
    whole = max(min(int(guess), size - 1), 0)
    force = pull + _lead(problem, first + whole, start, stop)
    while whole + 1 < size and force > stiffness * (whole + 1):
        whole += 1
        force = pull + _lead(problem, first + whole, start, stop)
    while whole > 0 and force < stiffness * whole:
        whole -= 1
        force = pull + _lead(problem, first + whole, start, stop)
    return max(min(force / stiffness, whole + 1), whole)


@inline
def _subtract(total: Floats, part: Floats) -> None:
    for position in range(len(total)):
        total[position] -= part[position]


@inline
def _start_of(columns: Columns, column: int, position: int) -> int:
    """The last position before the span that ends at this one, or -1."""
    return span_start(columns.window[column], columns.origin[column], position + 1) - 1


@inline
def _step_counts(problem: Problem, columns: Columns, state: WholeLp, kind: int) -> None:
    """The rising counts that earn a type most at the current prices, near its current ones."""
    n, q = len(problem.weight), len(state.active)
    now, stiffness, first = state.point[_NOW], state.stiffness[kind], state.block_start
    pull, weight, count = state.blocks[0], state.blocks[1], state.blocks[2]
    for position in range(n):
        pull[position] = stiffness[position] * now[kind, position]
    for column in columns_of(columns.members, kind):
        _subtract(pull, now[q + column])
    for column in columns_of(columns.spans, kind):
        _subtract(pull, state.net[column])
    blocks = 0
    for position in range(n):
        start, force, resistance = position, pull[position], stiffness[position]
        while True:
            level = _block_count(
                problem, kind, start, position + 1, force, resistance, now[kind, position]
            )
            if blocks == 0 or count[blocks - 1] <= level:
                break
            blocks -= 1
            start, force, resistance = (
                first[blocks],
                force + pull[blocks],
                resistance + weight[blocks],
            )
        first[blocks], pull[blocks], weight[blocks], count[blocks] = start, force, resistance, level
        blocks += 1
    for position in range(n - 1, -1, -1):
        blocks -= int(position < first[blocks - 1])
        state.point[_STEPPED, kind, position] = count[blocks - 1]


@vectorised
def _step(
    problem: Problem, columns: Columns, penalty: float, state: WholeLp, everyone: bool
) -> int:
    """One primal-dual step from NOW to STEPPED. Returns the number of types that took part."""
    n, q, p = len(problem.weight), len(state.active), problem.lower.shape[1]
    now, stepped, moved = state.point[_NOW], state.point[_STEPPED], 0
    for column in range(columns.everyone + 1, p):
        net, multiplier, window = state.net[column], now[q + column], columns.window[column]
        for position in range(n):
            net[position] = multiplier[position]
        if window:
            _subtract(net[: max(n - window, 0)], multiplier[window:])
        for later in multiplier[: n if columns.origin[column] else 0]:
            net[min(columns.origin[column], n) - 1] -= later
    stepped[q:] = 0.0
    for kind in range(q):
        if everyone or state.active[kind]:
            _step_counts(problem, columns, state, kind)
            state.active[kind] |= stepped[kind, n - 1] > 0
            moved, fall = moved + 1, state.blocks[0]
            for position in range(n):
                fall[position] = now[kind, position] - 2 * stepped[kind, position]
            for column in columns_of(columns.members, kind):
                _subtract(stepped[q + column], fall)
            for column in columns_of(columns.spans, kind):
                _subtract(stepped[q + column], fall)
    for group in range(p):
        limit = penalty * columns.cost[group] if group != columns.everyone else np.inf
        loads = stepped[q + group]
        for position in range(n - 1, -1 if group > columns.everyone else n, -1):
            start = _start_of(columns, group, position)
            loads[position] -= loads[start] if start >= 0 else 0.0
        for position in range(n):
            stiffness = state.stiffness[q + group, position]
            load = loads[position] + stiffness * now[q + group, position]
            least, most = state.limits[0, group, position], state.limits[1, group, position]
            over = load - max(min(load, most), least)
            loads[position] = max(min(over / stiffness, limit), -limit)
    return moved


@vectorised
def _blend(state: WholeLp, steps: int) -> float:
    """Halpern's reflected step, drawn toward the anchor. Returns the size of the plain step."""
    q, share, residual = len(state.active), 1 / (steps + 1), 0.0
    for row in range(len(state.stiffness)):
        if row >= q or state.active[row]:
            now, stepped = state.point[_NOW, row], state.point[_STEPPED, row]
            anchor = state.point[_ANCHOR, row]
            if steps % _CHECK_EVERY == 1:
                for position in range(len(now)):
                    residual += (
                        state.stiffness[row, position] * (stepped[position] - now[position]) ** 2
                    )
            for position in range(len(now)):
                reflected = 2 * stepped[position] - now[position]
                now[position] = reflected + share * (anchor[position] - reflected)
    return residual


@inline
def _rebalance(state: WholeLp) -> None:
    """Aim for counts and multipliers to move alike at each prefix, by cautious corrections."""
    q, n, moved = len(state.active), len(state.balance), state.blocks
    moved[:] = 0.0
    primal, dual = 0.0, 0.0
    for row in range(len(state.stiffness)):
        for position in range(n):
            shift = state.point[_STEPPED, row, position] - state.point[_ANCHOR, row, position]
            distance = state.stiffness[row, position] * shift * shift
            moved[int(row >= q), position] += distance
            primal += distance * (row < q)
            dual += distance * (row >= q)
    if primal > 0 and dual > 0:
        for position in range(n):  # a tenth of the mean steadies prefixes that hardly moved
            ratio = (moved[1, position] + 0.1 * dual / n) / (moved[0, position] + 0.1 * primal / n)
            state.balance[position] *= max(min(ratio, 100), 0.01) ** 0.25


@kernel
def _restart(problem: Problem, columns: Columns, state: WholeLp) -> None:
    """Anchor at the last step, and set step sizes for the types that are in use there."""
    _rebalance(state)
    q, n, stepped = len(state.active), len(state.balance), state.point[_STEPPED]
    for row in range(len(stepped)):
        for position in range(n):
            state.point[_ANCHOR, row, position] = stepped[row, position]
            state.point[_NOW, row, position] = stepped[row, position]
    state.stiffness[q:] = 1.0
    for kind in range(q):
        state.active[kind] = stepped[kind, n - 1] > 0
        prefixes, share = columns_of(columns.members, kind), int(state.active[kind])
        for position in range(n):
            state.stiffness[kind, position] = len(prefixes) * state.balance[position]
        for column in prefixes:
            for position in range(n):
                state.stiffness[q + column, position] += share
        for column in columns_of(columns.spans, kind):
            for position in range(n):
                if can_bind(problem, columns, column, position + 1):
                    start = _start_of(columns, column, position)
                    state.stiffness[q + column, position] += 2 * share
                    state.stiffness[kind, position] += state.balance[position]
                    state.stiffness[kind, max(start, 0)] += state.balance[position] * int(
                        start >= 0
                    )
    for row in range(q, len(stepped)):
        for position in range(n):
            state.stiffness[row, position] /= state.balance[position]


@kernel
def start_whole_lp(problem: Problem, columns: Columns, prices: Prices, state: WholeLp) -> None:
    """Start from the prefixes' own solutions, with steps to the scale of their step worths."""
    n, q = len(problem.weight), len(state.active)
    state.point[:] = 0.0
    state.stiffness[:] = 0.0
    for position in range(n):
        top, bottom = -np.inf, np.inf
        for kind in range(q):
            state.point[_STEPPED, kind, position] = prices.guide[position + 1, kind]
            top = max(top, _lead(problem, problem.start[kind], position, position + 1))
            bottom = min(
                bottom, _lead(problem, problem.start[kind + 1] - 1, position, position + 1)
            )
        state.balance[position] = 0.1 * (top - bottom + 1e-4)
        for group in range(problem.lower.shape[1]):
            state.point[_STEPPED, q + group, position] = prices.multiplier[position + 1, group]
            lower, upper = problem.lower[position + 1, group], problem.upper[position + 1, group]
            is_free = group > columns.everyone and not can_bind(
                problem, columns, group, position + 1
            )
            state.limits[0, group, position] = -np.inf if is_free else min(lower, upper)
            state.limits[1, group, position] = np.inf if is_free else max(lower, upper)
    _restart(problem, columns, state)


@kernel
def improve_prices(
    problem: Problem,
    columns: Columns,
    penalty: float,
    prices: Prices,
    state: WholeLp,
    bound: float,
    target: float,
    work: int,
    control: Int64s,
) -> float:
    """Lower the bound until it reaches `target` or the work is done; keep the best multipliers."""
    n, q, p = len(problem.weight), len(state.active), problem.lower.shape[1]
    trial = Prices(state.trial, *prices[1:])
    steps, total, first_residual, last_residual = 0, 0, np.inf, np.inf
    while work > 0 and bound > target:
        steps, total = steps + 1, total + 1
        checking = steps % _CHECK_EVERY == 1
        cost = step_cost(problem, _step(problem, columns, penalty, state, checking))
        residual = _blend(state, steps)
        work -= cost
        if not spend(control, cost):
            break
        if steps == 1:
            first_residual = last_residual = residual
        elif checking:  # restart on good progress, on stalled progress, or after a long run
            stalled = last_residual < residual < 0.64 * first_residual
            if residual < 0.04 * first_residual or stalled or steps > 0.36 * total or work <= 0:
                _restart(problem, columns, state)
                steps = 0
            last_residual = residual
        if steps == 0 or work <= 0:
            for position in range(n):
                for group in range(p):
                    trial.multiplier[position + 1, group] = state.point[
                        _STEPPED, q + group, position
                    ]
            work -= prices.future.size // 2
            spend(control, prices.future.size // 2)
            reached = bound_futures(problem, columns, penalty, trial)
            if reached < bound:
                bound = reached
                for position in range(1, n + 1):
                    for group in range(p):
                        prices.multiplier[position, group] = trial.multiplier[position, group]
    for position in range(n):
        for kind in range(q):
            prices.guide[position + 1, kind] = state.point[_STEPPED, kind, position]
    return bound_futures(problem, columns, penalty, prices)
