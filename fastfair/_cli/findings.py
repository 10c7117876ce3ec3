"""Auditing a job's queries, and laying out what was found."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.layout import Array
from .._model.rulebook import Rulebook
from .._report.audit import Auditor
from .._report.audits import Audits
from .._report.page import Section
from .._report.tables import group_table, measure_table, violation_table, worst_table
from .._solvers.parallel import progress_bar
from .changes import moved_rows
from .job import Job

_WORST_LISTED, _WORST_DETAILED = 10, 3
_MOST_ROWS = 40
_QUERIES_WORTH_A_BAR = 500


def audit_orders(job: Job, orders: Sequence[Array], scored: bool = True) -> Audits:
    """Audit an order for each query. Without `scored`, there is no NDCG."""
    auditor, audits = Auditor(Rulebook(job.catalogue, list(job.rules), None), job.n), []
    is_long = len(orders) >= _QUERIES_WORTH_A_BAR and sys.stderr.isatty()
    with progress_bar(len(orders), is_long, "Auditing") as advance:
        for number, order in enumerate(orders):
            rows = job.queries.of(number)
            rows = rows[job.scores[rows] > -np.inf]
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
    columns = {"By score": plain, "Ranked": audits} if plain else {"Value": audits}
    tables = [measure_table("Measures", columns), worst_table(audits, keys, _WORST_LISTED)]
    return Section(f"All {len(audits):,} queries", tables)


def detail(job: Job, number: int, audits: Audits, plain: Audits | None = None) -> Section:
    own, before = audits[number], plain[number] if plain else None
    columns = {"By score": before, "Ranked": own} if before else {"Value": own}
    tables = [
        measure_table("Measures", {name: Audits([each]) for name, each in columns.items()}),
        group_table(own, before).head(_MOST_ROWS // 2),
        violation_table(own).head(_MOST_ROWS),
    ]
    if before:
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
