"""Reference answers for sums, distinct labels and a free length. Nothing here imports the package.

Rules are dictionaries, as in `span_oracle`. Every list is tried, and sums are exact fractions.
"""

import itertools
from fractions import Fraction

import numpy as np

from tests import span_oracle


def is_sum(rule):
    return rule["rule"] in ("total", "distinct")


def exact(number):
    """The number that was meant: 0.1 is a tenth."""
    return Fraction(str(number))


class Case:
    """One query of the whole catalogue. A score of -inf is for a pin that has none."""

    def __init__(self, scores, groups, rules, weights, pinned=()):
        self.scores = [score if score > -np.inf else 0 for score in scores]
        self.groups = groups
        self.counts = [rule for rule in rules if not is_sum(rule)]
        self.sums = [rule for rule in rules if is_sum(rule)]
        self.levels = span_oracle.priorities(rules)
        self.weights = weights
        self.pinned = list(pinned)
        self.m = len(scores)

    def value(self, order, weights=None):
        weights = self.weights if weights is None else weights
        return sum(self.scores[item] * weight for item, weight in zip(order, weights, strict=False))

    def _amounts(self, rule, items):
        """By label, the sum over some items."""
        if rule["rule"] == "distinct":
            cells = span_oracle._cells(self.groups, rule["attribute"])
            return {None: len(set().union(*(cells[item] for item in items)))}
        column = self.groups[rule["column"]]
        if "per" not in rule:
            return {None: sum(exact(column[item]) for item in items)}
        cells = span_oracle._cells(self.groups, rule["per"])
        return {
            label: sum(exact(column[item]) for item in items if label in cells[item])
            for label in set().union(*cells)
        }

    def broken(self, rule, order, n):
        """Each (label, prefix, sum, bound) that a list breaks. It was meant to have n items."""
        end = len(order)
        tops = {min(top, n) for top in np.atleast_1d(rule.get("top", end)).tolist()}
        found = set()
        for top in tops:
            for label, amount in self._amounts(rule, order[:top]).items():
                if top <= end and "at_least" in rule and amount < exact(rule["at_least"]):
                    found.add((label, top, amount, exact(rule["at_least"])))
                if "at_most" in rule and amount > exact(rule["at_most"]):
                    found.add((label, min(top, end), amount, exact(rule["at_most"])))
        return found

    def _misses(self, orders, limits, sum_miss):
        """For each order: by priority, each sum's miss in turn, and then that of the counts."""
        totals = span_oracle.violation(orders, limits, self.levels).tolist()
        for order, by_level in zip(orders.tolist(), totals, strict=True):
            misses = []
            for level, count in zip(self.levels, by_level, strict=True):
                rules = [rule for rule in self.sums if rule.get("priority", 0) == level]
                misses += [*(sum_miss(rule, order) for rule in rules), count]
            yield tuple(misses)

    def _miss(self, rule, order, n):
        return sum(abs(amount - bound) for *_, amount, bound in self.broken(rule, order, n))

    def least_broken(self, n, pinned=None):
        """The least misses of a list of n, and the lists that have them."""
        orders = span_oracle.pinned_orders(self.m, n, self.pinned if pinned is None else pinned)
        limits = span_oracle.limits(self.groups, self.counts, n)
        misses = list(self._misses(orders, limits, lambda rule, order: self._miss(rule, order, n)))
        least = min(misses)
        return least, [o for o, miss in zip(orders.tolist(), misses, strict=True) if miss == least]

    def valid(self, n):
        if n == 0:
            floors = [r for r in self.counts if r["rule"] == "at_least" and r.get("count")]
            on_tops = [r for r in floors if not {"window", "between"} & set(r)]
            has_floor = any(rule.get("top") != "all" for rule in on_tops)
            return [] if has_floor or any(self.broken(r, [], 0) for r in self.sums) else [[]]
        least, orders = self.least_broken(n)
        return [] if any(least) else orders

    def shortened(self, n, moves_pins):
        """The longest lists that keep their bounds, and of those the nearest to the end floors."""
        limits = span_oracle.limits(self.groups, self.counts, n)

        def split(rule, order, of_end_floors):
            return sum(
                abs(amount - bound)
                for *_, amount, bound in self.broken(rule, order, n)
                if ("top" not in rule and amount < bound) == of_end_floors
            )

        for end, moves in itertools.product(range(n - 1, 0, -1), [True] * moves_pins + [False]):
            pins = span_oracle.moved_up(self.pinned, end) if moves else self.pinned
            orders = span_oracle.pinned_orders(self.m, end, pins)
            firm = self._misses(orders, limits, lambda rule, order: split(rule, order, False))
            orders = orders[np.array([not any(misses) for misses in firm], bool)]
            if len(orders):
                floors = span_oracle.end_floors(self.groups, self.counts, n, None, end)
                soft = list(self._misses(orders, floors, lambda rule, o: split(rule, o, True)))
                return [
                    o for o, miss in zip(orders.tolist(), soft, strict=True) if miss == min(soft)
                ]
        return [[]]

    def best(self, orders):
        """The most valuable of some lists, and of those the shortest."""
        values = [self.value(order) for order in orders]
        near = max(values) - 1e-9 - 4e-16 * max(map(abs, values))
        tied = [order for order, value in zip(orders, values, strict=True) if value >= near]
        return [order for order in tied if len(order) == min(map(len, tied))]
