"""Proving that exposure bounds cannot all hold, and saying which."""

import numpy as np

from .._errors import InfeasibleError
from .._kernels.arrays import Array, Floats, Integers
from .._kernels.boundary import Batch
from .._kernels.exposure.tolerances import BOUND_TOLERANCE, SUM_ROUNDING
from .._model.scores import is_candidate
from .._wording import shorten_list
from .ledger import Ledger, Quotas
from .passes import Passes, priced

_MOST_SUMS = 50_000
_MOST_TERMS = 16


def _small_sums(weights: Floats, wanted: float) -> Floats:
    """Every total that positions of these weights can give, up to some limit; the last is that."""
    sums = np.zeros(1)
    limit = 0.0
    while limit <= min(wanted, _MOST_TERMS * weights[0]) and len(sums) * len(weights) < _MOST_SUMS:
        limit += weights[0]
        sums = np.union1d(sums, sums[:, None] + weights)
        sums = sums[np.diff(sums, prepend=-np.inf) > SUM_ROUNDING * limit]
        sums = sums[sums <= (_MOST_TERMS + 2) * weights[0]]
    return sums[sums <= limit * (1 + SUM_ROUNDING)]


def tighten(quotas: Quotas, weights: Floats) -> Quotas:
    """Move each bound in to the nearest total that whole positions can give, if that is known."""
    weights = np.unique(weights[weights > 0])
    floor = quotas.floor * (1 - BOUND_TOLERANCE)
    cap = quotas.cap * (1 + BOUND_TOLERANCE)
    if len(weights) < 2:
        unit = weights.sum() or 1.0
        return Quotas(np.ceil(floor / unit) * unit, np.floor(cap / unit) * unit)
    sums = _small_sums(weights, max(floor.max(), cap.max(initial=0, where=cap < np.inf)))
    above = sums[np.searchsorted(sums[:-1], floor)]
    below = sums[np.searchsorted(sums, cap, "right") - 1]
    return Quotas(
        np.where(floor <= sums[-1], above, quotas.floor),
        np.where(cap < sums[-1], below, quotas.cap),
    )


class Prover:
    """Finds a weighting of the bounds that even the batch most in its favour falls short of.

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
            if column.items is None and column.codes.min(initial=0) >= 0:
                floor, cap = (side[self._ledger.spans[name]] for side in aim)
                spare = cap.sum() - self._total
                free = self._total - floor.sum()
                if 0 <= spare < np.inf and free >= 0:
                    floor[:] = np.maximum(floor, cap - spare)
                if free >= 0 and spare >= 0:
                    cap[:] = np.where(free < floor, np.minimum(cap, floor + free), cap)
        return aim

    def _names(self, groups: Integers) -> str:
        return shorten_list(
            "{}={!r}".format(*self._ledger.name(group)) for group in groups.tolist()
        )

    def _error(self, direction: Floats, reason: str) -> InfeasibleError:
        rules = []
        for rule in self._ledger.rules:
            floor, cap = self._ledger.quotas(self._total, [rule])
            if (((direction > 0) & (floor > 0)) | ((direction < 0) & (cap < np.inf))).any():
                rules.append(rule)
        return InfeasibleError(None, 0, tuple(rules), reason)

    def _explain(self, direction: Floats, most: float) -> InfeasibleError:
        """`most` is the best that any batch does by this weighting."""
        by_weight = np.argsort(-np.abs(direction), kind="stable")
        floors, caps = (by_weight[side * direction[by_weight] > 0] for side in (1, -1))
        need = self.stated.charge(direction)
        whole = ""
        is_one = np.count_nonzero(direction) == 1
        if most >= need - BOUND_TOLERANCE * abs(need):
            need = self.tight.charge(direction)
            whole = "in whole positions, "
        if np.isin(direction, (0, 1)).all():
            reason = (
                f"{whole}{self._names(floors)} must have exposure of at least {need:,.6g}"
                f"{'' if is_one else ' in all'}, and can get at most {max(most, 0) + 0:,.6g}"
            )
        elif np.isin(direction, (0, -1)).all():
            reason = (
                f"{whole}{self._names(caps)} may have exposure of at most {abs(need):,.6g}"
                f"{'' if is_one else ' in all'}, and cannot get less than {-most:,.6g}"
            )
        else:
            sides = {"floors": floors, "caps": caps}
            parts = (f"the {side} of {self._names(own)}" for side, own in sides.items() if len(own))
            reason = f"no lists can keep {' together with '.join(parts)}"
        return self._error(direction, reason)

    def _falls_short(self, direction: Floats, most: float) -> bool:
        pressed = np.where(direction < 0, self.tight.cap, self.tight.floor)
        slack = 2 * BOUND_TOLERANCE * np.abs(direction) @ pressed + SUM_ROUNDING * self._total
        return bool(most < direction @ pressed - slack)

    def plain_cause(self) -> InfeasibleError | None:
        """What the bounds alone show."""
        ledger = self._ledger
        (floor, cap) = self.tight
        for group in np.flatnonzero(floor > cap * (1 + 2 * BOUND_TOLERANCE))[:1]:
            least, most = (side[group] for side in self.stated)
            why = "no sum of position weights lies between" if least <= most else "they cross"
            own = np.arange(ledger.p) == group
            name = self._names(group[None])
            reason = f"{name} has a floor of {least:,.6g} and a cap of {most:,.6g}, and {why}"
            floored = self._error(own * 1, reason)
            capped = self._error(own * -1, reason)
            return InfeasibleError(None, 0, (*dict.fromkeys(floored.rules + capped.rules),), reason)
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

    def refute(self, direction: Floats) -> InfeasibleError | None:
        """Try one weighting, at the cost of ranking the batch."""
        is_bounded = np.where(direction > 0, self.tight.floor > 0, self.tight.cap < np.inf)
        direction = direction * is_bounded
        if not direction.any():
            return None
        direction = direction / np.abs(direction).max()
        prices = self._ledger.item_prices(direction)

        def prices_alone(_: slice, batch: Batch) -> Array:
            return priced(batch, np.where(is_candidate(batch.scores), 0, -np.inf), prices)

        most = float(self._passes.rank(prices_alone)[1].sum() + direction @ self._unscored)
        return self._explain(direction, most) if self._falls_short(direction, most) else None

    def search(self, prices: Floats, shortfall: Floats) -> InfeasibleError | None:
        """Try what a failed search points to, plainest first: the groups that stay short, and
        those whose prices have run away."""
        sizes = np.sort(np.abs(prices))[::-1]
        cut = sizes[np.argmax(sizes - np.append(sizes[1:], 0))]
        worst = np.arange(len(prices)) == np.argmax(np.abs(shortfall))
        signs = (
            np.sign(shortfall) * worst,
            np.sign(prices) * (np.abs(prices) >= cut),
            np.sign(shortfall),
        )
        tried: list[Array] = []
        for direction in (*signs, shortfall, prices):
            if not any(np.array_equal(direction, other) for other in tried):
                tried.append(direction)
                if error := self.refute(direction):
                    return error
        return None
