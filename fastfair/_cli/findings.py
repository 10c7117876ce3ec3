"""Auditing a job's queries, and laying out what was found."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._audit.many_lists import Audits
from .._audit.one_list import Auditor
from .._audit.page import Section
from .._audit.tables import group_table, measure_table, violation_table, worst_table
from .._engine.batches import FlatRankings
from .._engine.parallel import progress_bar
from .._kernels.boundary import Array
from .._model.rulebook import Rulebook
from .._results import Status
from .._wording import counted
from .changes import moved_rows
from .job import Job
from .spelling import errors_as_flags
from .terminal import is_terminal

_WORST_LISTED, _WORST_DETAILED = 10, 3
_MOST_ROWS = 40
_QUERIES_WORTH_A_BAR = 500


def _candidates(job: Job, number: int) -> Array:
    rows = job.queries.of(number)
    return rows[job.scores[rows] > -np.inf]


def _auditor(job: Job) -> Auditor:
    with errors_as_flags(job.rules):
        return Auditor(Rulebook(job.catalogue, list(job.rules), None), job.n)


def describe_relaxed(job: Job, ranked: FlatRankings) -> list[str]:
    """A line for each of the first few relaxed queries, with the last bound that it breaks."""
    relaxed, ends = np.flatnonzero(ranked.status == Status.RELAXED), np.cumsum(ranked.lengths)
    if len(relaxed) == 0:
        return []
    auditor, lines = _auditor(job), []
    for number in relaxed[:_WORST_DETAILED]:
        order = ranked.rows[ends[number] - ranked.lengths[number] : ends[number]]
        *others, last = auditor.audit(order, _candidates(job, number), None).violations
        where = f" in query {job.queries.key(number)!r}" if job.keys else ""
        more = f", and {counted(len(others), 'more bound')}" if others else ""
        side = "floor" if last.count < last.bound else "cap"
        lines.append(
            f"Broken{where}: {last.attribute}={last.label} has {last.count} in the top "
            f"{last.prefix}, against a {side} of {last.bound}{more}."
        )
    rest = len(relaxed) - len(lines)
    return lines + [f"Rules are broken in {rest:,} more; see --report."] * (rest > 0)


def audit_orders(job: Job, orders: Sequence[Array], scored: bool = True) -> Audits:
    """Audit an order for each query. Without `scored`, there is no NDCG."""
    auditor, audits = _auditor(job), []
    is_long = len(orders) >= _QUERIES_WORTH_A_BAR and is_terminal(sys.stderr)
    with progress_bar(len(orders), is_long, "Auditing") as advance:
        for number, order in enumerate(orders):
            rows = _candidates(job, number)
            audits.append(auditor.audit(order, rows, job.scores[rows] if scored else None))
            _ = audits[-1].violations, audits[-1].ndkl  # the slow part, done while the bar shows
            advance(1)
    return Audits(audits)


def plain_orders(job: Job, lengths: Array) -> list[Array]:
    """Each query's best rows by score alone, up to a length."""
    starts = job.queries.offsets[:-1]
    orders = (job.plain_order[start : start + n] for start, n in zip(starts, lengths, strict=True))
    return [order[job.scores[order] > -np.inf] for order in orders]


def overview(job: Job, audits: Audits, plain: Audits | None = None) -> Section:
    keys = [job.queries.key(number) for number in range(len(audits))]
    columns = {"By score": plain, "Ranked": audits} if plain is not None else {"Value": audits}
    tables = [measure_table("Measures", columns), worst_table(audits, keys, _WORST_LISTED)]
    return Section(f"All {len(audits):,} queries", tables)


def detail(job: Job, number: int, audits: Audits, plain: Audits | None = None) -> Section:
    own, before = audits[number], plain[number] if plain is not None else None
    columns = {"By score": before, "Ranked": own} if before is not None else {"Value": own}
    tables = [
        measure_table("Measures", {name: Audits([each]) for name, each in columns.items()}),
        group_table(own, before).head(_MOST_ROWS // 2),
        violation_table(own).head(_MOST_ROWS),
    ]
    if before is not None:
        tables.append(moved_rows(job, own.order, before.order, 5 * _MOST_ROWS))
    return Section(f"Query {job.queries.key(number)}" if job.keys else "The list", tables, own)


def report_sections(job: Job, audits: Audits, plain: Audits | None = None) -> list[Section]:
    details = [detail(job, number, audits, plain) for number in audits.worst(_WORST_DETAILED)]
    return [overview(job, audits, plain), *details] if len(audits) > 1 else details


def as_json(job: Job, audits: Audits) -> dict[str, Any]:
    if not job.keys:
        return audits[0].to_dict()
    return {
        "passed": audits.passed,
        "summary": audits.summary(),
        "worst": [job.queries.key(number) for number in audits.worst(_WORST_LISTED)],
        "queries": [
            {"query": job.queries.key(number), **each.to_dict()}
            for number, each in enumerate(audits)
        ],
    }
