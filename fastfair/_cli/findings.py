"""What an audit found, laid out for the terminal and as JSON."""

from typing import Any

from .._audit.many_lists import Audits
from .._audit.tables import (
    TextTable,
    exposure_table,
    group_table,
    measure_table,
    violation_table,
    worst_table,
)
from .._wording import joined
from .inspection import Inspector
from .job import CommandJob

WORST_LISTED = 10
MOST_ROWS = 40


def violations(job: CommandJob, number: int, audits: Audits) -> TextTable:
    return violation_table(Inspector(job).breaches(number, audits[number].order)).head(MOST_ROWS)


def _priority_table(job: CommandJob, audits: Audits) -> TextTable:
    totals: dict[int | None, list[int]] = {}
    if job.has_priorities:
        for found in Inspector(job).recheck(audits):
            for level, breaches in found.items():
                totals.setdefault(level, []).append(breaches.total)
    rows = [
        [f"{level}", f"{sum(map(bool, by_query)):,}", f"{sum(by_query):,}"]
        for level, by_query in totals.items()
    ]
    return TextTable("Priorities", ["Priority", "Queries", "Violation"], rows)


def audit_tables(job: CommandJob, audits: Audits) -> list[TextTable]:
    if len(audits) == 1:
        details = group_table(audits[0]).head(MOST_ROWS // 2), violations(job, 0, audits)
    else:
        details = _priority_table(job, audits), worst_table(audits, job.queries.key, WORST_LISTED)
    missed = exposure_table(audits).head(MOST_ROWS)
    return [measure_table("Measures", {"Value": audits}), *details, missed]


def _as_dicts(job: CommandJob, audits: Audits) -> list[dict[str, Any]]:
    """A violation has `first` if some rule has a span, and `priority` if some rule has one."""
    inspector = Inspector(job)
    found = []
    has_spans = inspector.auditor.rulebook.has_spans
    for number, audit in enumerate(audits):
        levels: dict[int | None, Any] = {None: audit.violations}
        if job.has_priorities and audit.violations:
            by_level = inspector.breaches(number, audit.order)
            levels = {level: breaches.listed() for level, breaches in by_level.items()}
        listed = []
        for level, broken_bounds in levels.items():
            for broken in broken_bounds:
                entry = broken._asdict()
                if has_spans:
                    entry["first"] = broken.first
                if level is not None:
                    entry["priority"] = level
                listed.append(entry)
        findings = audit.to_dict()
        attributes = {joined(name): figures for name, figures in findings["attributes"].items()}
        found.append(findings | {"violations": listed, "attributes": attributes})
    return found


def as_json(job: CommandJob, audits: Audits) -> dict[str, Any]:
    """As a key, a combination of attributes is written as in sex+race."""
    queries = _as_dicts(job, audits)
    if not job.keys:
        return queries[0]
    summary = audits.summary()
    for measure in ("ndkl", "exposure_ratio", "impact_ratio"):
        summary[measure] = {joined(name): figures for name, figures in summary[measure].items()}
    pooled = {
        joined(name): figures | {"exposure": {joined(k): v for k, v in figures["exposure"].items()}}
        for name, figures in audits.pooled().items()
    }
    return {
        "passed": audits.passed,
        "summary": summary,
        "pooled": pooled,
        "worst": [job.queries.key(number) for number in audits.worst(WORST_LISTED)],
        "queries": [{"query": job.queries.key(n), **each} for n, each in enumerate(queries)],
    }
