"""An audit's findings as small tables of text, which the terminal and the page both show."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._wording import counted
from .many_lists import Audits
from .one_list import Audit


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers
    left_out: int = 0

    def head(self, most: int) -> "TextTable":
        rest = self.left_out + max(len(self.rows) - most, 0)
        return self._replace(rows=self.rows[:most], left_out=rest)


def _figure(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "absent" if value == -np.inf else f"{value:.3f}"


def measure_table(title: str, rankings: Mapping[str, Audits]) -> TextTable:
    """A column for each way of ranking the same queries; over many, the measures are means."""
    columns = []
    for audits in rankings.values():
        summary, many = audits.summary(), len(audits) > 1
        index, mean = summary["infeasible_index"], "Mean " * many
        column = {"Queries that break a rule": summary["failed"]} if many else {}
        column["Total violation"] = summary["total_violation"]
        column["Mean infeasible index" if many else "Infeasible index"] = (
            index if many else int(index)
        )
        if summary["ndcg"] is not None:
            column[f"{mean}NDCG"] = f"{summary['ndcg']:.4f}"
        for name, ndkl in summary["ndkl"].items():
            column[f"{mean}NDKL, {name}"] = ndkl
            ratio = "Mean exposure ratio" if many else "Exposure ratio"
            column[f"{ratio}, {name}"] = summary["exposure_ratio"][name]
        columns.append({k: v if isinstance(v, str) else _figure(v) for k, v in column.items()})
    rows = [[name, *(column.get(name, "") for column in columns)] for name in columns[-1]]
    return TextTable(title, ["Measure", *rankings], rows)


def group_table(audit: Audit, plain: Audit | None = None) -> TextTable:
    """Each group's figures, those with the most items ranked first."""
    rows = []
    for name, (labels, placed) in audit._placements.items():
        tallies = [
            np.bincount(each._placements[name][1].label, minlength=len(labels))
            for each in ([plain, audit] if plain is not None else [audit])
        ]
        for index in np.lexsort((-placed.sizes, -np.sum(tallies, axis=0))).tolist():
            label, counts = labels[index], (int(tally[index]) for tally in tallies)
            figures = (
                int(placed.sizes[index]),
                *counts,
                audit.skew[name][label],
                audit.exposure[name][label],
            )
            rows.append([f"{name} = {label}", *map(_figure, figures)])
    counts_header = ["By score", "Ranked"] if plain is not None else ["Ranked"]
    return TextTable("Groups", ["Group", "Candidates", *counts_header, "Skew", "Exposure"], rows)


def _span(values: list[int]) -> str:
    return f"{values[0]:,}" if values[0] == values[-1] else f"{values[0]:,} to {values[-1]:,}"


def violation_table(audit: Audit) -> TextTable:
    """A row for each run of prefixes over which a group stays short, or stays over."""
    by_group: dict[tuple[Hashable, Hashable, bool], list[Any]] = {}
    for broken in audit.violations:
        key = broken.attribute, broken.label, broken.count < broken.bound
        by_group.setdefault(key, []).append(broken)
    runs = []
    for (name, label, short), found in by_group.items():
        for _, pairs in groupby(enumerate(found), lambda pair: pair[1].prefix - pair[0]):
            prefixes, counts, bounds = map(list, zip(*(pair[1][2:] for pair in pairs), strict=True))
            bound = f"at {'least' if short else 'most'} {_span(bounds)}"
            runs.append((prefixes[0], [f"{name} = {label}", _span(prefixes), _span(counts), bound]))
    rows = [row for _, row in sorted(runs, key=lambda run: run[0])]
    return TextTable("Violations", ["Group", "In the top", "Has", "Rule"], rows)


def worst_table(audits: Audits, keys: Sequence[Hashable], count: int) -> TextTable:
    scored, rows = audits[0].ndcg is not None, []
    for query in audits.worst(count):
        each = audits[query]
        first = "{} = {} in the top {}".format(*each.violations[0]) if each.violations else ""
        figures = f"{each.total_violation:,}", f"{each.infeasible_index:,}"
        rows.append([str(keys[query]), first, *figures, *([f"{each.ndcg:.4f}"] if scored else [])])
    header = ["Query", "First violation", "Violation", "Infeasible index", *(["NDCG"] * scored)]
    return TextTable("Worst queries", header, rows, text_columns=2)


def verdict(audits: Audits) -> str:
    failed = sum(not each.passed for each in audits)
    if len(audits) > 1:
        if failed:
            return f"Failed: a rule is broken in {failed:,} of {len(audits):,} queries."
        return f"Passed: every rule holds in all {len(audits):,} queries."
    if failed:
        broken, n = audits[0].infeasible_index, len(audits[0].order)
        return f"Failed: a rule is broken in {broken:,} of {counted(n, 'prefix', 'prefixes')}."
    return "Passed: every rule holds."
