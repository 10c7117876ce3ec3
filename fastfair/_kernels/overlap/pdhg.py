"""Better multipliers, from the whole linear relaxation (mathematics.md §10).

The prefixes' own programs ignore that a count never falls, which matters under steep floors. This
runs restarted Halpern PDHG on the counts x[type, prefix], with each type's chain solved exactly by
pooling adjacent violators. Its fractional counts also show the beam where to go.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Flags, Float32s, Floats, Int64s
from ..problem.constraints import Constraints, can_bind, span_start
from ..problem.query import groups_of
from ..problem.values import Problem, lead, size_of, step_value
from ..runtime.budget import spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel, vectorised
from .lagrangian import Lagrangian, Relaxation, dual_bound

_NOW, _STEPPED, _ANCHOR = range(3)
_CHECK_EVERY = 32  # steps
# Restart when the squared residual has fallen to 0.2², or to 0.8² and rises again, or after a run
# that is 0.36 of all the steps so far.
_SUFFICIENT = 0.04
_NECESSARY = 0.64
_LONGEST_RUN = 0.36


class Pdhg(NamedTuple):
    point: Floats  # (3, q + p, n): the types' counts, then the groups' multipliers
    inverse_step: Floats  # (q + p, n): one over the step size
    primal_weight: Floats  # by position: how far multipliers move for each unit that counts do
    active: Flags  # by type: whether it has had a count since the last check
    blocks: Floats  # (3, n) scratch
    block_start: Int64s
    trial: Floats  # (n + 1, p) multipliers
    limits: Float32s  # (2, p, n): the range of counts that breaks each bound least
    net: Floats  # (p, n): the price on each prefix's count, for a row of other spans


@inline
def new_pdhg(problem: Problem, arena: Arena) -> Pdhg:
    n = len(problem.weight)
    q = len(problem.start) - 1
    p = problem.lower.shape[1]
    return Pdhg(
        take(arena, (3, q + p, n), np.float64),
        take(arena, (q + p, n), np.float64),
        take(arena, n, np.float64),
        take(arena, q, np.int8),
        take(arena, (3, n), np.float64),
        take(arena, n + 1, np.int64),
        take(arena, (n + 1, p), np.float64),
        take(arena, (2, p, n), np.float32),
        take(arena, (p, n), np.float64),
    )


@inline
def step_cost(problem: Problem, types: int) -> int:
    """The work for one step in which so many types take part."""
    return len(problem.weight) * (6 * types + 2 * problem.lower.shape[1])


@inline
def _block_count(
    problem: Problem, type_: int, start: int, stop: int, pull: float, mass: float, guess: float
) -> float:
    """The one count for a block of positions at which its value and the pull on it balance."""
    first = problem.start[type_]
    size = size_of(problem, type_)
    whole = max(min(int(guess), size - 1), 0)
    force = pull + lead(problem, first + whole, start, stop)
    while whole + 1 < size and force > mass * (whole + 1):
        whole += 1
        force = pull + lead(problem, first + whole, start, stop)
    while whole > 0 and force < mass * whole:
        whole -= 1
        force = pull + lead(problem, first + whole, start, stop)
    return max(min(force / mass, whole + 1), whole)


@inline
def _subtract(total: Floats, part: Floats) -> None:
    for position in range(len(total)):
        total[position] -= part[position]


@inline
def _start_of(constraints: Constraints, row: int, position: int) -> int:
    """The last position before the span that ends at this one, or -1."""
    return span_start(constraints.window[row], constraints.origin[row], position + 1) - 1


@inline
def _step_counts(problem: Problem, constraints: Constraints, state: Pdhg, type_: int) -> None:
    """The rising counts that earn a type most at the current prices, near its current ones."""
    n = len(problem.weight)
    q = len(state.active)
    now = state.point[_NOW]
    inverse = state.inverse_step[type_]
    first = state.block_start
    pull = state.blocks[0]
    weight = state.blocks[1]
    count = state.blocks[2]
    for position in range(n):
        pull[position] = inverse[position] * now[type_, position]
    for row in groups_of(constraints.members, type_):
        _subtract(pull, now[q + row])
    for row in groups_of(constraints.spans, type_):
        _subtract(pull, state.net[row])
    blocks = 0
    for position in range(n):
        start = position
        guess = now[type_, position]
        force = pull[position]
        mass = inverse[position]
        while True:
            level = _block_count(problem, type_, start, position + 1, force, mass, guess)
            if blocks == 0 or count[blocks - 1] <= level:
                break
            blocks -= 1
            start = first[blocks]
            force = force + pull[blocks]
            mass = mass + weight[blocks]
        first[blocks] = start
        pull[blocks] = force
        weight[blocks] = mass
        count[blocks] = level
        blocks += 1
    for position in range(n - 1, -1, -1):
        blocks -= int(position < first[blocks - 1])
        state.point[_STEPPED, type_, position] = count[blocks - 1]


@vectorised
def _step(relaxed: Relaxation, state: Pdhg, all_types: bool) -> int:
    """One primal-dual step from NOW to STEPPED. Returns the number of types that took part."""
    problem, constraints, _, penalty = relaxed
    n = len(problem.weight)
    q = len(state.active)
    p = problem.lower.shape[1]
    now = state.point[_NOW]
    stepped = state.point[_STEPPED]
    moved = 0
    for row in range(constraints.cardinality + 1, p):
        net = state.net[row]
        multiplier = now[q + row]
        window = constraints.window[row]
        for position in range(n):
            net[position] = multiplier[position]
        if window:
            _subtract(net[: max(n - window, 0)], multiplier[window:])
        for later in multiplier[: n if constraints.origin[row] else 0]:
            net[min(constraints.origin[row], n) - 1] -= later
    stepped[q:] = 0.0
    for type_ in range(q):
        if all_types or state.active[type_]:
            _step_counts(problem, constraints, state, type_)
            state.active[type_] |= stepped[type_, n - 1] > 0
            moved = moved + 1
            fall = state.blocks[0]
            for position in range(n):
                fall[position] = now[type_, position] - 2 * stepped[type_, position]
            for row in groups_of(constraints.members, type_):
                _subtract(stepped[q + row], fall)
            for row in groups_of(constraints.spans, type_):
                _subtract(stepped[q + row], fall)
    for row in range(p):
        limit = penalty * constraints.cost[row] if row != constraints.cardinality else np.inf
        loads = stepped[q + row]
        for position in range(n - 1, -1 if row > constraints.cardinality else n, -1):
            start = _start_of(constraints, row, position)
            loads[position] -= loads[start] if start >= 0 else 0.0
        for position in range(n):
            inverse_step = state.inverse_step[q + row, position]
            load = loads[position] + inverse_step * now[q + row, position]
            least, most = state.limits[0, row, position], state.limits[1, row, position]
            over = load - max(min(load, most), least)
            loads[position] = max(min(over / inverse_step, limit), -limit)
    return moved


@vectorised
def _blend(state: Pdhg, steps: int) -> float:
    """Halpern's reflected step, drawn toward the anchor. Returns the size of the plain step."""
    q = len(state.active)
    share = 1 / (steps + 1)
    residual = 0.0
    for variable in range(len(state.inverse_step)):
        if variable >= q or state.active[variable]:
            now = state.point[_NOW, variable]
            stepped = state.point[_STEPPED, variable]
            anchor = state.point[_ANCHOR, variable]
            inverse = state.inverse_step[variable]
            if steps % _CHECK_EVERY == 1:
                for position in range(len(now)):
                    residual += inverse[position] * (stepped[position] - now[position]) ** 2
            for position in range(len(now)):
                reflected = 2 * stepped[position] - now[position]
                now[position] = reflected + share * (anchor[position] - reflected)
    return residual


@inline
def _rebalance(state: Pdhg) -> None:
    """Aim for counts and multipliers to move alike at each prefix, by cautious corrections."""
    q = len(state.active)
    n = len(state.primal_weight)
    moved = state.blocks
    stepped = state.point[_STEPPED]
    anchor = state.point[_ANCHOR]
    moved[:] = 0.0
    primal = 0.0
    dual = 0.0
    for variable in range(len(state.inverse_step)):
        for position in range(n):
            shift = stepped[variable, position] - anchor[variable, position]
            distance = state.inverse_step[variable, position] * shift * shift
            moved[int(variable >= q), position] += distance
            primal += distance * (variable < q)
            dual += distance * (variable >= q)
    if primal > 0 and dual > 0:
        for position in range(n):  # a tenth of the mean steadies prefixes that hardly moved
            ratio = (moved[1, position] + 0.1 * dual / n) / (moved[0, position] + 0.1 * primal / n)
            state.primal_weight[position] *= max(min(ratio, 100), 0.01) ** 0.25


@kernel
def _restart(problem: Problem, constraints: Constraints, state: Pdhg) -> None:
    """Anchor at the last step, and set step sizes for the types that are in use there."""
    _rebalance(state)
    inverse = state.inverse_step
    weight = state.primal_weight
    stepped = state.point[_STEPPED]
    q = len(state.active)
    n = len(weight)
    for variable in range(len(stepped)):
        for position in range(n):
            state.point[_ANCHOR, variable, position] = stepped[variable, position]
            state.point[_NOW, variable, position] = stepped[variable, position]
    inverse[q:] = 1.0
    for type_ in range(q):
        state.active[type_] = stepped[type_, n - 1] > 0
        prefixes = groups_of(constraints.members, type_)
        share = int(state.active[type_])
        for position in range(n):
            inverse[type_, position] = len(prefixes) * weight[position]
            for row in prefixes:
                inverse[q + row, position] += share
        for row in groups_of(constraints.spans, type_):
            for position in range(n):
                if can_bind(problem, constraints, row, position + 1):
                    start = _start_of(constraints, row, position)
                    inverse[q + row, position] += 2 * share
                    inverse[type_, position] += weight[position]
                    inverse[type_, max(start, 0)] += weight[position] * int(start >= 0)
    for variable in range(q, len(stepped)):
        for position in range(n):
            inverse[variable, position] /= weight[position]


@kernel
def start_pdhg(problem: Problem, constraints: Constraints, duals: Lagrangian, state: Pdhg) -> None:
    """Start from the prefixes' own solutions, with steps to the scale of their step values."""
    q = len(state.active)
    state.point[:] = 0.0
    state.inverse_step[:] = 0.0
    for position in range(len(problem.weight)):
        prefix = position + 1
        top = -np.inf
        bottom = np.inf
        for type_ in range(q):
            state.point[_STEPPED, type_, position] = duals.lp_count[prefix, type_]
            top = max(top, step_value(problem, problem.start[type_], prefix))
            bottom = min(bottom, step_value(problem, problem.start[type_ + 1] - 1, prefix))
        state.primal_weight[position] = 0.1 * (top - bottom + 1e-4)
        for row in range(problem.lower.shape[1]):
            state.point[_STEPPED, q + row, position] = duals.multiplier[prefix, row]
            lower, upper = problem.lower[prefix, row], problem.upper[prefix, row]
            binds = row <= constraints.cardinality or can_bind(problem, constraints, row, prefix)
            state.limits[0, row, position] = min(lower, upper) if binds else -np.inf
            state.limits[1, row, position] = max(lower, upper) if binds else np.inf
    _restart(problem, constraints, state)


@kernel
def improve_multipliers(
    relaxed: Relaxation, state: Pdhg, bound: float, target: float, work: int, control: Int64s
) -> float:
    """Lower the bound until it reaches `target` or the work is done; keep the best multipliers."""
    problem, constraints, duals, penalty = relaxed
    n = len(problem.weight)
    q = len(state.active)
    p = problem.lower.shape[1]
    trial = Lagrangian(state.trial, *duals[1:])
    steps = 0
    total = 0
    first = np.inf
    last = np.inf
    while work > 0 and bound > target:
        steps = steps + 1
        total = total + 1
        checking = steps % _CHECK_EVERY == 1
        cost = step_cost(problem, _step(relaxed, state, checking))
        residual = _blend(state, steps)
        work -= cost
        if not spend(control, cost):
            break
        if steps == 1:
            first = last = residual
        elif checking:
            is_due = last < residual < _NECESSARY * first or residual < _SUFFICIENT * first
            if is_due or steps > _LONGEST_RUN * total or work <= 0:
                _restart(problem, constraints, state)
                steps = 0
            last = residual
        if steps == 0 or work <= 0:
            for position in range(n):
                for row in range(p):
                    trial.multiplier[position + 1, row] = state.point[_STEPPED, q + row, position]
            work -= duals.to_go.size // 2
            spend(control, duals.to_go.size // 2)
            reached = dual_bound(Relaxation(problem, constraints, trial, penalty))
            if reached < bound:
                bound = reached
                for position in range(1, n + 1):
                    for row in range(p):
                        duals.multiplier[position, row] = trial.multiplier[position, row]
    for position in range(n):
        for type_ in range(q):
            duals.lp_count[position + 1, type_] = state.point[_STEPPED, type_, position]
    return dual_bound(relaxed)
