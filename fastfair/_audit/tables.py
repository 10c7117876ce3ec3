"""An audit's findings as small tables of text, for the terminal or the page."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._model.clauses import span_name
from .._model.violations import Breaches
from .._results import Violation
from .._wording import amount_text, counted, joined
from .many_lists import Audits
from .one_list import Audit

_MOST_VIOLATIONS = 100_000


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers
    left_out: int = 0
    remarks: Sequence[str] = ()  # by row, for the page to show under its first cell

    def head(self, most: int) -> "TextTable":
        rest = self.left_out + max(len(self.rows) - most, 0)
        return self._replace(rows=self.rows[:most], left_out=rest)


def group_name(attribute: Hashable, label: Hashable, sign: str = " = ") -> str:
    return f"{joined(attribute)}{sign}{joined(label)}"


def _figure(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "absent" if value == -np.inf else f"{value:.3f}"


def _measures(audits: Audits) -> dict[str, str]:
    """The figures of one way of ranking, by name. Over many queries, they are means."""
    summary = audits.summary()
    many = len(audits) > 1
    mean = "Mean " if many else ""
    column: dict[str, Any] = {}
    if many:
        column["Queries that break a rule"] = summary["failed"]
    column["Total violation"] = summary["total_violation"]
    if many:
        column["Mean infeasible index"] = summary["infeasible_index"]
    else:
        column["Infeasible index"] = int(summary["infeasible_index"])
    if summary["ndcg"] is not None:
        column[f"{mean}NDCG"] = f"{summary['ndcg']:.4f}"
    for name, ndkl in summary["ndkl"].items():
        column[f"{mean}NDKL, {joined(name)}"] = ndkl
        ratio = "Mean exposure ratio" if many else "Exposure ratio"
        column[f"{ratio}, {joined(name)}"] = summary["exposure_ratio"][name]
        impact = "Mean impact ratio" if many else "Impact ratio"
        column[f"{impact}, {joined(name)}"] = summary["impact_ratio"][name]
    if many:
        for name, pooled in audits.pooled().items():
            column[f"Coverage, {joined(name)}"] = pooled["coverage"]
            column[f"Gini, {joined(name)}"] = pooled["gini"]
    return {
        name: value if isinstance(value, str) else _figure(value) for name, value in column.items()
    }


def measure_table(title: str, rankings: Mapping[str, Audits]) -> TextTable:
    """A column for each way of ranking the same queries."""
    columns = [_measures(audits) for audits in rankings.values()]
    rows = [[name, *(column.get(name, "") for column in columns)] for name in columns[-1]]
    return TextTable(title, ["Measure", *rankings], rows)


def group_table(audit: Audit) -> TextTable:
    """Each group's figures, those with the most items ranked first."""
    rows = []
    for name, (labels, placed) in audit._placements.items():
        tally = np.bincount(placed.label, minlength=len(labels))
        for index in np.lexsort((-placed.sizes, -tally)).tolist():
            label = labels[index]
            counts = (int(placed.sizes[index]), int(tally[index]))
            figures = *counts, audit.skew[name][label], audit.exposure[name][label]
            rows.append([group_name(name, label), *map(_figure, figures)])
    return TextTable("Groups", ["Group", "Candidates", "Ranked", "Skew", "Exposure"], rows)


def _range(values: Sequence[float]) -> str:
    low, high = amount_text(min(values)), amount_text(max(values))
    return low if low == high else f"{low} to {high}"


def _runs(found: Sequence[Violation]) -> Iterator[list[Violation]]:
    """Prefixes, or windows of one width, over which a group stays short or stays over."""
    alike: dict[tuple[Any, ...], list[Violation]] = {}
    for broken in found:
        width = broken.prefix - broken.first + 1 if broken.first > 1 else 0
        alike.setdefault((*broken[:2], broken.count < broken.bound, width), []).append(broken)
    for violations in alike.values():
        for _, pairs in groupby(enumerate(violations), lambda pair: pair[1].prefix - pair[0]):
            yield [broken for _, broken in pairs]


def _place(run: list[Violation]) -> str:
    start, end = run[0], run[-1]
    if len(run) == 1:
        return span_name(start.first, start.prefix)
    if start.first == 1:
        return f"the top {start.prefix:,} to the top {end.prefix:,}"
    return f"each {start.prefix - start.first + 1} in a row of {span_name(start.first, end.prefix)}"


def violation_table(by_priority: Mapping[Any, Breaches]) -> TextTable:
    """A row for each run of violations. The one priority is None where rules have none."""
    runs = [
        (priority, run)
        for priority, breaches in by_priority.items()
        for run in sorted(_runs(breaches.head(_MOST_VIOLATIONS)), key=lambda run: run[0].prefix)
    ]
    has_spans = any(run[0].first > 1 for _, run in runs)
    rows = []
    for priority, run in runs:
        _, _, prefixes, counts, bounds = zip(*run, strict=True)
        where = _place(run) if has_spans else _range(prefixes)
        bound = f"at {'least' if counts[0] < bounds[0] else 'most'} {_range(bounds)}"
        level = [] if priority is None else [str(priority)]
        name = by_priority[priority].name_of(run[0])
        rows.append([name, where, _range(counts), bound, *level])
    header = ["Group", "In" if has_spans else "In the top", "Has", "Rule"]
    if None not in by_priority:
        header.append("Priority")
    is_cut = any(breaches.count > _MOST_VIOLATIONS for breaches in by_priority.values())
    title = f"The first {_MOST_VIOLATIONS:,} violations" if is_cut else "Violations"
    return TextTable(title, header, rows, text_columns=2 if has_spans else 1)


def exposure_table(audits: Audits) -> TextTable:
    """The bounds on exposure that are missed, by the most first."""
    missed = sorted(audits.exposure_violations, key=lambda each: -abs(each.total - each.bound))
    rows = [
        [
            group_name(name, label),
            f"{total:,.3f}",
            f"at {'least' if total < bound else 'most'} {bound:,.3f}",
        ]
        for name, label, total, bound in missed
    ]
    return TextTable("Exposure missed", ["Group", "Has", "Rule"], rows)


def _first_violation(audit: Audit) -> str:
    if audit.skipped:
        return "skipped"
    if not audit._breaches.count:
        return ""
    (broken,) = audit._breaches.head(1)
    where = span_name(broken.first, broken.prefix)
    return f"{group_name(broken.attribute, broken.label)} in {where}"


def worst_table(audits: Audits, key: Callable[[int], Hashable], count: int) -> TextTable:
    scored = audits[0].ndcg is not None
    rows = []
    for query in audits.worst(count):
        each = audits[query]
        row = [
            str(key(query)),
            _first_violation(each),
            f"{each.total_violation:,}",
            f"{each.infeasible_index:,}",
        ]
        if scored:
            row.append("" if each.skipped else f"{each.ndcg:.4f}")
        rows.append(row)
    header = ["Query", "First violation", "Violation", "Infeasible index"]
    if scored:
        header.append("NDCG")
    return TextTable("Worst queries", header, rows, text_columns=2)


def verdict(audits: Audits) -> str:
    if audits.passed:
        where = f" in all {len(audits):,} queries" if len(audits) > 1 else ""
        return f"Passed: every rule holds{where}."
    faults = []
    first = audits[0]
    if len(audits) > 1 and (failed := sum(not each.passed for each in audits)):
        faults.append(f"a rule is broken in {failed:,} of {len(audits):,} queries")
    elif len(audits) == 1 and first.total_violation:
        broken = first.infeasible_index
        n = len(first.order)
        if n == 0:
            faults.append("no row is a candidate, so a floor is not met")
        elif first._auditor.rulebook.has_spans:
            faults.append(f"the list breaks {counted(first._breaches.count, 'bound')}")
        else:
            faults.append(f"a rule is broken in {broken:,} of {counted(n, 'prefix', 'prefixes')}")
    if missed := len(audits.exposure_violations):
        faults.append(f"exposure misses {counted(missed, 'bound')}")
    return f"Failed: {', and '.join(faults)}."
