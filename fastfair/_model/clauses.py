"""What rules are made of. A clause gives one side of one group's bounds, for any list length."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._kernels.boundary import LOWER, UNBOUNDED, UPPER, Array
from .fa_ir import minimum_counts


def share_of(prefixes: Array, share: Fraction, round_up: bool) -> Array:
    """share · k for each k, rounded exactly."""
    largest = max(share.numerator * int(prefixes.max(initial=1)), share.denominator)
    products = prefixes.astype(np.int64 if largest < 2**63 else object) * share.numerator
    counts = -(-products // share.denominator) if round_up else products // share.denominator
    return np.minimum(counts, UNBOUNDED).astype(np.int64)


@dataclass(frozen=True)
class Clause:
    side: int  # LOWER or UPPER

    def table(self, length: int) -> Array:
        """The bound at prefixes 1 to `length`: 0 or UNBOUNDED where the clause says nothing."""
        raise NotImplementedError

    @property
    def is_idle(self) -> bool:
        """Whether it bounds nothing, so that it makes no group and rules out no method."""
        return False

    def check_fits(self, n: int) -> None:
        """Refuse an n that the clause was not written for."""


@dataclass(frozen=True)
class EveryPrefix(Clause):
    """A share of every prefix, rounded in the ranking's favour."""

    share: Fraction

    def table(self, length: int) -> Array:
        return share_of(np.arange(1, length + 1), self.share, round_up=self.side == UPPER)


@dataclass(frozen=True)
class Checkpoints(Clause):
    """A count, or a share taken literally, at some prefixes; with none, of the whole list."""

    amount: int | Fraction
    tops: tuple[int, ...]

    def table(self, length: int) -> Array:
        table = np.full(length + 1, 0 if self.side == LOWER else UNBOUNDED)
        tops = np.array([min(top, length) for top in self.tops or [length]])
        if isinstance(self.amount, Fraction):
            table[tops] = share_of(tops, self.amount, round_up=self.side == LOWER)
        else:
            table[tops] = min(self.amount, UNBOUNDED)
        return table[1:]

    def check_fits(self, n: int) -> None:
        if max(self.tops, default=0) > n:
            raise ValueError(f"top={max(self.tops)} is above n={n}; lower the top or raise n")


@dataclass(frozen=True)
class FaIr(Clause):
    share: float
    alpha: float
    adjust: bool

    def table(self, length: int) -> Array:
        return minimum_counts(length, self.share, self.alpha, self.adjust)


@dataclass(frozen=True)
class Table(Clause):
    counts: bytes  # of int32, which hash and compare faster than a long tuple

    def table(self, length: int) -> Array:
        if len(self.counts) // 4 < length:
            self.check_fits(length)
        return np.frombuffer(self.counts, np.int32, length)

    @property
    def is_idle(self) -> bool:
        counts = np.frombuffer(self.counts, np.int32)
        return bool((counts == 0 if self.side == LOWER else counts > np.arange(len(counts))).all())

    def check_fits(self, n: int) -> None:
        if len(self.counts) // 4 != n:
            raise ValueError(
                f"a table of bounds has {len(self.counts) // 4} entries, but n is {n}; "
                "give one per position"
            )


@dataclass(frozen=True)
class QueryShare(Clause):
    """The group's share of the query's candidates, times a factor. Kernels work it out."""

    factor: Fraction

    def table(self, length: int) -> Array:
        return np.full(length, 0 if self.side == LOWER else UNBOUNDED)
