"""All that a ranking breaks: its bounds on counts, and those on sums."""

from functools import cached_property

from .._kernels.arrays import Int64s
from .._results import Violation
from .._wording import joined
from . import violations
from .sums import BoundSum


class Breaches(violations.Breaches):
    @cached_property
    def _of_sums(self) -> list[tuple[Violation, BoundSum]]:
        """Each bound on a `total` or a `distinct` that is broken."""
        order = self._order
        return [
            (broken, of_sum)
            for of_sum in self._rulebook.sums
            for broken in of_sum.broken(order, of_sum.sides(len(order), self._length))
        ]

    @cached_property
    def _tally(self) -> tuple[Int64s, int]:
        by_last, total = super()._tally
        for broken, of_sum in self._of_sums:
            by_last[broken.prefix] += 1
            # A cost is never added to a count, so a total that is missed counts once.
            total += int(abs(broken.count - broken.bound)) if of_sum.is_distinct else 1
        return by_last, total

    def _up_to(self, end: int) -> tuple[Violation, ...]:
        found = super()._up_to(end)
        if not self._of_sums:
            return found
        of_sums = [broken for broken, _ in self._of_sums if broken.prefix <= end]
        return tuple(sorted([*found, *of_sums], key=lambda broken: broken.prefix))

    @property
    def sum_misses(self) -> list[float]:
        """By how much each `total` or `distinct` is missed."""
        return [
            sum(abs(broken.count - broken.bound) for broken, its in self._of_sums if its is of_sum)
            for of_sum in self._rulebook.sums
        ]

    @cached_property
    def _sum_of(self) -> dict[int, BoundSum]:
        """By identity, since a group's breach may have the same figures."""
        return {id(broken): of_sum for broken, of_sum in self._of_sums}

    def name_of(self, broken: Violation, sign: str = " = ") -> str:
        """What one of these breaches bounds: a group, a total, or a number of labels."""
        if of_sum := self._sum_of.get(id(broken)):
            return of_sum.name(broken.label, sign)
        return f"{joined(broken.attribute)}{sign}{joined(broken.label)}"
