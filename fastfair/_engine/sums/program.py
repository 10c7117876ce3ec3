"""A problem on some of its items as a mixed-integer program, with rows of small whole numbers.

HiGHS holds a row only to about 1e-6 of its coefficients, so it never sees an amount itself.
Amounts are scaled and rounded down to whole numbers, which can only let more lists through. A rough
program keeps their leading 20 bits. An exact one writes them in base 4,096, with a row for each
digit and a whole number to carry between the rows, as in long addition.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.arrays import Array, Floats, Int64s, Integers
from ..._kernels.boundary import UPPER
from ..._kernels.tolerances import SUM_TOLERANCE
from ..._model.factors import ranges
from .problem import Block, SumProblem

_ROUGH_BITS = 20
_DIGIT_BITS = 12  # so that 1e-6 of each of 200 terms is still less than 1
_BASE = 2**_DIGIT_BITS
_FIRM_BITS = 60  # to which a fraction is kept in a row that must hold
_SOFT_BITS = 48  # and in one whose miss is measured
_MISS_RESOLUTION = 1e-9  # of the largest amount: misses with fractions are least to within this
MOST_ENTRIES = 6_000_000


class TooLarge(Exception):
    """The program would have more than `MOST_ENTRIES`."""


class WholeScale(NamedTuple):
    """How a block's amounts become whole numbers: in units of 2 ** exponent."""

    exponent: int
    is_whole: bool  # if so, nothing is rounded
    resolution: float  # the least difference between two misses that counts

    def units(self, amount: float) -> int:
        return math.floor(Fraction(amount) / Fraction(2) ** self.exponent)


def slot_edges(problem: SumProblem, blocks: list[Block]) -> Int64s:
    """A *slot* is a run of positions that no rule, weight or pin tells apart."""
    pinned = np.flatnonzero(problem.pins >= 0)
    falls = np.flatnonzero(np.diff(problem.query.weights[: problem.most])) + 1
    edges = [np.array([0, problem.most]), pinned, pinned + 1, falls]
    for block in blocks:
        changes = (block.bound[:, 1:] != block.bound[:, :-1]).any(axis=0)
        edges += [block.start, block.stop, problem.least + np.flatnonzero(changes)]
    return np.unique(np.concatenate(edges))


class _Model:
    """Variables and rows as they are added. Every variable is a whole number."""

    def __init__(self) -> None:
        self.lowest: list[Floats] = []
        self.highest: list[Floats] = []
        self.columns = 0
        self._entries: list[tuple[Array, ...]] = []
        self._most: list[Floats] = []
        self._rows = 0

    def variables(self, count: int, lowest: Any, highest: Any) -> Int64s:
        self.lowest.append(np.full(count, lowest, np.float64))
        self.highest.append(np.full(count, highest, np.float64))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def require(self, most: Any, *terms: tuple[Any, Any, Any]) -> None:
        """A row for each entry of `most`. A term gives rows, columns and coefficients."""
        for row, column, coefficient in terms:
            self._entries.append(np.broadcast_arrays(row + self._rows, column, coefficient))
        self._most.append(np.asarray(most, np.float64))
        self._rows += len(most)

    def require_digits(
        self, most: list[int], digits: int, terms: list[list[tuple[Any, Any, Any]]], carry: int
    ) -> None:
        """The same for numbers of several digits. `terms` has those of each, from the lowest."""
        rows = np.arange(len(most))
        carried: list[tuple[Any, Any, Any]] = []
        for digit in range(digits - 1):
            carries = self.variables(len(most), -2, carry)
            parts = [each >> digit * _DIGIT_BITS & _BASE - 1 for each in most]
            self.require(parts, *terms[digit], *carried, (rows, carries, -_BASE))
            carried = [(rows, carries, 1)]
        parts = [each >> (digits - 1) * _DIGIT_BITS for each in most]
        self.require(parts, *terms[-1], *carried)

    def for_highs(self, cost: Floats) -> dict[str, Any]:
        row, column, coefficient = (
            np.concatenate([np.ravel(each) for each in part])
            for part in zip(*self._entries, strict=True)
        )
        shape = self._rows, self.columns
        matrix = sparse.csc_array((coefficient.astype(np.float64), (row, column)), shape)
        matrix.eliminate_zeros()
        return {
            "c": np.append(cost, np.zeros(self.columns - len(cost))),
            "integrality": np.ones(self.columns),
            "bounds": (np.concatenate(self.lowest), np.concatenate(self.highest)),
            "constraints": (matrix, -np.inf, np.concatenate(self._most)),
        }


class SumProgram:
    """The first variables are the *cells*: whether an item stands in a slot. Then come whether
    the list reaches each slot.

    Attributes:
        allowances: By the number of a soft block, the most that it may miss.
        is_exact: Whether rows have all their digits.
        refuted: Solutions, as cells, that kept the rows and still broke a rule.
    """

    def __init__(self, problem: SumProblem, blocks: list[Block], free: Int64s) -> None:
        self.problem = problem
        self.blocks = blocks
        self.free = free
        self.edges = slot_edges(problem, blocks)
        self.allowances: dict[int, float] = {}
        self.is_exact = False
        self.refuted: list[Int64s] = []
        pinned_slots = np.searchsorted(self.edges, np.flatnonzero(problem.pins >= 0))
        open_slots = np.delete(np.arange(len(self.edges) - 1), pinned_slots)
        self.free_cells = len(free) * len(open_slots)
        self.item = np.concatenate([free.repeat(len(open_slots)), problem.pinned])
        self.slot = np.concatenate([np.tile(open_slots, len(free)), pinned_slots])
        self._items = np.union1d(free, problem.pinned)

    def order_of(self, cells: Int64s) -> Int64s:
        return self.item[cells[np.lexsort((self.item[cells], self.slot[cells]))]]

    def _amounts(self, block: Block) -> Array:
        """By item."""
        if block.of_sum is None or block.of_sum.is_distinct:
            return np.ones(len(self.problem.query.rows), np.int64)
        amounts = block.of_sum.amounts[self.problem.query.rows]
        # An item that is not in the program has no say in its scale.
        kept = np.zeros_like(amounts)
        kept[self._items] = amounts[self._items]
        if kept.dtype.kind == "f" and (kept == np.floor(kept)).all() and np.abs(kept).max() < 2**63:
            return kept.astype(np.int64)
        return kept

    def scale(self, block: Block) -> WholeScale:
        amounts = self._amounts(block)
        bounds = set(block.bound.ravel().tolist()) if block.is_soft else set()
        if amounts.dtype.kind != "f" and all(isinstance(each, int) for each in bounds):
            return WholeScale(exponent=0, is_whole=True, resolution=1)
        largest = max(float(np.abs(amounts).max()), max(map(abs, bounds), default=0) / _BASE)
        bits = _SOFT_BITS if block.is_soft else _FIRM_BITS
        return WholeScale(math.frexp(largest)[1] - bits, False, _MISS_RESOLUTION * largest)

    def _fill_slots(self, model: _Model) -> Int64s:
        """Each item stands once, and no slot is reached before the last is full."""
        problem = self.problem
        cells = model.variables(len(self.item), np.arange(len(self.item)) >= self.free_cells, 1)
        slots = np.arange(len(self.edges) - 1)
        reaches = model.variables(len(slots), self.edges[:-1] < problem.least, 1)
        widths = np.diff(self.edges)
        if self.free_cells > len(self.free):
            owner = np.searchsorted(self.free, self.item[: self.free_cells])
            model.require(np.ones(len(self.free)), (owner, cells[: self.free_cells], 1))
        zeros = np.zeros(len(slots))
        model.require(zeros, (self.slot, cells, 1), (slots, reaches, -widths))
        model.require(zeros, (self.slot, cells, -1), (slots, reaches, 1))
        model.require(zeros, (self.slot, cells, -1), (slots[:-1], reaches[1:], widths[:-1]))
        model.require([-problem.least], (0, cells, -1))
        return reaches

    def _cells_by_label(self, block: Block) -> tuple[Integers, Integers]:
        """Each cell once for each of its item's labels, sorted by a key of label and slot."""
        starts = np.searchsorted(block.item, self.item)
        counts = np.searchsorted(block.item, self.item, side="right") - starts
        cell = np.arange(len(self.item)).repeat(counts)
        keys = block.code[ranges(starts, counts)].astype(np.int64) * len(self.edges)
        keys += self.slot[cell]
        by_key = np.argsort(keys, kind="stable")
        return cell[by_key], keys[by_key]

    def _spans(self, block: Block) -> tuple[Integers, Integers]:
        """The row and the cell of each term of a block's sums."""
        cell, keys = self._cells_by_label(block)
        base = block.label.astype(np.int64) * len(self.edges)
        starts = np.searchsorted(keys, base + np.searchsorted(self.edges, block.start))
        counts = np.searchsorted(keys, base + np.searchsorted(self.edges, block.stop)) - starts
        if counts.sum() > MOST_ENTRIES:
            raise TooLarge
        return np.arange(len(counts)).repeat(counts), cell[ranges(starts, counts)]

    def _shown_labels(self, model: _Model, block: Block) -> tuple[Integers, Integers]:
        """For `distinct`: a variable for whether each bound sees each label, and its row."""
        all_cells, keys = self._cells_by_label(block)
        rows = []
        columns = []
        for row, (side, stop) in enumerate(zip(block.side, block.stop, strict=True)):
            is_within = self.edges[self.slot[all_cells]] < stop
            cell = all_cells[is_within]
            labels, label = np.unique(keys[is_within] // len(self.edges), return_inverse=True)
            shown = model.variables(len(labels), 0, 1)
            if side == UPPER:  # each item that is chosen shows its labels
                pairs = label * len(self.problem.query.rows) + self.item[cell]
                _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
                showing = np.arange(len(first)), shown[label[first]], -1
                model.require(np.zeros(len(first)), (pair, cell, 1), showing)
            else:  # a label is shown only by an item that is chosen
                showing = np.arange(len(labels)), shown, 1
                model.require(np.zeros(len(labels)), (label, cell, -1), showing)
            rows.append(np.full(len(labels), row))
            columns.append(shown)
        return np.concatenate(rows), np.concatenate(columns)

    def _by_length(self, block: Block, reaches: Int64s) -> tuple[Any, Any, Any]:
        """The term that moves a bound on a count as the list reaches each further slot."""
        problem = self.problem
        lengths = np.clip(self.edges[:-1] + 1, problem.least, problem.most)
        signs = np.where(block.side == UPPER, 1, -1)
        moves = np.diff(block.bound[:, lengths - problem.least], axis=1)
        row, slot = moves.nonzero()
        return row, reaches[slot + 1], -signs[row] * moves[row, slot]

    def _add_block(
        self, model: _Model, block: Block, reaches: Int64s, allowance: float
    ) -> tuple[Int64s, Array]:
        """Returns the variables of its miss, if it may have one, and what each is worth."""
        allowance -= block.unavoidable
        if allowance < 0:
            model.require([-1], (0, reaches[0], 0))
        if len(block.side) == 0:
            return np.empty(0, np.int64), np.empty(0)
        scale = self.scale(block)
        signs = np.where(block.side == UPPER, 1, -1)
        if block.of_sum is not None and block.of_sum.is_distinct:
            row, column = self._shown_labels(model, block)
            sizes = signs[row]
        else:
            row, column = self._spans(block)
            sizes = signs[row] * self._amounts(block)[self.item[column]]
        if not scale.is_whole:
            loosened = sizes - SUM_TOLERANCE * np.abs(sizes) if sizes.dtype.kind == "f" else sizes
            sizes = np.floor(np.ldexp(loosened, -scale.exponent)).astype(np.int64)
        largest = int(np.abs(sizes).max(initial=0))
        reach = largest * max(self.problem.most, len(block.code)) + 1
        bounds = zip(signs.tolist(), block.bound[:, 0].tolist(), strict=True)
        most = [min(scale.units(sign * bound), reach) for sign, bound in bounds]
        is_missable = allowance > 0
        if not is_missable:
            most = [max(each, -reach) for each in most]
        moving = [self._by_length(block, reaches)] if block.bound.shape[1] > 1 else []

        if not (is_missable or self.is_exact):
            cut = max(largest.bit_length() - _ROUGH_BITS, 0)
            model.require([each >> cut for each in most], (row, column, sizes >> cut), *moving)
            return np.empty(0, np.int64), np.empty(0)
        bits = max(largest, -min(most) >> _DIGIT_BITS).bit_length()
        digits = 1 if block.of_sum is None else max(-(-bits // _DIGIT_BITS), 1)
        terms = []
        misses = []
        for digit in range(digits):
            is_last = digit == digits - 1
            parts = sizes >> digit * _DIGIT_BITS
            terms.append([(row, column, parts if is_last else parts & _BASE - 1), *moving])
            if is_missable:
                misses.append(model.variables(len(most), 0, np.inf if is_last else _BASE - 1))
                terms[-1].append((np.arange(len(most)), misses[-1], -1))
        model.require_digits(most, digits, terms, carry=self.problem.most + 2)
        if 0 < allowance < np.inf:
            rounding = 0 if scale.is_whole else len(most) + 1
            sums = [[(0, each, 1)] for each in misses]
            model.require_digits([scale.units(allowance) + rounding], digits, sums, len(most) + 2)
        worth = float(_BASE) ** (np.arange(len(misses)) - max(digits - 2, 0))
        return np.concatenate([np.empty(0, np.int64), *misses]), worth.repeat(len(most))

    def model(self, cost: Floats | int) -> dict[str, Any]:
        """The cost is that of the first variables; or the miss of the soft block of this number.

        Other soft blocks are left out, until they have an allowance.
        """
        model = _Model()
        reaches = self._fill_slots(model)
        costs: Array = np.empty(0) if isinstance(cost, int) else cost
        for number, block in enumerate(self.blocks):
            if isinstance(cost, int) and number == cost:
                allowance = self.allowances.get(number, np.inf)
                misses, worth = self._add_block(model, block, reaches, allowance)
                costs = np.bincount(misses, worth)
            elif number in self.allowances or not block.is_soft:
                self._add_block(model, block, reaches, self.allowances.get(number, 0))
        for cells in self.refuted:
            signs = np.full(len(self.item), -1)
            signs[cells] = 1
            model.require([len(cells) - 1], (0, np.arange(len(signs)), signs))
        return model.for_highs(costs)
