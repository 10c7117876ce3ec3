"""What rules are made of. A clause gives one side of one group's bounds, for any list length."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Int64s, Integers
from .._kernels.boundary import LOWER, UNBOUNDED, UPPER
from .fa_ir import minimum_counts


def share_of(prefixes: Integers, share: Fraction, round_up: bool) -> Int64s:
    """share · k for each k, rounded exactly."""
    largest = max(share.numerator * int(prefixes.max(initial=1)), share.denominator)
    products = prefixes.astype(np.int64 if largest < 2**63 else object) * share.numerator
    counts = -(-products // share.denominator) if round_up else products // share.denominator
    return np.minimum(counts, UNBOUNDED).astype(np.int64)


class Span(NamedTuple):
    """Where the spans of a clause start. One span ends at each position."""

    window: int = 0  # their width, if they slide
    origin: int = 0  # or else how many positions lie before them


PREFIXES = Span()
END = UNBOUNDED  # as a top: the whole list, however long


def span_starts(window: Integers | int, origin: Integers | int, lasts: Integers | int) -> Integers:
    """How many positions lie before the spans that end at `lasts`. The arguments broadcast."""
    return np.where(window, np.maximum(lasts - window, 0), np.minimum(origin, lasts))


def span_name(first: int, last: int) -> str:
    if first == 1:
        return f"the top {last}"
    return f"position {last}" if first == last else f"positions {first} to {last}"


@dataclass(frozen=True)
class Clause:
    side: int  # LOWER or UPPER

    @property
    def span(self) -> Span:
        return PREFIXES

    def table(self, length: int) -> Integers:
        """The bound on the span that ends at each position: 0 or UNBOUNDED where there is none."""
        raise NotImplementedError

    def _blank(self, length: int) -> Integers:
        return np.full(length, 0 if self.side == LOWER else UNBOUNDED)

    def end_floor(self, length: int) -> int:
        """The floor on a list meant to be this long, wherever it in fact ends."""
        return 0

    @property
    def is_idle(self) -> bool:
        """Whether it bounds nothing, so that it makes no group and rules out no method."""
        return False

    def check_fits(self, n: int) -> None:
        """Refuse an n that the clause was not written for."""


def _check_tops(tops: tuple[int, ...], n: int) -> None:
    if max(tops, default=0) > n and tops != (END,):
        raise ValueError(f"top={max(tops)} is above n={n}; lower the top or raise n")


@dataclass(frozen=True)
class EveryPrefix(Clause):
    """A share of every prefix, rounded in the ranking's favour."""

    share: Fraction

    def table(self, length: int) -> Integers:
        return share_of(np.arange(1, length + 1), self.share, round_up=self.side == UPPER)


@dataclass(frozen=True)
class SomePrefixes(Clause):
    """A share of these prefixes, rounded in the ranking's favour."""

    share: Fraction
    tops: tuple[int, ...]

    def table(self, length: int) -> Integers:
        table = self._blank(length + 1)
        tops = np.minimum(self.tops, length)
        table[tops] = share_of(tops, self.share, round_up=self.side == UPPER)
        return table[1:]

    def check_fits(self, n: int) -> None:
        _check_tops(self.tops, n)


@dataclass(frozen=True)
class Quota(Clause):
    """A count, or a share taken literally."""

    amount: int | Fraction
    is_share: bool = field(init=False)  # or a share of 1 would equal a count of 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_share", not isinstance(self.amount, int))

    def _literal(self, widths: Integers) -> Integers | int:
        """The bound on spans this wide. A share is rounded so that it truly holds."""
        if isinstance(self.amount, int):
            return min(self.amount, UNBOUNDED)
        return share_of(widths, self.amount, round_up=self.side == LOWER)


@dataclass(frozen=True)
class Checkpoints(Quota):
    """A quota at some prefixes; with none, of the whole list."""

    tops: tuple[int, ...]

    def table(self, length: int) -> Integers:
        table = self._blank(length + 1)
        tops = np.array([min(top, length) for top in self.tops or [length]])
        table[tops] = self._literal(tops)
        return table[1:]

    def end_floor(self, length: int) -> int:
        is_whole = not self.tops or length == 0
        is_floor = self.side == LOWER and not self.is_share
        return int(self.amount) if is_whole and is_floor else 0

    def check_fits(self, n: int) -> None:
        _check_tops(self.tops, n)


@dataclass(frozen=True)
class AllTops(Quota):
    """A quota at every prefix."""

    def table(self, length: int) -> Integers:
        return np.full(length, self._literal(np.arange(1, length + 1)))


@dataclass(frozen=True)
class Stretch(Quota):
    """A quota in `width` positions: those past `origin`, or any.

    On a list too short for them, a cap holds on the part that exists and a floor is dropped.
    """

    width: int
    origin: int | None

    @property
    def span(self) -> Span:
        return Span(window=self.width) if self.origin is None else Span(origin=self.origin)

    @property
    def _last(self) -> int:
        return self.span.origin + self.width

    def table(self, length: int) -> Integers:
        table = self._blank(length)
        bound = self._literal(np.array([self.width]))
        if self._last <= length:
            stop = length if self.origin is None else self._last  # a window slides to the end
            table[self._last - 1 : stop] = bound
        elif self.side == UPPER and self.span.origin < length:
            table[-1:] = bound
        return table

    def check_fits(self, n: int) -> None:
        if self._last > n:
            span = "the window is wider than" if self.origin is None else "the span ends past"
            raise ValueError(f"{span} n={n}; shorten it or raise n")


@dataclass(frozen=True)
class FaIr(Clause):
    share: float
    alpha: float
    adjust: bool

    def table(self, length: int) -> Integers:
        return minimum_counts(length, self.share, self.alpha, self.adjust)


@dataclass(frozen=True)
class GivenTable(Clause):
    counts: bytes  # of int32, which hash and compare faster than a long tuple

    @property
    def _length(self) -> int:
        return len(self.counts) // np.dtype(np.int32).itemsize

    def table(self, length: int) -> Integers:
        if self._length < length:
            self.check_fits(length)
        return np.frombuffer(self.counts, np.int32, length)

    @property
    def is_idle(self) -> bool:
        counts = np.frombuffer(self.counts, np.int32)
        binds = counts > 0 if self.side == LOWER else counts <= np.arange(len(counts))
        return not np.count_nonzero(binds)

    def check_fits(self, n: int) -> None:
        if self._length != n:
            raise ValueError(
                f"a table of bounds has {self._length} entries, but n is {n}; give one per position"
            )


@dataclass(frozen=True)
class QueryShare(Clause):
    """The group's share of a query's candidates, or its target in that query, times a factor."""

    factor: Fraction
    tops: tuple[int, ...] = ()  # the prefixes that it bounds; with none, all

    def table(self, length: int) -> Integers:
        return self._blank(length)

    def check_fits(self, n: int) -> None:
        _check_tops(self.tops, n)

    def given(self, share: Fraction) -> Clause:
        """The clause for a group whose share is known."""
        if self.tops:
            return SomePrefixes(self.side, share * self.factor, self.tops)
        return EveryPrefix(self.side, share * self.factor)
