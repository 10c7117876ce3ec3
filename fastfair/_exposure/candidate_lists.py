"""The batch's lists as the kernels hold them, and the calls that change them."""

from collections.abc import Iterable

import numpy as np

from .._kernels.arrays import Bools, Floats, Integers
from .._kernels.boundary import FEASIBLE
from .._kernels.exposure.adopt import adopt
from .._kernels.exposure.candidates import Scratch
from .._kernels.exposure.lagrangian import Lagrangian, note_slopes
from .._kernels.exposure.lists import ListRules, Lists
from .._kernels.exposure.sweep import Run, sweep
from .._kernels.exposure.tolerances import MASK_DISTANCE
from .._kernels.problem.bounds import QueryBounds
from .._kernels.runtime.lanes import LANES
from .._kernels.verify import Tally
from .._model.factors import positions_within
from .._model.scores import NO_SCORES, in_its_slot
from .ledger import Ledger
from .passes import Passes, offsets_of

_LEAST_SPARE, _MOST_SPARE = 24, 128  # the size of a candidate list
_SAMPLED_CHUNKS = 8
_RUN = 4096  # lists for one call of a kernel, between which Ctrl-C is heard
_LONGEST_CHECKED = 128  # a check of the list rules reads the whole list
_NO_ITEMS = np.frombuffer(b"", np.int64)


def _list_rules(passes: Passes) -> ListRules:
    """Moves are checked in the longest lists, where no bound depends on the query."""
    rulebook = passes.plan.rulebook
    longest = int(passes.lengths.max())
    bounds = rulebook.bounds(longest)
    applies = (passes.lengths == longest) & (passes.first.status <= FEASIBLE)
    applies &= longest <= _LONGEST_CHECKED and not bounds.by_share
    count, broken = np.zeros((2, len(bounds.row)), np.int32)
    limits = QueryBounds(*bounds[:6], np.empty((0, 0, 2), np.int64), count[:0], 1)
    return ListRules(rulebook.types, limits, applies, Tally(count, count.astype(np.int8), broken))


class CandidateLists:
    """The rankings and candidates of the queries in some chunks, from the first ranking on.

    Attributes:
        weights: By position of these lists, laid end to end.
        least_gain: What a move must gain, so that it outweighs rounding.
    """

    def __init__(self, passes: Passes, ledger: Ledger, scores: Floats, chunks: list[slice]) -> None:
        self._passes = passes
        self._ledger = ledger
        self._chunks = chunks
        lengths = np.zeros(len(passes.lengths), np.int64)
        for chunk in chunks:
            lengths[chunk] = passes.lengths[chunk]
        is_held = np.repeat(lengths > 0, passes.lengths)
        rows = passes.first.rows[is_held]
        self.weights = passes.weights[is_held]
        spare = np.minimum(lengths.clip(_LEAST_SPARE, _MOST_SPARE), np.maximum(passes.widths, 1))
        sizes = (lengths + spare) * (lengths > 0)
        start = np.append(0, np.cumsum(sizes))
        self._ranked = np.repeat(start[:-1], lengths) + positions_within(lengths)
        self._lists = lists = Lists(
            start,
            lengths,
            np.full(start[-1], -1, np.int32),
            np.zeros(start[-1], np.int32),
            np.full(start[-1], -np.inf),
            np.zeros(start[-1], bool),
            passes.plan.valuation.metric(int(lengths.max())).weight,
        )
        lists.row[self._ranked], lists.score[self._ranked] = rows, scores[is_held]
        lists.type_[self._ranked] = ledger.types.of_item[rows]
        lists.is_pinned[self._ranked] = passes.is_pinned[is_held]
        self._rules = _list_rules(passes)
        self._runs = range(0, len(lengths), _RUN)
        types = len(self._rules.types.start)
        self._scratch = Scratch(
            np.full(ledger.size, -1),
            np.empty(sizes.max()),
            np.empty(passes.queries.width + LANES),
            np.empty(_MOST_SPARE, complex),
            np.empty(_MOST_SPARE, np.int32),
            np.empty(types),
            np.empty(types, np.int64),
        )
        self.least_gain = 0.0

    @property
    def rows(self) -> Integers:
        """The lists, laid end to end."""
        return self._lists.row[self._ranked]

    @property
    def scores(self) -> Floats:
        return self._lists.score[self._ranked]

    def spread(self, terms: Lagrangian) -> float:
        """How far the priced scores of a list and its candidates typically range, in a sample."""
        lists = self._lists
        chunks = self._chunks
        spreads = [np.empty(0)]
        prices = self._ledger.item_prices(terms.price)
        for chunk in chunks[:: len(chunks) // _SAMPLED_CHUNKS + 1]:
            self._sweep([self._with_scores(chunk)], terms, np.inf)
            slots = slice(lists.start[chunk.start], lists.start[chunk.stop])
            starts = lists.start[chunk][lists.length[chunk] > 0] - slots.start
            scores = np.where(
                lists.row[slots] >= 0, lists.score[slots] + prices[lists.row[slots]], np.nan
            )
            # Masks such as -1e9 fill a candidate list that has too few real candidates.
            best = np.fmax.reduceat(scores, starts)
            last = scores[starts + lists.length[chunk][lists.length[chunk] > 0] - 1]
            least = last - MASK_DISTANCE * np.maximum(best - last, np.abs(best))
            scores[scores < np.repeat(least, np.diff(starts, append=len(scores)))] = np.nan
            spreads.append(best - np.fmin.reduceat(scores, starts))
        found = np.concatenate(spreads)
        if found.any():
            return float(np.median(found[found > 0]))
        return float(np.median(np.abs(self.scores))) or 1.0

    def _with_scores(self, chunk: slice) -> Run:
        batch = self._passes.batch(chunk)
        scores = in_its_slot(batch.scores)
        first_row = batch.first_row if len(batch.offsets) else -1
        return Run(
            chunk.start, chunk.stop, scores, batch.items, offsets_of(batch, chunk), first_row
        )

    def _sweep(self, runs: Iterable[Run], terms: Lagrangian, least_gain: float) -> int:
        note_slopes(terms)
        ledger = self._ledger
        self._scratch.hurdle_of[:] = -1
        shared = terms, ledger.types, self._rules, self._scratch, least_gain
        return sum(sweep(self._lists, run, *shared) for run in runs)

    def sweep(self, terms: Lagrangian, redraw: bool) -> int:
        """Give each list a turn, and count the moves. To redraw candidates, read every score."""
        if redraw:
            return self._sweep(map(self._with_scores, self._chunks), terms, self.least_gain)
        start = self._lists.start
        count = len(self._lists.length)
        runs = (
            Run(at, min(at + _RUN, count), NO_SCORES, _NO_ITEMS, start, -1) for at in self._runs
        )
        return self._sweep(runs, terms, self.least_gain)

    def adopt(self, rows: Integers, is_usable: Bools, terms: Lagrangian) -> None:
        """Take those of the engine's lists that gain, and redraw the candidate lists."""
        note_slopes(terms)
        offered = self._passes.ends, rows, np.nan_to_num(self._passes.scores_of(rows))
        shared = terms, self._ledger.types, self._scratch.slot_of, self.least_gain
        for at in self._runs:
            adopt(self._lists, at + np.flatnonzero(is_usable[at : at + _RUN]), *offered, *shared)
        self.sweep(terms, redraw=True)
