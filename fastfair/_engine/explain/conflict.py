"""Why a query cannot keep its rules: the first prefix that fails, and a few bounds that clash.

Every claim rests on counting or on a solver's proof. When time runs short the prefix may be a
later one than the first, and the clash larger than it need be, but both are still true.
"""

from dataclasses import replace

import numpy as np

from ..._errors import InfeasibleError
from ..._kernels.boundary import AUTO, INFEASIBLE, LENGTH, LOWER, STATUS, UPPER, Batch, Bounds
from ..._kernels.problem.bounds import derive_tables
from ..._kernels.runtime.jit import clock
from ..._model.clauses import span_starts
from ..._model.metrics import Valuation
from ..._model.queries import one_query, query_arrays
from ..._model.scores import flat_view
from ..._model.tables import as_bounds, blank_tables
from ..._model.violations import table_classes
from ..dispatch import settle
from ..job import Chunk, Job
from ..plan import Plan
from ..workspace import new_outcome
from .counting import Clash, counted_clash, first_failure, listing
from .situation import Bound, Situation

_LEAST_SECONDS = 0.25
_MOST_SECONDS = 5.0
_MOST_CELLS = 3_000_000  # of the distinct tables that one test may take
# Which of a side's bounds a test keeps, where that is not the one on the span ending at a position.
_NO_SPAN = 0
_EVERY_SPAN = -1


def _binding(situation: Situation) -> list[Bound] | None:
    """For each side of each group that can bind, its last bound; None if there are too many."""
    k = situation.prefix
    everyone = np.arange(len(situation.groups))
    distinct = len(table_classes(situation.bounds, situation.groups, situation.census)[1])
    if distinct * k > _MOST_CELLS:
        return None
    table_of, lower, upper = situation.tables(everyone)
    example = np.unique(table_of, return_index=True)[1][:, None]
    lasts = np.arange(1, k + 1)
    widths = lasts - span_starts(situation.windows[example], situation.origins[example], lasts)
    last_floor = k - lower[:, ::-1].argmax(axis=1)
    last_cap = k - (upper < widths)[:, ::-1].argmax(axis=1)
    least_cap = np.where(upper < widths, upper, k).min(axis=1)[table_of]
    found = []
    for side, tables, last, binds in (
        (LOWER, lower, last_floor, lower.max(axis=1)[table_of] > 0),
        (UPPER, upper, last_cap, least_cap < np.minimum(situation.available, k)),
    ):
        table = table_of[binds]
        ends = last[table]
        rows = np.column_stack([everyone[binds], ends, tables[table, ends - 1]]).tolist()
        found += [Bound(side, index, end, count, stands_for_all=True) for index, end, count in rows]
    return found


def _only(situation: Situation, kept: list[Bound]) -> Bounds:
    """Tables of these bounds alone. Groups that keep the same part of one table share a row."""
    side, index, last, _, whole = np.array(kept).T
    table_of, *stated = situation.tables(index)
    # By group: its table, then the span that keeps its floor, then the one that keeps its cap.
    parts = np.full((len(situation.groups), 3), _NO_SPAN, np.int64)
    parts[index, 0] = table_of
    parts[index, 1 + side] = np.where(whole, _EVERY_SPAN, last)
    used = np.unique(index)
    distinct, example, row_of = np.unique(
        parts[used], return_index=True, return_inverse=True, axis=0
    )
    tables = blank_tables(len(distinct) + 1, situation.prefix)
    for row, (table, floor_end, cap_end) in enumerate(distinct.tolist(), 1):
        for kept_side, end in ((LOWER, floor_end), (UPPER, cap_end)):
            if end == _EVERY_SPAN:
                tables[row, kept_side, 1:] = stated[kept_side][table]
            elif end != _NO_SPAN:
                tables[row, kept_side, end] = stated[kept_side][table, end - 1]
    rows = np.zeros_like(situation.bounds.row)
    rows[situation.groups[used]] = row_of + 1
    span = situation.bounds.span[np.append(0, situation.rows[used[example]])]
    derive_tables(tables)
    return as_bounds(rows, tables, np.zeros_like(span), span)


def _top_of(batch: Batch, situation: Situation) -> Batch:
    """A query without the items that are pinned below the prefix."""
    later = situation.pins[situation.prefix :]
    if len(later) == 0:
        return batch._replace(pinned=situation.pins[None])
    scores, rows = query_arrays(batch, 0)
    scores = np.where(np.isin(rows, later), -np.inf, scores)
    return batch._replace(scores=flat_view(scores, scores.dtype), pinned=situation.pinned[None])


class _Prover:
    """Says whether some of a query's bounds are proven to clash, for as long as it has time."""

    def __init__(self, chunk: Chunk, number: int) -> None:
        self._chunk = chunk
        self._batch = one_query(chunk.batch, number)
        seconds = min(max(chunk.seconds_left(number), _LEAST_SECONDS), _MOST_SECONDS)
        self._deadline = clock() + seconds

    @property
    def has_time(self) -> bool:
        return clock() < self._deadline

    def clashes(self, situation: Situation, kept: list[Bound] | None = None) -> bool:
        """By default all the bounds are kept."""
        if kept is None and self.has_time:
            kept = _binding(situation)
        if not kept or not self.has_time:
            return False
        bounds = _only(situation, kept)
        n = situation.prefix
        seconds = max(self._deadline - clock(), 0) / 2
        plan = self._chunk.plan
        options = replace(plan.options, n=n, method=AUTO, on_infeasible="skip", time_limit=seconds)
        # With every position worthless, any ranking that keeps the bounds ends the search.
        test = Plan(plan.rulebook, Valuation(np.zeros(n), n), options)
        outcome = new_outcome(1, n)
        batch = _top_of(self._batch, situation)
        chunk = Chunk(test, batch, outcome, self._chunk.workspace)
        settle(Job.of(chunk, bounds, queries=np.arange(1)))
        return outcome.codes[0, STATUS] == INFEASIBLE


def _searched_clash(prover: _Prover, situation: Situation, kept: list[Bound]) -> Clash:
    """Drop bounds, in ever smaller batches, for as long as the rest still clash."""
    size = len(kept)
    while size > 1 and prover.has_time:
        size = (size + 1) // 2
        for stop in range(len(kept), 0, -size):
            if not prover.has_time:
                break
            rest = kept[: max(stop - size, 0)] + kept[stop:]
            if prover.clashes(situation, rest):
                kept = rest

    def describe(number: int) -> str:
        bound = kept[number]
        return (
            f"at {'least' if bound.side == LOWER else 'most'} {bound.count} with "
            f"{situation.name(bound.index)} in {situation.where(bound)} "
            f"(of {situation.available[bound.index]})"
        )

    # A window is described as all of its spans.
    named = [each._replace(stands_for_all=situation.windows[each.index] > 0) for each in kept]
    alone = named == kept or prover.clashes(situation, named)
    also = "" if alone else ", along with these groups' bounds on the other prefixes"
    listed = listing(describe, np.arange(len(kept)), "; ")
    return Clash(f"{_no_choice(situation)} with {listed}{also}", named if alone else kept)


def _no_choice(situation: Situation) -> str:
    pinned = situation.pinned >= 0
    if not pinned.any():
        pins = ""
    elif pinned.all():
        pins = " after the pinned ones"
    else:
        pins = " around the pinned ones"
    return f"no choice of this query's items{pins} fills the top {situation.prefix}"


def _explain_empty(chunk: Chunk, query: int) -> InfeasibleError:
    rulebook = chunk.plan.rulebook
    floors = rulebook.rows.end_floors(0)[rulebook.row]
    group = int(floors.argmax())
    attribute = rulebook.name(group)[0]
    rules = tuple(
        rule
        for rule in rulebook.rules
        if rule.attribute == attribute
        and any(each.end_floor(0) == floors[group] for each in rulebook.clauses_on(rule, group))
    )
    fact = "n is 0" if chunk.plan.options.n == 0 else "this query has no candidates"
    reason = f"the list needs {floors[group]} with {rulebook.describe(group)}, but {fact}"
    return InfeasibleError(query, 0, rules, reason)


def explain(chunk: Chunk, number: int, query: int) -> InfeasibleError:
    """The error for query `number` of a chunk, which is known to be infeasible."""
    rulebook = chunk.plan.rulebook
    length = int(chunk.outcome.codes[number, LENGTH])
    if length == 0:
        return _explain_empty(chunk, query)
    prover = _Prover(chunk, number)
    counted = first_failure(Situation.of_query(rulebook, chunk.batch, number, length))
    situation = first_failure(counted, prover.clashes)
    clash = counted_clash(situation)
    if clash is None:
        binding = _binding(situation)
        clash = _searched_clash(prover, situation, binding) if binding else None
        # A plain count at a later prefix says more than a search that was cut short.
        is_finished = clash is not None and prover.has_time
        if not is_finished and (plain := counted_clash(counted)):
            situation = counted
            clash = plain
    if clash is None:
        reason = f"{_no_choice(situation)} under all these rules"
        return InfeasibleError(query, situation.prefix, tuple(rulebook.rules), reason)
    rules = situation.rules_behind(list(clash.bounds))
    return InfeasibleError(query, situation.prefix, rules, clash.reason)
