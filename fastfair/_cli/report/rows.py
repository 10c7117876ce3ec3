"""The rows themselves: who came in, who left, and whom a tie kept out."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _files as files
from ..._audit.many_lists import Audits
from ..._audit.page import Section
from ..._audit.tables import TextTable
from ..._kernels.boundary import Array
from ..._wording import counted, printable
from ..deciding_ties import Ties
from ..findings import WORST_LISTED
from ..job import CommandJob
from ..lists import Lists
from .costs import percent
from .verdict import list_name

_MOST_SHOWN = 25
_MOST_EXAMPLES = 10
_MOST_LISTED = 100
_NAMING_COLUMNS = 2
_NAMES_A_ROW = re.compile(r"(?i:(^|[\W_])(id|docid|docno|name|title|item))$|[a-z]I[dD]$")


def _columns(job: CommandJob) -> list[str]:
    """A few that say who a row is, then its labels and its score."""
    known = [*job.ruled_columns, *filter(None, [job.score_column])]
    if job.table.format is files.Format.TREC:
        return list(dict.fromkeys(["docid", *known]))
    others = [name for name in job.table.frame.columns if name not in (*known, *job.keys)]
    naming = [name for name in others if _NAMES_A_ROW.search(name)][:_NAMING_COLUMNS]
    return list(dict.fromkeys([*(naming or others[:1]), *known]))


def _table(title: str, lists: Lists, rows: Array, most: int, keys: Sequence[str] = ()) -> TextTable:
    job = lists.job
    shown = rows[:most]
    names = list(dict.fromkeys([*keys, *_columns(job)]))
    cells = [
        [
            printable(cell)
            for cell in files.as_text(job.table.column(name).gather(shown)).fill_null("")
        ]
        for name in names
    ]
    if not any(map(_NAMES_A_ROW.search, names)):
        names = ["Row in the file", *names]
        cells = [list(map(str, job.table.rows.gather(shown))), *cells]
    places = {"Place by score": np.array([*map(job.place_by_score, shown)])} if lists.ranked else {}
    if (lists.place[shown] >= 0).any():
        places["Place now" if lists.ranked else "Place"] = lists.place[shown]
    cells += [[f"{place + 1:,}" for place in column.tolist()] for column in places.values()]
    listed = list(zip(*cells, strict=True))
    left_out = len(rows) - len(shown)
    return TextTable(title, [*names, *places], listed, text_columns=len(names), left_out=left_out)


def changes(lists: Lists, number: int) -> list[Any]:
    job = lists.job
    order = lists.order(number)
    if len(order) == 0:
        return []
    whole = Section("Show the list", [_table("", lists, order, _MOST_LISTED)])
    if lists.ranked is None:
        return [whole]
    entered, left, moved = (
        rows[job.query_of[rows] == number] for rows in (lists.entered, lists.left, lists.moved)
    )
    steps = np.abs(lists.place[moved] - lists.plain.place[moved])
    parts: list[Any] = [
        _table("Came in", lists, entered, _MOST_SHOWN),
        _table("Left", lists, left, _MOST_SHOWN),
    ]
    if len(entered) == 0:
        parts.append("Nobody: scores alone would list the same rows.")
        examples = min(_MOST_EXAMPLES, np.count_nonzero(steps > 1))
        furthest = np.argsort(-steps, kind="stable")[:examples]
        parts.append(_table("Moved furthest", lists, moved[furthest], _MOST_EXAMPLES))
    if len(moved):
        reach = counted(steps.max(), "place")
        if steps.min() < steps.max():
            reach = f"at most {reach}"
        parts.append(f"Within the list, {counted(len(moved), 'row')} moved, by {reach}.")
    return [*parts, whole]


def lists_to_look_at(lists: Lists, audits: Audits, details: list[Section]) -> Section:
    job = lists.job
    rows = []
    entered = np.bincount(job.query_of[lists.entered], minlength=len(audits))
    header = ["List", "Rules hold", "Places short or over"]
    if lists.ranked:
        header += ["Came in", "Score lost"]
    for number in audits.worst(WORST_LISTED):
        audit = audits[number]
        row = [list_name(job, number)]
        if audit.skipped:
            row.append("no list")
            row += [""] * (len(header) - len(row))
        else:
            row += ["yes" if audit.passed else "no", f"{audit.total_violation:,}"]
            if lists.ranked:
                lost = max(1 - (audit.ndcg or 0), 0)
                row += [f"{entered[number]:,}", percent(lost)]
        rows.append(row)
    order = ", then those that the rules changed most" if lists.ranked else ""
    lead = f"First come the lists that are furthest from the rules{order}."
    table = TextTable("", header, rows, text_columns=1, left_out=len(audits) - len(rows))
    return Section("Lists to look at", [lead, table, *details])


def ties(lists: Lists, found: Ties) -> Section:
    job = lists.job
    drawn = f"Equal scores were put in order by lot, with the seed {job.lottery}."
    if len(found.losers) == 0:
        lots_break_ties = job.lottery is not None and not job.is_drawn
        return Section("Ties", [drawn] if lots_break_ties else [])
    losers = counted(len(found.losers), "row")
    if not found.is_complete:
        losers = f"At least {losers}"
    lead = f"{losers} missed a place that went to a row with the same score, for no other reason."
    if job.lottery is not None:
        how = f"{drawn} The same rows and seed give the same draw."
    else:
        is_run = job.table.format is files.Format.TREC
        how = (
            f"The order of the {'document ids' if is_run else 'rows in the file'} decided."
            " To draw lots instead, have this run again with --lottery and any number, chosen"
            " beforehand, as in --lottery 2024."
        )
    return Section(
        "Ties", [lead, how, _table("Lost by a tie", lists, found.losers, _MOST_EXAMPLES, job.keys)]
    )
