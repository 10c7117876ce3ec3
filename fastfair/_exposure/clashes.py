"""Proving that exposure bounds cannot all hold, and saying which.

A *direction* weighs each group's bound: its floor if positive, and its cap if negative. If even the
batch that does best by a direction falls short of the bounds, weighed so, no batch keeps them all.
"""

import numpy as np

from .._errors import InfeasibleError
from .._kernels.arrays import Floats, Integers
from .._kernels.boundary import Batch
from .._kernels.exposure.tolerances import BOUND_TOLERANCE, SUM_ROUNDING
from .._model.rules import Rule
from .._model.scores import is_candidate
from .._wording import shorten_list
from .ledger import Ledger, Quotas
from .passes import Passes, priced

# Totals are listed up to so many lightest positions, or until there are so many of them.
_MOST_TERMS = 16
_MOST_SUMS = 50_000


def _small_sums(weights: Floats, wanted: float) -> Floats:
    """Every total that positions of these weights can give, up to some limit; the last is that."""
    lightest = weights[0]
    wanted = min(wanted, _MOST_TERMS * lightest)
    sums = np.zeros(1)
    limit = 0.0  # every total up to this is listed
    while limit <= wanted and len(sums) * len(weights) < _MOST_SUMS:
        limit += lightest
        sums = np.union1d(sums, sums[:, None] + weights)
        is_distinct = np.diff(sums, prepend=-np.inf) > SUM_ROUNDING * limit
        sums = sums[is_distinct & (sums <= (_MOST_TERMS + 2) * lightest)]
    return sums[sums <= limit * (1 + SUM_ROUNDING)]


def tighten(quotas: Quotas, weights: Floats) -> Quotas:
    """Move each bound in to the nearest total that whole positions can give, if that is known."""
    weights = np.unique(weights[weights > 0])
    floor = quotas.floor * (1 - BOUND_TOLERANCE)
    cap = quotas.cap * (1 + BOUND_TOLERANCE)
    if len(weights) < 2:
        unit = weights.sum() or 1.0
        return Quotas(np.ceil(floor / unit) * unit, np.floor(cap / unit) * unit)
    greatest_bound = max(floor.max(), cap.max(initial=0, where=cap < np.inf))
    sums = _small_sums(weights, greatest_bound)
    above = sums[np.searchsorted(sums[:-1], floor)]
    below = sums[np.searchsorted(sums, cap, "right") - 1]
    return Quotas(
        np.where(floor <= sums[-1], above, quotas.floor),
        np.where(cap < sums[-1], below, quotas.cap),
    )


class Prover:
    """Looks for a direction that proves a clash.

    `unscored` is the exposure that pins with no score give each group, which prices do not see.
    """

    def __init__(self, passes: Passes, ledger: Ledger, stated: Quotas, unscored: Floats) -> None:
        self._passes = passes
        self._ledger = ledger
        self._unscored = unscored
        self._total = float(passes.weights.sum())
        self.stated = stated
        self.tight = tighten(stated, passes.weights)
        self.aim = self._aim()

    def _aim(self) -> Quotas:
        """The tight bounds; but where those cross, the range between the stated ones.

        Where every item has one label, caps that leave little to spare imply floors, and floors
        caps. Without those, all prices would have to move to favour a few groups.
        """
        crosses = self.tight.floor > self.tight.cap
        aim = Quotas(*np.where(crosses, np.sort(self.stated, axis=0), self.tight))
        for name, column in self._ledger.columns.items():
            has_one_label_each = column.items is None and column.codes.min(initial=0) >= 0
            if not has_one_label_each:
                continue
            floor = aim.floor[self._ledger.spans[name]]
            cap = aim.cap[self._ledger.spans[name]]
            spare = cap.sum() - self._total  # room under the caps that must go unused
            free = self._total - floor.sum()  # exposure that no floor claims
            if spare < 0 or free < 0:
                continue
            if spare < np.inf:
                floor[:] = np.maximum(floor, cap - spare)
            cap[:] = np.where(free < floor, np.minimum(cap, floor + free), cap)
        return aim

    def _names(self, groups: Integers) -> str:
        names = map(self._ledger.name, groups.tolist())
        return shorten_list(f"{attribute}={label!r}" for attribute, label in names)

    def _rules_behind(self, direction: Floats) -> tuple[Rule, ...]:
        rules = []
        for rule in self._ledger.rules:
            floor, cap = self._ledger.quotas(self._total, [rule])
            has_floor_in_it = ((direction > 0) & (floor > 0)).any()
            has_cap_in_it = ((direction < 0) & (cap < np.inf)).any()
            if has_floor_in_it or has_cap_in_it:
                rules.append(rule)
        return tuple(rules)

    def _explain(self, direction: Floats, most: float) -> InfeasibleError:
        """`most` is the best that any batch does by this direction."""
        by_weight = np.argsort(-np.abs(direction), kind="stable")
        floors = by_weight[direction[by_weight] > 0]
        caps = by_weight[direction[by_weight] < 0]
        in_all = "" if np.count_nonzero(direction) == 1 else " in all"
        need = self.stated.charge(direction)
        whole = ""
        if most >= need - BOUND_TOLERANCE * abs(need):
            need = self.tight.charge(direction)
            whole = "in whole positions, "

        if np.isin(direction, (0, 1)).all():
            most = max(0.0, most)
            reason = (
                f"{whole}{self._names(floors)} must have exposure of at least {need:,.6g}"
                f"{in_all}, and can get at most {most:,.6g}"
            )
        elif np.isin(direction, (0, -1)).all():
            reason = (
                f"{whole}{self._names(caps)} may have exposure of at most {abs(need):,.6g}"
                f"{in_all}, and cannot get less than {-most:,.6g}"
            )
        else:
            parts = []
            if len(floors):
                parts.append(f"the floors of {self._names(floors)}")
            if len(caps):
                parts.append(f"the caps of {self._names(caps)}")
            reason = f"no lists can keep {' together with '.join(parts)}"
        return InfeasibleError(None, 0, self._rules_behind(direction), reason)

    def _explain_crossing(self, group: int) -> InfeasibleError:
        floor = self.stated.floor[group]
        cap = self.stated.cap[group]
        why = "no sum of position weights lies between" if floor <= cap else "they cross"
        name = self._names(np.array([group]))
        reason = f"{name} has a floor of {floor:,.6g} and a cap of {cap:,.6g}, and {why}"
        direction = np.zeros(self._ledger.p)
        direction[group] = 1
        rules = self._rules_behind(direction) + self._rules_behind(-direction)
        return InfeasibleError(None, 0, tuple(dict.fromkeys(rules)), reason)

    def _falls_short(self, direction: Floats, most: float) -> bool:
        pressed = np.where(direction < 0, self.tight.cap, self.tight.floor)
        slack = 2 * BOUND_TOLERANCE * np.abs(direction) @ pressed + SUM_ROUNDING * self._total
        return bool(most < direction @ pressed - slack)

    def plain_cause(self) -> InfeasibleError | None:
        """What the bounds alone show: a floor over its cap, or too much on one attribute."""
        ledger = self._ledger
        floor, cap = self.tight
        crosses = floor > cap * (1 + 2 * BOUND_TOLERANCE)
        if crosses.any():
            return self._explain_crossing(int(crosses.argmax()))
        for span in ledger.spans.values():
            for sign, is_bounded in ((1, floor > 0), (-1, cap < np.inf)):
                direction = np.zeros(ledger.p)
                direction[span] = sign * is_bounded[span]
                most = ledger.item_prices(direction).max() * self._total
                if self._falls_short(direction, most):
                    return self._explain(direction, most)
        return None

    def from_nearest(self, shortfall: Floats) -> InfeasibleError:
        """Where it is proved that no lists miss their bounds by less than these."""
        names = self._names(np.flatnonzero(shortfall))
        reason = f"no lists keep every bound in whole positions; the nearest miss those of {names}"
        return InfeasibleError(None, 0, tuple(self._ledger.rules), reason)

    def from_duals(self, direction: Floats, missed: float) -> InfeasibleError:
        """Where a linear program shows that all lists fall this far short in this direction."""
        direction = self._bounded_part(direction)
        largest = np.abs(direction).max()
        most = self.tight.charge(direction) - missed
        return self._explain(direction / largest, most / largest)

    def _bounded_part(self, direction: Floats) -> Floats:
        return direction * np.where(direction > 0, self.tight.floor > 0, self.tight.cap < np.inf)

    def refute(self, direction: Floats) -> InfeasibleError | None:
        """Try one direction, at the cost of ranking the batch."""
        direction = self._bounded_part(direction)
        if not direction.any():
            return None
        direction = direction / np.abs(direction).max()
        prices = self._ledger.item_prices(direction)

        def prices_alone(_: slice, batch: Batch) -> Floats:
            return priced(batch, np.where(is_candidate(batch.scores), 0, -np.inf), prices)

        _, bounds = self._passes.rank(prices_alone)
        most = float(bounds.sum() + direction @ self._unscored)
        return self._explain(direction, most) if self._falls_short(direction, most) else None

    def search(self, prices: Floats, shortfall: Floats) -> InfeasibleError | None:
        """Try the directions that a failed search points to, plainest first."""
        is_worst = np.arange(len(prices)) == np.argmax(np.abs(shortfall))
        # The prices that have run away are those above the widest step between their sizes.
        sizes = np.sort(np.abs(prices))[::-1]
        steps = sizes - np.append(sizes[1:], 0)
        has_run_away = np.abs(prices) >= sizes[np.argmax(steps)]
        directions = (
            np.sign(shortfall) * is_worst,
            np.sign(prices) * has_run_away,
            np.sign(shortfall),
            shortfall,
            prices,
        )
        tried: list[Floats] = []
        for direction in directions:
            if not any(np.array_equal(direction, other) for other in tried):
                tried.append(direction)
                if error := self.refute(direction):
                    return error
        return None
