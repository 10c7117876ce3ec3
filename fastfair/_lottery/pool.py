"""Who may be drawn and under which quotas, in a form that no name or order of rules affects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._kernels.arrays import Bools, Floats, Int64s, Integers

Matrix = Any  # a SciPy sparse array


def scrambled(numbers: Integers) -> NDArray[np.uint64]:
    """A different hash for each number, by SplitMix64. NumPy's generators may change."""
    code = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    code = (code ^ code >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    code = (code ^ code >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return code ^ code >> np.uint64(31)


def fixed_lots(count: int, salt: int = 0) -> Floats:
    """Numbers from 0 to 1 that look random, and are the same everywhere."""
    return (scrambled(np.arange(count) + (salt << 32)) >> np.uint64(11)) / 2**53


@dataclass(frozen=True)
class VolunteerPool:
    """People of one type are in the same groups and have the same weight.

    Attributes:
        rows: By person, their row in the caller's table.
        member: (people, groups), of 0 and 1. Only groups whose quota can bind are here.
        low, high: By group, its quota.
        n: The size of a panel.
        type_of: By person. Types are sorted by their groups, the largest group first.
        weights: By type.
    """

    rows: Int64s
    member: Matrix
    low: Int64s
    high: Int64s
    n: int
    type_of: Int64s
    weights: Floats

    @classmethod
    def of(
        cls, rows: Int64s, member: Matrix, low: Int64s, high: Int64s, n: int, weights: Floats
    ) -> "VolunteerPool":
        """The pool of some rows, in an order that alone decides what is left to chance.

        `member` and `weights` are by row, for the whole table.
        """
        codes = np.sort(scrambled(np.arange(len(rows))))
        rows = rows[scrambled(np.arange(len(rows))).argsort()]
        member = member[rows]
        sizes = member.sum(axis=0)
        high = np.minimum(high, np.minimum(sizes, n))
        binding = np.flatnonzero((low > 0) | (high < np.minimum(sizes, n)))
        # Groups are told apart by who is in them, since labels sort differently as text.
        marks = member.T @ (codes >> np.uint64(32)).astype(np.int64)
        keys = np.array([high, low, marks, -sizes])[:, binding]
        groups = binding[np.lexsort(keys)]
        member = member[:, groups].sorted_indices()
        type_of, examples = _sort_into_types(member, weights[rows])
        return cls(rows, member, low[groups], high[groups], n, type_of, weights[rows][examples])

    @cached_property
    def sizes(self) -> Int64s:
        """By type, how many people it has."""
        return np.bincount(self.type_of)

    @cached_property
    def by_type(self) -> Int64s:
        """The people, sorted by type."""
        return self.type_of.argsort(kind="stable")

    @cached_property
    def type_member(self) -> Matrix:
        """(types, groups), of 0 and 1."""
        return self.member[self.by_type[self.sizes.cumsum() - 1]]

    def counts(self, panels: Integers) -> Matrix:
        """(panels, groups): how many of each group are on each panel."""
        return tally(panels, len(self.rows)) @ self.member

    def seats(self, panels: Integers) -> Int64s:
        """By person, how many of the panels hold them."""
        return np.bincount(panels.ravel(), minlength=len(self.rows))

    def are_valid(self, panels: Integers) -> Bools:
        """By panel, whether it holds no one twice and keeps every quota."""
        counts = self.counts(panels).toarray()
        are_distinct = np.diff(np.sort(panels)).all(axis=1)
        return are_distinct & ((self.low <= counts) & (counts <= self.high)).all(axis=1)

    def people_for(self, panels: Integers) -> Int64s:
        """Panels of people from panels of types. Those of a type take its seats in turn."""
        types = panels.ravel()
        order = types.argsort(kind="stable")
        types = types[order]
        turn = np.arange(len(types)) - types.searchsorted(types)
        first = self.sizes.cumsum() - self.sizes
        people = np.empty(len(types), np.int64)
        people[order] = self.by_type[first[types] + turn % self.sizes[types]]
        return people.reshape(panels.shape)


def tally(panels: Integers, width: int) -> Matrix:
    """(panels, width): how often each number occurs in each panel."""
    count, n = panels.shape
    cells = np.ones(panels.size, np.int32), panels.flatten(), np.arange(count + 1) * n
    matrix = sparse.csr_array(cells, (count, width))
    matrix.sum_duplicates()
    return matrix


def _sort_into_types(member: Matrix, weights: Floats) -> tuple[Int64s, Int64s]:
    """Each person's type, and an example of each type."""
    lengths = np.diff(member.indptr)
    padded = np.full((len(weights), lengths.max(initial=0)), member.shape[1])
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = member.indices
    order = np.lexsort([weights, *padded.T[::-1]])
    is_new = np.diff(padded[order], axis=0).any(axis=1) | (np.diff(weights[order]) != 0)
    is_new = np.append(True, is_new)
    type_of = np.empty(len(order), np.int64)
    type_of[order] = is_new.cumsum() - 1
    return type_of, order[is_new]
