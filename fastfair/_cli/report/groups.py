"""How each group fared, in counts, pictures and the usual measures."""

from functools import partial
from typing import Any

import numpy as np

from ..._audit.exposure_plot import draw_exposure
from ..._audit.many_lists import Audits
from ..._audit.one_list import Audit
from ..._audit.page import Picture, Section
from ..._audit.tables import TextTable, group_name, group_table, measure_table
from ..._kernels.arrays import Array
from ..._wording import joined, printable
from ..lists import Lists
from .costs import percent

_MOST_GROUPS = 14
_MOST_CHANCE_STEPS = 300_000_000  # a few seconds
_STEPS_PER_POSITION = 5000  # the fixed cost of a position, whatever its groups
_MEANINGS = {
    "queries that break a rule": "The number of lists that break a rule or could not be made.",
    "total violation": "The places by which groups are short or over, added up wherever a rule is"
    " checked. 0 means that every rule on a list holds.",
    "infeasible index": "At how many points down the list some rule is broken.",
    "ndcg": "How much of the best possible total score is kept. 1 is the order by score alone.",
    "ndkl": "How far the mix of groups is from that of all candidates, with the top"
    " counting most. 0 is the same mix all the way down.",
    "exposure ratio": "The attention per row of the least favoured group, over that of the most"
    " favoured. 1 is even, and 0 means that some group has no place.",
    "impact ratio": "The share of its candidates that the least chosen group has in the list, over"
    " that of the most chosen. 1 is even. Under 0.8 is often taken as a sign of adverse impact.",
    "coverage": "The share of groups that appear in any list at all. 1 is all of them.",
    "gini": "How unevenly attention is spread over the groups, whatever their size. 0 is even, and"
    " near 1 means that one group has it all.",
}
_CHANCE = (
    "How often a random order would treat this group as badly as the list does at its worst"
    " point. Under 5% is hard to put down to luck, unless there are many groups."
    " It does not say why."
)
_BY_GROUP = (
    "Skew is 0 when a group's share of the list is its share of the candidates, and below 0 when it"
    " has less. Exposure is the attention per candidate: 1 for first place, less for each later"
    " one, and 0 for no place."
)


def _chances(audit: Audit) -> dict[Any, dict[Any, float]] | None:
    """None where the list is too long for them to be worked out in good time."""
    placements = [placed for _, placed in audit._placements.values()]
    steps = sum(
        placed.n * (np.minimum(placed.sizes, placed.n).sum() + _STEPS_PER_POSITION)
        for placed in placements
    )
    return audit.chance if steps <= _MOST_CHANCE_STEPS else None


def _extremes_first(change: Array, order: Array) -> Array:
    """The groups that changed most in each direction, and then the rest."""
    falling = order[np.argsort(-change[order], kind="stable")]
    half = _MOST_GROUPS // 2
    return np.concatenate([falling[:half], falling[-half:], falling[half:-half]])


def _group_tables(lists: Lists) -> list[TextTable]:
    job = lists.job
    tables = []
    is_candidate = job.scores > -np.inf
    ways = {"By score alone": lists.plain, "Now": lists} if lists.ranked else {"Listed": lists}
    is_everyone = len(lists.rows) == int(is_candidate.sum())
    for name, column in job.catalogue.columns.items():
        items, codes = column.memberships()
        sizes = np.bincount(codes[is_candidate[items]], minlength=len(column.labels))
        tallies = [each.tally(name) for each in ways.values()]
        order = np.lexsort((-sizes, -tallies[-1][0]))
        if len(order) > _MOST_GROUPS and lists.ranked:
            old_counts, old_ranks = tallies[0]
            new_counts, new_ranks = tallies[-1]
            change = new_ranks - old_ranks if is_everyone else new_counts - old_counts
            order = _extremes_first(change, order)
        rows = []
        for code in order[:_MOST_GROUPS].tolist():
            row = [printable(joined(column.labels[code])), _count(sizes[code], is_candidate.sum())]
            for counts, ranks in tallies:
                mean = f"{ranks[code]:,.1f}" if counts[code] else ""
                row.append(mean if is_everyone else _count(counts[code], len(lists.rows)))
            rows.append(row)
        what = "Average place" if is_everyone else "Places"
        header = [
            joined(name),
            "Candidates",
            *(f"{what} {way.lower()}" if lists.ranked else what for way in ways),
        ]
        left_out = len(order) - len(rows)
        title = "The groups that changed most" if left_out and lists.ranked else ""
        tables.append(TextTable(title, header, rows, text_columns=1, left_out=left_out))
    return tables


def _count(count: int, total: int) -> str:
    return f"{count:,}\N{NO-BREAK SPACE}({percent(count / max(total, 1))})"


def bands(audit: Audit) -> list[Picture]:
    caption = (
        "Reading down the list from left to right, the blue line counts a group's places. A rule"
        " holds wherever it stays in the green band, and a red dot marks where it does not."
    )
    return [Picture(audit.plot, caption)] if audit._can_plot else []


def section(lists: Lists, audits: Audits, plain: Audits | None) -> Section:
    parts: list[Any] = _group_tables(lists)
    if len(audits) == 1:
        parts += bands(audits[0])
    if parts and len(lists.rows) and (len(audits) > 1 or lists.job.has_exposure_rules):
        caption = (
            "How exposure is spread. It is the attention that a group gets over all the lists, in"
            " which a place nearer the top counts for more."
        )
        parts.append(Picture(partial(draw_exposure, audits, plain), caption))
    return Section("How each group fared", parts)


def _chance_rows(ways: dict[str, Audits]) -> list[list[str]]:
    """For each attribute, the group that fares worst in each way of ranking."""
    found = [_chances(audits[0]) for audits in ways.values()]
    chances = [by_group for by_group in found if by_group is not None]
    if len(chances) < len(found):
        return [["Chance", *["list too long"] * len(ways)]]
    worst = (
        (name, min(by_group, key=by_group.__getitem__))
        for each in chances
        for name, by_group in each.items()
        if by_group
    )
    return [
        [
            f"Chance, {group_name(name, label)}",
            *(percent(max(by_group[name][label], 1e-300)) for by_group in chances),
        ]
        for name, label in sorted(dict.fromkeys(worst), key=lambda group: joined(group[0]))
    ]


def measures(audits: Audits, plain: Audits | None) -> Section:
    if not any(len(each.order) for each in audits):
        return Section("Measures", [])
    ways = {"Value": audits} if plain is None else {"By score alone": plain, "Now": audits}
    table = measure_table("", ways)
    rows = [*table.rows, *(_chance_rows(ways) if len(audits) == 1 else [])]
    meanings = _MEANINGS | {"chance": _CHANCE}
    kinds = [row[0].partition(",")[0].lower().removeprefix("mean ") for row in rows]
    # Like measures stand together, and the first of them is explained.
    order = sorted(range(len(rows)), key=lambda index: kinds.index(kinds[index]))
    remarks = []
    for index in order:
        is_first_of_kind = kinds.index(kinds[index]) == index
        remarks.append(meanings[kinds[index]] if is_first_of_kind else "")
    lead = "These are the figures by which researchers compare rankings."
    parts: list[Any] = [lead, table._replace(rows=[rows[i] for i in order], remarks=remarks)]
    if len(audits) == 1 and (by_group := group_table(audits[0])).rows:
        by_group = by_group._replace(title="").head(3 * _MOST_GROUPS)
        parts.append(Section("By group", [_BY_GROUP, by_group]))
    return Section("Measures", parts)
