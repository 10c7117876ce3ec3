"""What ranking under the rules changed, in words and tables."""

import numpy as np

from .. import _files as files
from .._audit.tables import TextTable
from .._engine.batches import FlatRankings
from .._frames.rows import positions_within
from .._frames.table import describe_skipped
from .._kernels.boundary import BOUND, UNCONSTRAINED, VALUE, Array
from .._model.labels import Column
from .._results import Status
from .._wording import counted
from .job import Job

_MOST_GROUPS = 8
_MOST_COLUMNS = 8
_MEANINGS = {
    Status.OPTIMAL: "every rule holds, and no ranking is better",
    Status.FEASIBLE: "every rule holds, but time ran out before the proof",
    Status.RELAXED: "the rules cannot all hold, so they are broken as little as they can be",
    Status.SHORTENED: "the rules allow no longer list",
    Status.INFEASIBLE: "the rules cannot all hold",
    Status.APPROXIMATE: "caps may be exceeded up to twofold",
    Status.UNDECIDED: "time ran out with no answer; raise --time-limit",
}


def _status_line(ranked: FlatRankings) -> str:
    counts = np.bincount(ranked.status, minlength=len(Status))
    rows = counted(len(ranked.rows), "row")
    if len(ranked.status) == 1:
        status = Status(ranked.status[0])
        return f"Ranked {rows}, {status.name.lower()}: {_MEANINGS[status]}."
    tally = ", ".join(
        f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status]
    )
    return f"Ranked {rows} in {len(ranked.status):,} queries: {tally}."


def _tally(column: Column, place: Array) -> tuple[Array, Array]:
    """By label, how many rows have a place, and their mean rank."""
    items, codes = column.memberships()
    listed, labels = place[items] >= 0, len(column.labels)
    counts = np.bincount(codes[listed], minlength=labels)
    return counts, np.bincount(codes[listed], place[items[listed]] + 1, labels) / np.maximum(
        counts, 1
    )


def _group_lines(job: Job, before: Array, after: Array) -> list[str]:
    changes = []
    for name, column in job.catalogue.columns.items():
        (had, old_rank), (has, new_rank) = _tally(column, before), _tally(column, after)
        for code in np.flatnonzero((had != has) | (old_rank != new_rank)).tolist():
            line = f"  {name}={column.labels[code]}: {had[code]:,} -> {counted(has[code], 'row')}"
            if had[code] and has[code]:
                line += f", mean rank {old_rank[code]:.1f} -> {new_rank[code]:.1f}"
            changes.append((abs(has[code] - had[code]), line))
    lines = [line for _, line in sorted(changes, key=lambda change: -change[0])]
    rest = len(lines) - _MOST_GROUPS
    return lines[:_MOST_GROUPS] + [f"  and {counted(rest, 'more group')}"] * (rest > 0)


def summarise(job: Job, ranked: FlatRankings, metric: str) -> list[str]:
    """Each list is compared with the one of the same length by score alone."""
    lines = [_status_line(ranked)]
    if job.keys and (skipped := describe_skipped(ranked, job.queries)):
        lines.append(f"{skipped[0].upper()}{skipped[1:]}.")
    if unproven := np.count_nonzero(ranked.figures[:, BOUND] == np.inf):
        lines.append(f"Time ran out for {unproven:,}: a longer or less broken list may exist.")
    before = np.where(job.plain_place < ranked.lengths[job.query_of], job.plain_place, -1)
    after = np.full(len(before), -1)
    after[ranked.rows] = positions_within(ranked.lengths)
    if (before == after).all():
        is_optimal = (ranked.status == Status.OPTIMAL).all()
        return lines + ["Nothing needed changing: the order by score keeps the rules."] * bool(
            is_optimal
        )
    entered = np.count_nonzero((before < 0) & (after >= 0))
    moved = np.count_nonzero((before >= 0) & (after >= 0) & (before != after))
    lines.append(
        f"Against the order by score, {counted(entered, 'row')} came in and {moved:,} moved:"
    )
    lines += _group_lines(job, before, after)
    value, free = ranked.figures[ranked.lengths > 0][:, [VALUE, UNCONSTRAINED]].sum(axis=0)
    share = f" ({(free - value) / free:.2%})" if value > 0 else ""
    return [*lines, f"{metric} {value:.11g}, giving up {free - value:.4g}{share} of {free:.11g}."]


def moved_rows(job: Job, order: Array, plain: Array, most: int) -> TextTable:
    """One query's rows that are not where the scores alone would put them."""
    rank_of = dict(zip(order.tolist(), range(1, len(order) + 1), strict=True))
    rows = np.concatenate([order[order != plain], plain[~np.isin(plain, order)]])
    frame = job.table.frame
    ruled = [str(name) for name in job.catalogue.columns]
    others = [name for name in frame.columns if name not in ruled and name not in job.keys]
    shown = {*ruled, *others[: max(_MOST_COLUMNS - len(ruled), 1)]}
    names = [name for name in frame.columns if name in shown]
    cells = zip(
        *(files.as_text(frame[name].gather(rows[:most])).fill_null("") for name in names),
        strict=True,
    )
    listed = []
    for row, own in zip(rows[:most].tolist(), cells, strict=True):
        was, now = int(job.plain_place[row]) + 1, rank_of.get(row)
        change = (
            "out" if now is None else f"up {was - now:,}" if now < was else f"down {now - was:,}"
        )
        listed.append([*own, f"{was:,}", f"{now:,}" if now else "", change])
    header = [*names, "By score", "Ranked", "Change"]
    return TextTable("Rows that moved", header, listed, len(names), len(rows) - len(listed))
