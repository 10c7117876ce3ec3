"""The batch's lists as the kernels hold them, and the calls that change them."""

from collections.abc import Iterable

import numpy as np

from .._kernels.arrays import Bools, Floats, Integers
from .._kernels.boundary import FEASIBLE
from .._kernels.exposure.adopt import adopt
from .._kernels.exposure.candidates import SweepScratch, note_ranges
from .._kernels.exposure.lagrangian import GroupTerms, note_slopes
from .._kernels.exposure.lists import NO_ROW, NO_SLOT, BatchLists, ListRules
from .._kernels.exposure.sweep import EACH_FROM_ROW_0, Run, sweep
from .._kernels.runtime.lanes import LANES
from .._model.factors import positions_within
from .._model.scores import NO_SCORES, in_its_slot
from .ledger import Ledger
from .list_rules import list_rules
from .passes import Passes, offsets_of

# A candidate list is as long as its ranking, within these limits.
_LEAST_SPARE = 24
_MOST_SPARE = 128
_SAMPLED_CHUNKS = 8
_RUN = 4096  # lists for one call of a kernel, between which Ctrl-C is heard
_LONGEST_CHECKED = 128  # a check of the list rules reads the whole list
_NO_ITEMS = np.frombuffer(b"", np.int64)


def _list_rules(passes: Passes) -> ListRules:
    """Moves are checked in the longest lists, where no bound depends on the query."""
    rulebook = passes.plan.rulebook
    longest = int(passes.lengths.max())
    bounds = rulebook.bounds(longest)
    can_check = longest <= _LONGEST_CHECKED and not bounds.by_share
    keeps_rules = passes.first.status <= FEASIBLE
    return list_rules(rulebook.types, bounds, (passes.lengths == longest) & keeps_rules & can_check)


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
        self._rules = _list_rules(passes)
        self.least_gain = 0.0

        lengths = np.zeros(len(passes.lengths), np.int64)  # 0 outside these chunks
        for chunk in chunks:
            lengths[chunk] = passes.lengths[chunk]
        spare = np.minimum(lengths.clip(_LEAST_SPARE, _MOST_SPARE), np.maximum(passes.widths, 1))
        sizes = np.where(lengths > 0, lengths + spare, 0)
        start = np.append(0, np.cumsum(sizes))
        slots = start[-1]
        self._run_starts = range(0, len(lengths), _RUN)
        self._ranked = np.repeat(start[:-1], lengths) + positions_within(lengths)
        self._lists = BatchLists(
            start=start,
            length=lengths,
            row=np.full(slots, NO_ROW, np.int32),
            type_=np.zeros(slots, np.int32),
            score=np.full(slots, -np.inf),
            is_pinned=np.zeros(slots, bool),
            weight=passes.plan.valuation.metric(int(lengths.max())).weight,
        )

        is_held = np.repeat(lengths > 0, passes.lengths)
        rows = passes.first.rows[is_held]
        self.weights = passes.weights[is_held]
        self._lists.row[self._ranked] = rows
        self._lists.score[self._ranked] = scores[is_held]
        self._lists.type_[self._ranked] = ledger.types.of_item[rows]
        self._lists.is_pinned[self._ranked] = passes.is_pinned[is_held]

        types = len(self._rules.types.start)
        self._scratch = SweepScratch(
            slot_of=np.full(ledger.size, NO_SLOT),
            worth=np.empty(sizes.max()),
            priced=np.empty(passes.queries.width + LANES),
            margins=np.empty(_MOST_SPARE, complex),
            seats=np.empty(_MOST_SPARE, np.int32),
            hurdle=np.empty(types),
            hurdle_of=np.empty(types, np.int64),
        )

    @property
    def rows(self) -> Integers:
        """The lists, laid end to end."""
        return self._lists.row[self._ranked]

    @property
    def scores(self) -> Floats:
        return self._lists.score[self._ranked]

    def spread(self, terms: GroupTerms) -> float:
        """How far the priced scores of a list and its candidates typically range, in a sample."""
        prices = self._ledger.item_prices(terms.price)
        stride = len(self._chunks) // _SAMPLED_CHUNKS + 1
        ranges = [np.empty(0)]
        for chunk in self._chunks[::stride]:
            self._sweep([self._with_scores(chunk)], terms, least_gain=np.inf)  # only redraws
            ranges.append(np.empty(chunk.stop - chunk.start))
            note_ranges(self._lists, chunk.start, chunk.stop, prices, ranges[-1])
        found = np.concatenate(ranges)
        if found.any():
            return float(np.median(found[found > 0]))
        return float(np.median(np.abs(self.scores))) or 1.0

    def _with_scores(self, chunk: slice) -> Run:
        batch = self._passes.batch(chunk)
        return Run(
            first=chunk.start,
            stop=chunk.stop,
            scores=in_its_slot(batch.scores),
            items=batch.items,
            offsets=offsets_of(batch, chunk),
            first_row=batch.first_row if len(batch.offsets) else EACH_FROM_ROW_0,
        )

    def _without_scores(self, first: int) -> Run:
        return Run(
            first=first,
            stop=min(first + _RUN, len(self._lists.length)),
            scores=NO_SCORES,
            items=_NO_ITEMS,
            offsets=self._lists.start,  # not read
            first_row=EACH_FROM_ROW_0,
        )

    def _sweep(self, runs: Iterable[Run], terms: GroupTerms, least_gain: float) -> int:
        note_slopes(terms)
        self._scratch.hurdle_of[:] = -1
        types = self._ledger.types
        moves = 0
        for run in runs:
            moves += sweep(self._lists, run, terms, types, self._rules, self._scratch, least_gain)
        return moves

    def sweep(self, terms: GroupTerms, redraw: bool) -> int:
        """Give each list a turn, and count the moves. To redraw candidates, read every score."""
        if redraw:
            runs = map(self._with_scores, self._chunks)
        else:
            runs = map(self._without_scores, self._run_starts)
        return self._sweep(runs, terms, self.least_gain)

    def adopt(self, rows: Integers, is_usable: Bools, terms: GroupTerms) -> None:
        """Take those of the engine's lists that gain, and redraw the candidate lists."""
        note_slopes(terms)
        ends = self._passes.ends
        scores = np.nan_to_num(self._passes.scores_of(rows))
        types = self._ledger.types
        slot_of = self._scratch.slot_of
        for first in self._run_starts:
            queries = first + np.flatnonzero(is_usable[first : first + _RUN])
            adopt(self._lists, queries, ends, rows, scores, terms, types, slot_of, self.least_gain)
        self.sweep(terms, redraw=True)
