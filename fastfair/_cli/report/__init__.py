"""The page of `--report`, for a reader who has never seen a terminal."""

import os

from ..._audit.many_lists import Audits
from ..._audit.page import Report, Section, render_page
from ..deciding_ties import Ties
from ..inspection import audit_lists
from ..lists import Lists
from . import groups, rows, rules, verdict

_WORST_DETAILED = 3


def _one_of_many(lists: Lists, number: int, audits: Audits, plain: Audits | None) -> Section:
    after = Audits([audits[number]])
    before = None if plain is None else Audits([plain[number]])
    parts = [
        *rules.broken(lists.job, number, audits),
        *rows.changes(lists, number),
        *groups.bands(audits[number]),
        *groups.measures(after, before).parts,
    ]
    return Section(f"The list for {verdict.list_name(lists.job, number)}", parts)


def render_report(file: str, lists: Lists, audits: Audits, ties: Ties) -> bytes:
    plain = audit_lists(lists.plain, scored=True) if lists.ranked else None
    sections = [rules.section(lists, audits)]
    if len(audits) == 1:
        who = "Who came in and who left" if lists.ranked else "Who is listed"
        sections.append(Section("Where a rule is broken", rules.broken(lists.job, 0, audits)))
        sections.append(Section(who, rows.changes(lists, 0)))
    else:
        worst = (number for number in audits.worst(_WORST_DETAILED) if lists.lengths[number])
        details = [_one_of_many(lists, number, audits, plain) for number in worst]
        sections.append(rows.lists_to_look_at(lists, audits, details))
    sections.append(rows.ties(lists, ties))
    sections += [groups.section(lists, audits, plain), groups.measures(audits, plain)]
    name = "standard input" if file == "-" else os.path.basename(file)
    title = f"{'Ranking' if lists.ranked else 'Audit'} of {name}"
    return render_page(Report(title, audits.passed, verdict.section(lists, audits, ties), sections))
