"""Reference answers by brute force and by a plain MILP. Nothing here imports the package."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import milp
from scipy.stats import binom


@cache
def arrangements(m, n):
    orders = list(itertools.permutations(range(m), n))
    return np.array(orders, np.int64).reshape(len(orders), n)


def violation(orders, member, lower, upper):
    """The total violation of one order, or of each of many."""
    counts = member[orders].cumsum(axis=-2)
    n = counts.shape[-2]
    return (np.maximum(lower[:n] - counts, 0) + np.maximum(counts - upper[:n], 0)).sum((-2, -1))


def value(orders, values):
    return values[orders, np.arange(np.shape(orders)[-1])].sum(axis=-1)


def _pinned_orders(m, n, pinned):
    orders, head = arrangements(m, n), list(pinned)[:n]
    return orders[(orders[:, : len(head)] == head).all(axis=1)]


def best(values, member, lower, upper, pinned=()):
    """The least total violation, and the best value that goes with it."""
    orders = _pinned_orders(*values.shape, pinned)
    broken = violation(orders, member, lower, upper)
    return broken.min(), value(orders[broken == broken.min()], values).max()


def longest(values, member, lower, upper, pinned=()):
    """The longest list that keeps its own prefixes' bounds and later caps, and its best value."""
    caps = np.minimum.accumulate(upper[::-1])[::-1]
    for n in range(values.shape[1], 0, -1):
        least, worth = best(values[:, :n], member, lower, caps, pinned)
        if least == 0:
            return n, worth
    return 0, 0.0


def first_failing_prefix(member, lower, upper, pinned=()):
    for n in range(1, len(lower) + 1):
        if violation(_pinned_orders(len(member), n, pinned), member, lower, upper).min() > 0:
            return n
    return None


def metric_values(metric, scores, n):
    """W for a named metric or for position weights."""
    scores, m = np.asarray(scores, float), len(scores)
    i = np.argsort(np.argsort(-scores, kind="stable"))[:, None] + 1
    j = np.arange(1, n + 1)
    if not isinstance(metric, str):
        return np.outer(scores, metric[:n])
    if metric == "dcg":
        return scores[:, None] / np.log2(j + 1)
    if metric == "bradley_terry":
        return np.log(scores)[:, None] * (m - j)
    if metric == "footrule":
        return ((2 * m - i - j) - abs(j - i)).astype(float)
    return ((2 * m - i - j) ** 2 - (j - i) ** 2).astype(float)


def failure_probability(minimum, share):
    """The chance that coin flips fall short of a table of minimums at some prefix."""
    alive = np.ones(1)
    for least in minimum:
        alive = np.convolve(alive, [1 - share, share])
        alive[:least] = 0
    return 1 - alive.sum()


def _fraction(number):
    return Fraction(number).limit_denominator(10**6)


def rule_bounds(rule, label, size, m, n, k):
    """One rule's (lower, upper) on a label at prefix k."""
    if rule["rule"] == "fa_ir":
        return binom.ppf(rule["alpha"], k, rule["share"]), math.inf
    if rule["rule"] == "proportional":
        targets, slack = rule.get("targets"), _fraction(rule.get("tolerance", 0))
        is_bounded = "top" not in rule or k in np.minimum(rule["top"], n).ravel()
        if not is_bounded or (targets and label not in targets):
            return 0, math.inf
        share = _fraction(targets[label]) if targets else Fraction(size, m)
        return math.floor(share * (1 - slack) * k), math.ceil(share * (1 + slack) * k)
    floor = rule["rule"] == "at_least"
    if "share" in rule and "top" not in rule:
        bound = (math.floor if floor else math.ceil)(_fraction(rule["share"]) * k)
    elif k not in np.minimum(rule.get("top", n), n).ravel():
        return 0, math.inf
    elif "count" in rule:
        bound = rule["count"]
    else:
        bound = (math.ceil if floor else math.floor)(_fraction(rule["share"]) * k)
    return (bound, math.inf) if floor else (0, bound)


def tables(groups, rules, n, rows=None):
    """Membership and bounds for some catalogue rows, from rules written as dictionaries."""
    columns, lowers, uppers = [], [], []
    for attribute in dict.fromkeys(rule["attribute"] for rule in rules):
        cells = [set(c) if isinstance(c, list) else {c} for c in groups[attribute]]
        labels = {label for cell in cells for label in cell if label is not None and label == label}
        cells = cells if rows is None else [cells[row] for row in rows]
        for label in sorted(labels):
            columns.append([label in cell for cell in cells])
            own = [
                r for r in rules if r["attribute"] == attribute and r.get("label", label) == label
            ]
            size = sum(columns[-1])
            pairs = [
                [(0, math.inf)] + [rule_bounds(r, label, size, len(cells), n, k) for r in own]
                for k in range(1, n + 1)
            ]
            lowers.append([max(low for low, _ in at_k) for at_k in pairs])
            uppers.append([min(high for _, high in at_k) for at_k in pairs])
    return np.array(columns, bool).T, np.array(lowers, float).T, np.array(uppers, float).T


def shortlist(scores, member, n, caps=np.inf):
    """The best min(n, cap) items of each type, which is all that Monge values can use."""
    kept, seen = [], {}
    for item in np.argsort(-np.asarray(scores), kind="stable"):
        kind = member[item].tobytes()
        seen[kind] = seen.get(kind, 0) + 1
        if seen[kind] <= np.where(member[item], caps, n).min(initial=n):
            kept.append(item)
    return np.array(kept)


def dcg_milp(scores, groups, rules, n, **options):
    """`plain_milp` on the shortlist. Its function gives the least violation and the best DCG."""
    member, lower, upper = tables(groups, rules, n)
    kept = shortlist(scores, member, n, np.inf if options.get("relax") else upper[-1])
    values = metric_values("dcg", np.asarray(scores)[kept], n)
    solve = plain_milp(values, member[kept], lower, upper, **options)
    return lambda: (found := solve()) and (found[0], value(found[1], values))


def plain_milp(values, member, lower, upper, relax=False, seconds=np.inf):
    """Build the assignment program. Returns a function that solves it for the least violation
    and the best order, or without `relax` for None if it is infeasible."""
    (m, n), p = values.shape, member.shape[1]
    each, cells = sparse.eye_array(n), sparse.eye_array(n * p)
    running = sparse.kron(sparse.eye_array(p), each - sparse.eye_array(n, k=-1))
    # Variables: placements, prefix counts, shortfalls, excesses.
    matrix = sparse.block_array(
        [
            [sparse.kron(np.ones((1, m)), each), None, None, None],
            [sparse.kron(sparse.eye_array(m), np.ones((1, n))), None, None, None],
            [sparse.kron(sparse.csr_array(member.T * 1.0), each), -running, None, None],
            [None, cells, cells, None],
            [None, cells, None, -cells],
        ]
    )
    free = np.full(n * p, np.inf)
    least = np.concatenate([np.ones(n), np.zeros(m + n * p), lower.T.ravel(), -free])
    most = np.concatenate([np.ones(n + m), np.zeros(n * p), free, upper.T.ravel()])
    part = np.repeat([0, 1, 2], [m * n, n * p, 2 * n * p])
    constraints = [(matrix, least, most)]

    def minimise(cost):
        return milp(
            cost,
            integrality=part == 0,
            bounds=(0, np.array([1, n, np.inf if relax else 0])[part]),
            constraints=constraints,
            options={"mip_rel_gap": 0, "time_limit": seconds},
        )

    def solve():
        broken = round(minimise(1.0 * (part == 2)).fun) if relax else 0
        constraints[1:] = [(1.0 * (part == 2), 0, broken)] if relax else []
        scaled = (values - values.min()) / (np.ptp(values) or 1) * 1e6
        result = minimise(np.concatenate([-scaled.ravel(), np.zeros(3 * n * p)]))
        if result.status == 2:
            return None
        if result.status != 0:
            raise TimeoutError(result.message)
        return broken, result.x[: m * n].reshape(m, n).argmax(axis=0)

    return solve
