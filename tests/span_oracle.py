"""Reference answers for spans, priorities and pins. Nothing here imports the package."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import milp

from tests import oracle


class Limit(NamedTuple):
    priority: int
    attribute: object
    label: object
    first: int
    last: int
    least: float
    most: float
    member: np.ndarray  # by candidate


def _cells(groups, attribute):
    if isinstance(attribute, list):
        parts = zip(*(_cells(groups, part) for part in attribute), strict=True)
        return [set(itertools.product(*labels)) for labels in parts]
    cells = (cell if isinstance(cell, list) else [cell] for cell in groups[attribute])
    return [{label for label in cell if label is not None and label == label} for cell in cells]


def _spans_of(rule, label, size, m, n):
    """One rule's (first, last, least, most) on a label, for a list of n."""
    floor = rule["rule"] == "at_least"
    if "window" in rule:
        width = rule["window"]
        spans = [(first, first + width - 1) for first in range(1, max(n - width + 1, 1) + 1)]
    elif "between" in rule:
        spans = [rule["between"]]
    elif rule.get("top") == "all":
        spans = [(1, k) for k in range(1, n + 1)]
    else:
        return [(1, k, *oracle.rule_bounds(rule, label, size, m, n, k)) for k in range(1, n + 1)]
    found = []
    for first, last in spans:
        share = Fraction(rule.get("share", 0)).limit_denominator(10**6) * (last - first + 1)
        count = rule.get("count", math.ceil(share) if floor else math.floor(share))
        if floor and last <= n:
            found.append((first, last, count, math.inf))
        elif not floor and first <= n:
            found.append((first, min(last, n), 0, count))
    return found


def limits(groups, rules, n, rows=None, by_priority=True):
    """Every bound of rules written as dictionaries, on some catalogue rows."""
    merged, members = {}, {}
    for rule in rules:
        cells = _cells(groups, rule["attribute"])
        labels = [rule["label"]] if "label" in rule else set().union(*cells)
        cells = cells if rows is None else [cells[row] for row in rows]
        name = rule["attribute"]
        name = tuple(name) if isinstance(name, list) else name
        for label in labels:
            member = members[name, label] = np.array([label in cell for cell in cells], bool)
            for first, last, least, most in _spans_of(
                rule, label, int(member.sum()), len(cells), n
            ):
                key = rule.get("priority", 0) * by_priority, name, label, first, last
                old = merged.get(key, (0, math.inf))
                merged[key] = max(old[0], least), min(old[1], most)
    return [
        Limit(*key, *sides, members[key[1:3]])
        for key, sides in merged.items()
        if sides != (0, math.inf)
    ]


def priorities(rules):
    return sorted({rule.get("priority", 0) for rule in rules}, reverse=True)


def violation(orders, bounds, levels=(0,)):
    """The totals by priority of one order or many. A short one answers to later caps only."""
    orders = np.asarray(orders)
    totals = np.zeros((len(levels), *orders.shape[:-1]))
    by_position, placed = np.ascontiguousarray(np.moveaxis(orders, -1, 0)), {}
    for each in bounds:
        if id(each.member) not in placed:
            placed[id(each.member)] = each.member[by_position]
        count = placed[id(each.member)][each.first - 1 : each.last].sum(axis=0, dtype=np.int32)
        least = each.least if each.last <= orders.shape[-1] else 0
        missed = np.maximum(least - count, 0) + np.maximum(count - each.most, 0)
        totals[list(levels).index(each.priority)] += missed
    return np.moveaxis(totals, 0, -1)


def broken(order, bounds):
    """Each (attribute, label, first, last, count, bound) that a whole list breaks."""
    found = []
    for each in bounds:
        count = each.member[order[each.first - 1 : each.last]].sum()
        for bound, is_broken in ((each.least, count < each.least), (each.most, count > each.most)):
            found += [(*each[1:5], count, bound)] * bool(is_broken)
    return found


def pinned_orders(m, n, pinned):
    """All orders of n with the pins in place. A pin beyond the end is not used before it."""
    orders = oracle.arrangements(m, n)
    for position, item in enumerate(pinned):
        if item >= 0:
            keep = orders[:, position] == item if position < n else (orders != item).all(axis=1)
            orders = orders[keep]
    return orders


def least_broken(m, n, bounds, levels=(0,), pinned=()):
    """The least totals, highest priority first, and the orders that reach them."""
    orders = pinned_orders(m, n, pinned)
    totals = violation(orders, bounds, levels)
    least = tuple(totals[np.lexsort(totals.T[::-1])[0]].tolist())
    return least, orders[(totals == least).all(axis=1)]


def moved_up(pinned, length):
    """The pins of a list that ends early: as many as fit, each as near its place as it can be."""
    held = [(position, item) for position, item in enumerate(pinned) if item >= 0][:length]
    moved = [-1] * length
    for later, (position, item) in enumerate(reversed(held)):
        moved[min(position, length - 1 - later)] = item
    return moved


def end_floors(groups, rules, n, rows, end):
    """The floors by count on the whole list, as bounds on one that stops at `end`."""
    whole = [
        rule
        for rule in rules
        if rule["rule"] == "at_least"
        and "count" in rule
        and rule.get("top") is None
        and not {"between", "window"} & set(rule)
    ]
    return [each._replace(last=end) for each in limits(groups, whole, n, rows)]


def shortened(m, n, bounds, floors_at, levels, pinned, moves_pins):
    """The longest orders that keep the bounds, and of those the nearest to the floors."""
    for length in range(n - 1, -1, -1):
        for pins in [moved_up(pinned, length)] * moves_pins + [pinned]:
            least, orders = least_broken(m, length, bounds, levels, pins)
            if not any(least):
                totals = violation(orders, floors_at(length), levels)
                return orders[(totals == min(map(tuple, totals.tolist()))).all(axis=1)]


def first_failing_prefix(m, n, bounds, pinned=()):
    for k in range(1, n + 1):
        if any(least_broken(m, k, [each for each in bounds if each.last <= k], pinned=pinned)[0]):
            return k
    return None


def dcg_milp(scores, groups, rules, n, pinned=(), relax=False, seconds=np.inf):
    """Build the assignment program on the best n of each type. Returns a function that solves it
    for the least totals and the best DCG, or without `relax` for None if it is infeasible."""
    bounds, levels = limits(groups, rules, n), priorities(rules)
    member = np.array(list({each[1:3]: each.member for each in bounds}.values())).T
    pins = [item for item in pinned if item >= 0]
    others = np.setdiff1d(np.arange(len(scores)), pins)
    kept = others[oracle.shortlist(np.asarray(scores)[others], member[others], n)]
    kept = np.concatenate([pins, kept]).astype(int)
    values, m = oracle.metric_values("dcg", np.asarray(scores)[kept], n), len(kept)
    positions = np.arange(1, n + 1)
    counts = sparse.vstack(
        [
            sparse.kron(
                sparse.csr_array(each.member[kept][None] * 1.0),
                sparse.csr_array(
                    ((each.first <= positions) & (positions <= each.last))[None] * 1.0
                ),
            )
            for each in bounds
        ]
    )
    # Variables: placements, shortfalls, excesses.
    slack, cells = sparse.eye_array(len(bounds)), m * n
    matrix = sparse.block_array(
        [
            [sparse.kron(np.ones((1, m)), sparse.eye_array(n)), None, None],
            [sparse.kron(sparse.eye_array(m), np.ones((1, n))), None, None],
            [counts, slack, None],
            [counts, None, -slack],
        ]
    )
    free = np.full(len(bounds), np.inf)
    least = np.concatenate([np.ones(n), np.zeros(m), [each.least for each in bounds], -free])
    most = np.concatenate([np.ones(n + m), free, [each.most for each in bounds]])
    level = np.concatenate([np.full(cells, np.nan), [each.priority for each in bounds] * 2])
    fixed = np.zeros(len(level))
    fixed[[index * n + list(pinned).index(item) for index, item in enumerate(pins)]] = 1

    def solve():
        constraints, totals = [(matrix, least, most)], []

        def minimise(cost):
            result = milp(
                cost,
                integrality=np.isnan(level),
                bounds=(fixed, np.where(np.isnan(level), 1, np.inf if relax else 0)),
                constraints=constraints,
                options={"mip_rel_gap": 0, "time_limit": seconds},
            )
            if result.status not in (0, 2):
                raise TimeoutError(result.message)
            return result

        for priority in levels:
            totals.append(round(minimise(1.0 * (level == priority)).fun) if relax else 0)
            constraints += [(1.0 * (level == priority), 0, totals[-1])] * relax
        scaled = (values - values.min()) / (np.ptp(values) or 1) * 1e6
        result = minimise(np.concatenate([-scaled.ravel(), np.zeros(2 * len(bounds))]))
        if result.status == 2:
            return None
        return tuple(totals), oracle.value(result.x[:cells].reshape(m, n).argmax(axis=0), values)

    return solve
