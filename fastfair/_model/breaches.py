"""All that a ranking breaks: its bounds on counts, and those on sums."""

from functools import cached_property

from .._kernels.arrays import Int64s
from .._results import Violation
from . import violations


class Breaches(violations.Breaches):
    @cached_property
    def _of_sums(self) -> list[tuple[Violation, int]]:
        """Each broken `total` or `distinct`, and its size. A cost is no count, so a total has 1."""
        order = self._order
        return [
            (broken, int(abs(broken.count - broken.bound)) if of_sum.is_distinct else 1)
            for of_sum in self._rulebook.sums
            for broken in of_sum.broken(order, of_sum.sides(len(order), self._length))
        ]

    @cached_property
    def _tally(self) -> tuple[Int64s, int]:
        by_last, total = super()._tally
        for broken, size in self._of_sums:
            by_last[broken.prefix] += 1
            total += size
        return by_last, total

    def _up_to(self, end: int) -> tuple[Violation, ...]:
        found = super()._up_to(end)
        if not self._of_sums:
            return found
        of_sums = [broken for broken, _ in self._of_sums if broken.prefix <= end]
        return tuple(sorted([*found, *of_sums], key=lambda broken: broken.prefix))
