"""What ranking under the rules did, in a few lines for the terminal."""

from collections.abc import Iterator

import numpy as np

from .._audit.tables import group_name
from .._engine.run import FlatRankings
from .._frames.table import describe_skipped
from .._kernels.boundary import BOUND, UNCONSTRAINED, VALUE
from .._model.clauses import span_name
from .._model.sum_rules import SumRule, sum_rules
from .._model.sums import BoundSum
from .._results import Exposure, Status
from .._wording import amount_text, counted, joined
from .deciding_ties import Ties
from .inspection import Inspector
from .job import CommandJob
from .lists import Lists

_MOST_GROUPS = 8
_MOST_BROKEN = 3
_MOST_CHECKED = 500
_MOST_SUMMED = 20_000  # lists
_MEANINGS = {
    Status.OPTIMAL: "every rule holds, and no ranking is better",
    Status.FEASIBLE: "every rule holds, but no proof says that it is the best",
    Status.RELAXED: "the rules cannot all hold, so they are broken as little as they can be",
    Status.SHORTENED: "the rules allow no longer list",
    Status.INFEASIBLE: "the rules cannot all hold",
    Status.APPROXIMATE: "caps may be exceeded up to twofold",
    Status.UNDECIDED: "time ran out with no answer; raise --time-limit",
}
_DEFERRED = "the rules cannot all hold, so they are kept as far down as they can be, then broken"


def _status_line(job: CommandJob, ranked: FlatRankings) -> str:
    counts = np.bincount(ranked.status, minlength=len(Status))
    rows = counted(len(ranked.rows), "row")
    if len(ranked.status) == 1:
        status = Status(ranked.status[0])
        is_missed = ranked.exposure is not None and ranked.exposure.violations
        has_given_way = status in (Status.RELAXED, Status.SHORTENED)
        if has_given_way and (is_missed or ranked.figures[0, BOUND] == np.inf):
            meaning = "this is the nearest to the rules that was found"
        elif job.is_deferring and status == Status.RELAXED:
            meaning = _DEFERRED
        else:
            meaning = _MEANINGS[status]
        return f"Ranked {rows}, {status.name.lower()}: {meaning}."
    tally = ", ".join(
        f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status]
    )
    return f"Ranked {rows} in {len(ranked.status):,} queries: {tally}."


def _broken_lines(lists: Lists, ranked: FlatRankings) -> Iterator[str]:
    """For the first few lists that break a rule, the first bound of the highest priority."""
    job = lists.job
    statuses = [Status.RELAXED, Status.SHORTENED, Status.APPROXIMATE]
    suspects = np.flatnonzero(np.isin(ranked.status, statuses) & (ranked.lengths > 0))
    if len(suspects) == 0:
        return
    inspector = Inspector(job)
    shown = 0
    for number in suspects[:_MOST_CHECKED].tolist():
        found = inspector.breaches(number, lists.order(number))
        count = sum(breaches.count for breaches in found.values())
        if count == 0:
            continue
        if shown == _MOST_BROKEN:
            yield "Rules are broken in more queries; see --report."
            return
        level = next(level for level, breaches in found.items() if breaches.count)
        (first,) = found[level].head(1)
        where = f" in query {job.queries.key(number)!r}" if job.keys else ""
        where += "" if level is None else f" at priority {level}"
        side = "floor" if first.count < first.bound else "cap"
        more = f", and {counted(count - 1, 'more bound')}" if count > 1 else ""
        shown += 1
        yield (
            f"Broken{where}: {found[level].name_of(first, '=')} has {amount_text(first.count)} in "
            f"{span_name(first.first, first.prefix)}, against a {side} of "
            f"{amount_text(first.bound)}{more}."
        )
    if len(suspects) > _MOST_CHECKED:
        yield "Rules may be broken in later queries; see --report."


def sum_in_words(lists: Lists, rule: SumRule) -> str | None:
    """What a sum on the whole of each list comes to."""
    listed = np.flatnonzero(lists.lengths).tolist()
    is_one_figure = not rule._tops and (rule._by is None or rule._is_distinct)
    if not is_one_figure or not 0 < len(listed) <= _MOST_SUMMED:
        return None
    of_sum = BoundSum(rule, lists.job.catalogue)
    amounts = [next(of_sum.measure(lists.order(number), False))[1] for number in listed]
    low, high = amount_text(min(amounts)), amount_text(max(amounts))
    return low if low == high else f"{low} to {high}"


def sum_lines(lists: Lists) -> Iterator[str]:
    for rule in sum_rules(lists.job.rules):
        if amount := sum_in_words(lists, rule):
            ends = {"floor": rule._floor, "cap": rule._cap}.items()
            bounds = [f"a {side} of {amount_text(end)}" for side, end in ends if end is not None]
            name = f"{rule._maker.__name__.title()} {joined(rule.attribute)}"
            yield f"{name}: {amount}, against {' and '.join(bounds)}."


def _exposure_lines(exposure: Exposure) -> Iterator[str]:
    if not exposure.violations:
        yield f"Every bound on exposure holds, and {_nearness(exposure.value, exposure.bound)}."
    for missed in exposure.violations[:_MOST_BROKEN]:
        side = "floor" if missed.total < missed.bound else "cap"
        yield (
            f"Missed: {group_name(*missed[:2], '=')} has an exposure of {missed.total:.6g},"
            f" against a {side} of {missed.bound:.6g}."
        )
    if (rest := len(exposure.violations) - _MOST_BROKEN) > 0:
        yield f"Exposure misses {counted(rest, 'more bound')}; see --report."


def _nearness(value: float, bound: float) -> str:
    if bound <= value:
        return "no ranking is better"
    amount = f"{100 * (bound - value) / abs(value):.3g}%" if value else f"{bound:.4g}"
    return f"no ranking is better by more than {amount}"


def _proof_lines(ranked: FlatRankings) -> Iterator[str]:
    value = ranked.figures[:, VALUE]
    bound = ranked.figures[:, BOUND]
    if unproven := np.count_nonzero(bound == np.inf):
        yield f"Time ran out for {unproven:,}: a longer or less broken list may exist."
    if ranked.exposure is not None:
        yield from _exposure_lines(ranked.exposure)
    elif (is_open := ranked.status == Status.FEASIBLE).any():
        scope = "Over the feasible ones, " if len(is_open) > 1 else "It is proven that "
        yield f"{scope}{_nearness(value[is_open].sum(), bound[is_open].sum())}."


def _group_lines(lists: Lists) -> list[str]:
    changes = []
    count = 0
    for name, column in lists.job.catalogue.columns.items():
        had, old_rank = lists.plain.tally(name)
        has, new_rank = lists.tally(name)
        changed = np.flatnonzero((had != has) | (old_rank != new_rank))
        count += len(changed)
        most_changed_first = np.argsort(-np.abs(has - had)[changed], kind="stable")
        for code in changed[most_changed_first[:_MOST_GROUPS]]:
            group = group_name(name, column.labels[code], "=")
            line = f"  {group}: {had[code]:,} -> {counted(has[code], 'row')}"
            if had[code] and has[code]:
                line += f", mean rank {old_rank[code]:.1f} -> {new_rank[code]:.1f}"
            changes.append((abs(has[code] - had[code]), line))
    changes.sort(key=lambda change: -change[0])
    lines = [line for _, line in changes[:_MOST_GROUPS]]
    if count > _MOST_GROUPS:
        lines.append(f"  and {counted(count - _MOST_GROUPS, 'more group')}")
    return lines


def _change_lines(lists: Lists, ranked: FlatRankings) -> Iterator[str]:
    """Each list is compared with the one of the same length by score alone."""
    order = "the order by lot" if lists.job.is_drawn else "the order by score"
    if not lists.is_changed:
        is_optimal = (ranked.status == Status.OPTIMAL).all()
        if lists.job.least is not None and len(lists.rows) and is_optimal:
            yield f"This is the top of {order}, cut to the best length."
        elif lists.job.least is not None and is_optimal:
            yield "No row both fits the rules and adds to the value."
        elif is_optimal:
            yield f"Nothing needed changing: {order} keeps the rules."
        return
    entered = counted(len(lists.entered), "row")
    moved = len(lists.moved)
    groups = _group_lines(lists)
    yield f"Against {order}, {entered} came in and {moved:,} moved{':' if groups else '.'}"
    yield from groups
    if lists.job.is_drawn:  # a total of lots means nothing
        return
    value, free = ranked.figures[ranked.lengths > 0][:, [VALUE, UNCONSTRAINED]].sum(axis=0)
    share = f" ({(free - value) / free:.2%})" if value > 0 and not lists.job.scores_are_days else ""
    name = "DCG" if lists.job.request.options["metric"] == "dcg" else "Value"
    yield f"{name} {value:.11g}, giving up {free - value:.4g}{share} of {free:.11g}."


def tie_note(job: CommandJob, ties: Ties) -> list[str]:
    notes = [f"note: {unsettled_in_words(job, ties)}"] if ties.unsettled else []
    if len(ties.losers) == 0 or job.lottery is not None:
        return notes
    losers = counted(len(ties.losers), "row")
    if not ties.is_complete:
        losers = f"at least {losers}"
    advice = "--then COLUMN breaks ties, and --lottery SEED draws lots."
    return [*notes, f"note: {losers} lost a place only by a tie in score. {advice}"]


def unsettled_in_words(job: CommandJob, ties: Ties) -> str:
    where = f" in {counted(ties.unsettled, 'list')}" if job.keys else ""
    why = "--exposure ties the lists together" if job.has_exposure_rules else "a proof is lacking"
    return f"Ties between groups may have been broken by the solver{where}, as {why}."


def digest_in_words(job: CommandJob) -> str:
    return (
        f"The rows that lots were drawn for have the digest {job.digest}."
        " Any edit to a cell, or any new column, changes the draw."
    )


def lottery_in_words(job: CommandJob) -> str:
    drawn = f"Each row's score is a lot, drawn with the seed {job.lottery}."
    if not job.rules:
        return drawn
    uneven = "Under quotas, this does not give everyone the same chance."
    return f"{drawn} {uneven} For the most even chances, use fastfair draw."


def summarise(lists: Lists, ranked: FlatRankings) -> Iterator[str]:
    yield _status_line(lists.job, ranked)
    if lists.job.is_deferring and len(ranked.status) > 1 and Status.RELAXED in ranked.status:
        yield f"In the relaxed ones, {_DEFERRED}."
    yield from _broken_lines(lists, ranked)
    if lists.job.keys and (skipped := describe_skipped(ranked, lists.job.queries)):
        yield f"{skipped[0].upper()}{skipped[1:]}."
    yield from sum_lines(lists)
    yield from _proof_lines(ranked)
    yield from _change_lines(lists, ranked)
    if lists.job.is_drawn:
        yield lottery_in_words(lists.job)
    if lists.job.digest is not None:
        yield digest_in_words(lists.job)
