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
from ..problem.values import Problem, is_product, lead, size_of, step_value
from ..runtime.budget import spend
from ..runtime.intrinsics import take
from ..runtime.jit import inline, kernel, vectorised
from .lagrangian import Lagrangian, Relaxation, dual_bound, dual_bound_cost, multiplier_limit

_NOW, _STEPPED, _ANCHOR = range(3)  # the current point, the step from it, and the last restart's
_LEAST, _MOST = range(2)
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
        point=take(arena, (3, q + p, n), np.float64),
        inverse_step=take(arena, (q + p, n), np.float64),
        primal_weight=take(arena, n, np.float64),
        active=take(arena, q, np.int8),
        blocks=take(arena, (3, n), np.float64),
        block_start=take(arena, n + 1, np.int64),
        trial=take(arena, (n + 1, p), np.float64),
        limits=take(arena, (2, p, n), np.float32),
        net=take(arena, (p, n), np.float64),
    )


@inline
def step_cost(problem: Problem, types: int) -> int:
    """The work for one step in which so many types take part."""
    return len(problem.weight) * (6 * types + 2 * problem.lower.shape[1])


@inline
def _block_count(
    problem: Problem, type_: int, start: int, stop: int, pull: float, mass: float, guess: float
) -> float:
    """The count x that maximises a block of positions' value + pull · x - mass · x² / 2."""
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
def _stays_put(
    problem: Problem, gain: Floats, position: int, pull: float, mass: float, count: float
) -> bool:
    """Whether a whole count is what `_block_count` would give for one position. Most are.

    This has no branch that depends on the data, and no division. It knows products only.
    """
    whole = int(count)
    later = problem.weight[position + 1] if position + 1 < len(problem.weight) else 0.0
    fall = problem.weight[position] - later
    excess = pull - mass * whole
    cannot_rise = (whole == len(gain)) | (excess + fall * gain[min(whole, len(gain) - 1)] <= 0)
    cannot_fall = (whole == 0) | (excess + fall * gain[max(whole - 1, 0)] >= 0)
    return (whole == count) & cannot_rise & cannot_fall & is_product(problem.kind)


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
    stepped = state.point[_STEPPED, type_]
    gain = problem.gain[problem.start[type_] : problem.start[type_ + 1]]
    first = state.block_start
    pull = state.blocks[0]
    weight = state.blocks[1]

    for position in range(n):
        pull[position] = inverse[position] * now[type_, position]
    for row in groups_of(constraints.members, type_):
        _subtract(pull, now[q + row])
    for row in groups_of(constraints.spans, type_):
        _subtract(pull, state.net[row])

    # Each position starts a block, which is pooled with those before it while they count more.
    # A block's start, pull and mass are kept at its last position.
    before = 0.0
    has_pooled = False
    for position in range(n):
        start = position
        level = stepped[position]
        force = pull[position]
        mass = inverse[position]
        if not _stays_put(problem, gain, position, force, mass, level):
            level = _block_count(problem, type_, start, position + 1, force, mass, level)
        if before > level:
            while start > 0 and stepped[start - 1] > level:
                force += pull[start - 1]
                mass += weight[start - 1]
                start = first[start - 1]
                level = _block_count(problem, type_, start, position + 1, force, mass, level)
            pull[position] = force
            has_pooled = True
        first[position] = start
        weight[position] = mass
        stepped[position] = level
        before = level

    position = n - 1 if has_pooled else 0
    while position > 0:
        stepped[first[position] : position] = stepped[position]
        position = first[position] - 1


@inline
def _price_prefixes(constraints: Constraints, state: Pdhg, row: int) -> None:
    """Turn a row's multipliers on spans into prices on prefixes.

    A span's count is that of the prefix at its end, less that of the prefix before its start.
    """
    net = state.net[row]
    multiplier = state.point[_NOW, len(state.active) + row]
    n = len(net)
    window = constraints.window[row]
    origin = constraints.origin[row]
    for position in range(n):
        net[position] = multiplier[position]
    if window:
        _subtract(net[: max(n - window, 0)], multiplier[window:])
    if origin:
        for price in multiplier:
            net[min(origin, n) - 1] -= price


@inline
def _add_load(constraints: Constraints, state: Pdhg, type_: int) -> None:
    """Add a type's 2x' - x to its rows, in the place where their multipliers will go."""
    q = len(state.active)
    now = state.point[_NOW]
    stepped = state.point[_STEPPED]
    negated = state.blocks[0]
    for position in range(len(negated)):
        negated[position] = now[type_, position] - 2 * stepped[type_, position]
    for row in groups_of(constraints.members, type_):
        _subtract(stepped[q + row], negated)
    for row in groups_of(constraints.spans, type_):
        _subtract(stepped[q + row], negated)


@inline
def _step_multipliers(constraints: Constraints, penalty: float, state: Pdhg, row: int) -> None:
    """Replace a row's loads by its new multipliers, by the formula for λ' in §10."""
    variable = len(state.active) + row
    loads = state.point[_STEPPED, variable]
    now = state.point[_NOW, variable]

    # Turn the prefixes' loads into the spans'.
    window = constraints.window[row]
    if window:
        for position in range(len(loads) - 1, window - 1, -1):
            loads[position] -= loads[position - window]
    elif constraints.origin[row]:
        for position in range(len(loads) - 1, -1, -1):
            loads[position] -= loads[_start_of(constraints, row, position)]

    limit = multiplier_limit(constraints, penalty, row)
    for position in range(len(loads)):
        inverse_step = state.inverse_step[variable, position]
        load = loads[position] + inverse_step * now[position]
        least = state.limits[_LEAST, row, position]
        most = state.limits[_MOST, row, position]
        over = load - max(min(load, most), least)
        loads[position] = max(min(over / inverse_step, limit), -limit)


@vectorised
def _step(relaxed: Relaxation, state: Pdhg, all_types: bool) -> int:
    """One primal-dual step from NOW to STEPPED. Returns the number of types that took part."""
    problem, constraints, _, penalty = relaxed
    n = len(problem.weight)
    q = len(state.active)
    p = problem.lower.shape[1]
    stepped = state.point[_STEPPED]
    for row in range(constraints.cardinality + 1, p):
        _price_prefixes(constraints, state, row)

    moved = 0
    stepped[q:] = 0.0
    for type_ in range(q):
        if all_types or state.active[type_]:
            _step_counts(problem, constraints, state, type_)
            state.active[type_] |= stepped[type_, n - 1] > 0
            _add_load(constraints, state, type_)
            moved += 1

    for row in range(p):
        _step_multipliers(constraints, penalty, state, row)
    return moved


@vectorised
def _blend(state: Pdhg, steps: int) -> float:
    """Halpern's reflected step, drawn toward the anchor.

    Returns the squared size of the plain step if this step is checked, and else 0.
    """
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
    stepped = state.point[_STEPPED]
    anchor = state.point[_ANCHOR]

    # Sum the squared moves since the last restart, by position and in all.
    state.blocks[:] = 0.0
    primal_at = state.blocks[0]
    dual_at = state.blocks[1]
    primal = 0.0
    dual = 0.0
    for variable in range(len(state.inverse_step)):
        for position in range(n):
            shift = stepped[variable, position] - anchor[variable, position]
            distance = state.inverse_step[variable, position] * shift * shift
            if variable < q:
                primal_at[position] += distance
                primal += distance
            else:
                dual_at[position] += distance
                dual += distance

    if primal > 0 and dual > 0:
        for position in range(n):  # a tenth of the mean steadies prefixes that hardly moved
            ratio = (dual_at[position] + 0.1 * dual / n) / (primal_at[position] + 0.1 * primal / n)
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

    # Count each variable's entries in the matrix, for the diagonal scaling of §10.
    inverse[q:] = 1.0
    for type_ in range(q):
        state.active[type_] = stepped[type_, n - 1] > 0
        prefix_rows = groups_of(constraints.members, type_)
        in_use = int(state.active[type_])
        for position in range(n):
            inverse[type_, position] = len(prefix_rows) * weight[position]
            for row in prefix_rows:
                inverse[q + row, position] += in_use
        for row in groups_of(constraints.spans, type_):
            for position in range(n):
                if can_bind(problem, constraints, row, position + 1):
                    start = _start_of(constraints, row, position)
                    inverse[q + row, position] += 2 * in_use
                    inverse[type_, position] += weight[position]
                    if start >= 0:
                        inverse[type_, start] += weight[position]
    for variable in range(q, len(stepped)):
        for position in range(n):
            inverse[variable, position] /= weight[position]


@kernel
def start_pdhg(
    problem: Problem, constraints: Constraints, duals: Lagrangian, weight: float, state: Pdhg
) -> None:
    """Start from the prefixes' own solutions. `weight` is ω over the range of the step values."""
    q = len(state.active)
    state.point[:] = 0.0
    state.inverse_step[:] = 0.0
    for position in range(len(problem.weight)):
        prefix = position + 1
        top = -np.inf
        bottom = np.inf
        for type_ in range(q):
            count = min(max(duals.lp_count[prefix, type_], 0.0), 1.0 * size_of(problem, type_))
            state.point[_STEPPED, type_, position] = count
            top = max(top, step_value(problem, problem.start[type_], prefix))
            bottom = min(bottom, step_value(problem, problem.start[type_ + 1] - 1, prefix))
        state.primal_weight[position] = weight * (top - bottom + 1e-4)

        for row in range(problem.lower.shape[1]):
            state.point[_STEPPED, q + row, position] = duals.multiplier[prefix, row]
            lower = problem.lower[prefix, row]
            upper = problem.upper[prefix, row]
            binds = row <= constraints.cardinality or can_bind(problem, constraints, row, prefix)
            state.limits[_LEAST, row, position] = min(lower, upper) if binds else -np.inf
            state.limits[_MOST, row, position] = max(lower, upper) if binds else np.inf
    _restart(problem, constraints, state)


@inline
def _try_multipliers(relaxed: Relaxation, state: Pdhg, bound: float) -> float:
    """Keep the last step's multipliers if they give a lower bound. Returns the lower of the two."""
    problem, constraints, duals, penalty = relaxed
    n = len(problem.weight)
    q = len(state.active)
    p = problem.lower.shape[1]
    for position in range(n):
        for row in range(p):
            state.trial[position + 1, row] = state.point[_STEPPED, q + row, position]

    trial = Lagrangian(state.trial, *duals[1:])  # it shares all but the multipliers
    reached = dual_bound(Relaxation(problem, constraints, trial, penalty))
    if reached < bound:
        for prefix in range(1, n + 1):
            for row in range(p):
                duals.multiplier[prefix, row] = state.trial[prefix, row]
        return reached
    return bound


@kernel
def improve_multipliers(
    relaxed: Relaxation, state: Pdhg, bound: float, target: float, work: int, control: Int64s
) -> float:
    """Lower the bound until it reaches `target` or the work is done; keep the best multipliers."""
    problem, constraints, duals, _ = relaxed
    steps = 0  # since the last restart
    all_steps = 0
    first_residual = np.inf  # since the last restart
    last_residual = np.inf
    while work > 0 and bound > target:
        steps += 1
        all_steps += 1
        is_checked = steps % _CHECK_EVERY == 1
        cost = step_cost(problem, _step(relaxed, state, is_checked))
        residual = _blend(state, steps)
        work -= cost
        if not spend(control, cost):
            break

        restarts = False
        if steps == 1:
            first_residual = residual
        elif is_checked:
            has_fallen = residual < _SUFFICIENT * first_residual
            has_stalled = last_residual < residual < _NECESSARY * first_residual
            has_run_long = steps > _LONGEST_RUN * all_steps
            restarts = has_fallen or has_stalled or has_run_long or work <= 0
        if is_checked:
            last_residual = residual
        if restarts:
            _restart(problem, constraints, state)
            steps = 0

        if restarts or work <= 0:
            work -= dual_bound_cost(duals)
            spend(control, dual_bound_cost(duals))
            bound = _try_multipliers(relaxed, state, bound)

    for position in range(len(problem.weight)):
        for type_ in range(len(state.active)):
            duals.lp_count[position + 1, type_] = state.point[_STEPPED, type_, position]
    return dual_bound(relaxed)
