"""The rules in words: whether each holds, and what it cost."""

from fractions import Fraction
from typing import Any

from ..._audit.many_lists import Audits
from ..._audit.page import Section
from ..._audit.tables import TextTable, exposure_table
from ..._model.rules import Rule
from ..._model.sum_rules import SumRule
from ..._wording import amount_text, counted, joined, shorten_list
from ..findings import MOST_ROWS, violations
from ..hints import why_idle
from ..inspection import Inspector
from ..job import CommandJob
from ..lists import Lists
from ..rule_syntax import TypedRule
from ..summary import sum_in_words
from .costs import rule_cost

_EVERY_TOP = "In the top 1, the top 2 and so on"


def _share(share: Fraction | float) -> str:
    text = f"{100 * float(share):.6g}"
    return f"{text}%" if Fraction(text) == 100 * share or isinstance(share, float) else str(share)


def _subject(rule: Rule) -> str:
    is_combined = isinstance(rule.attribute, tuple)
    names: Any = rule.attribute if is_combined else (rule.attribute,)
    if rule.label is None:
        return f"each combination of {' and '.join(names)}" if is_combined else f"each {names[0]}"
    labels: Any = rule.label if is_combined else (rule.label,)
    return " with ".join(f"{name} “{label}”" for name, label in zip(names, labels, strict=True))


def _where(options: dict[str, Any]) -> str:
    if "window" in options:
        return f"In any {counted(options['window'], 'place')} in a row"
    if "between" in options:
        first, last = options["between"]
        return f"In place {last:,}" if first == last else f"In places {first:,} to {last:,}"
    if isinstance(tops := options.get("top"), list):
        return "In " + " and in ".join(f"the top {top:,}" for top in sorted(set(tops)))
    is_every = tops == "all" or ("share" in options and tops is None)
    return _EVERY_TOP if is_every else "In the whole list"


def _by_label(amounts: Any, show: Any) -> str:
    """One amount, or one for each of some labels."""
    if not isinstance(amounts, dict):
        return show(amounts)
    return shorten_list(f"{show(amounts[label])} for “{joined(label)}”" for label in amounts)


def _exposure_in_words(subject: str, options: dict[str, Any]) -> str:
    unit = options.get("unit", "share")
    show = _share if unit == "share" else "{:,g}".format
    ends = (side for side in ("at_least", "at_most") if side in options)
    sides = [f"{side.replace('_', ' ')} {_by_label(options[side], show)}" for side in ends]
    of = {
        "share": "of the exposure",
        "parity": "times the exposure that its share of the rows would give it",
        "weight": "in exposure",
    }
    return f"Over all the lists, {subject} gets {' and '.join(sides)} {of[unit]}."


def _sum_in_words(rule: SumRule, options: dict[str, Any]) -> str:
    ends = {"at least": rule._floor, "at most": rule._cap}.items()
    amount = " and ".join(f"{side} {amount_text(end)}" for side, end in ends if end is not None)
    name = joined(rule.attribute)
    if rule._is_distinct:
        return f"{_where(options)}, the number of different labels of {name} is {amount}."
    each = "" if rule._by is None else f" for each {joined(rule._by)}"
    return f"{_where(options)}, the total of {name}{each} is {amount}."


def in_words(rule: Rule, typed: TypedRule) -> str:
    options = typed.options
    if isinstance(rule, SumRule):
        return _sum_in_words(rule, options)
    subject = _subject(rule)
    if typed.flag == "exposure":
        return _exposure_in_words(subject, options)
    if typed.flag == "proportional":
        slack = options.get("tolerance")
        leeway = f", give or take {_share(slack)} of that" if slack else ""
        where = _where(options) if "top" in options else _EVERY_TOP
        share = "the share of places that it has of the candidates"
        if "targets" in options:
            share = f"its target share of places ({_by_label(options['targets'], _share)})"
        return f"{where}, {subject} has {share}{leeway}, rounded up or down."
    if typed.flag == "bounds":
        return f"{_EVERY_TOP}, {subject} has a number of places that a table of bounds allows."
    if typed.flag == "fa-ir":
        return (
            f"{_EVERY_TOP}, {subject} is no further below {_share(options['share'])}"
            " of the places than luck would explain. This is the FA*IR test, at a level of"
            f" {_share(options.get('alpha', 0.1))}."
        )
    side = typed.flag.replace("-", " ")
    if "count" in options:
        amount = f"{side} {counted(options['count'], 'place')}"
        amount = "no place" if amount == "at most 0 places" else amount
    else:
        amount = f"{side} {_share(options['share'])} of the places"
        if not options.keys() & {"top", "window", "between"}:
            amount += ", rounded down" if typed.flag == "at-least" else ", rounded up"
    return f"{_where(options)}, {subject} has {amount}."


def _standing(rule: Rule, job: CommandJob, audits: Audits) -> str:
    if audits.passed:
        return "yes"
    inspector = Inspector(job, [rule])
    if missed := inspector.auditor.exposure_violations([each.order for each in audits]):
        return f"no: {counted(len({each[:2] for each in missed}), 'group')}"
    count = sum(
        breaches.total > 0 for found in inspector.recheck(audits) for breaches in found.values()
    )
    if count:
        return f"no: {counted(count, 'list')}" if len(audits) > 1 else "no"
    made = sum(not each.skipped for each in audits)
    if made == len(audits):
        return "yes"
    return "in the lists made" if made else "no list"


def section(lists: Lists, audits: Audits) -> Section:
    job = lists.job
    ranked = None if job.is_drawn else lists.ranked  # a cost in lots means nothing
    if not job.rules:
        return Section("The rules", [])
    has_priorities = job.has_priorities
    rules = sorted(job.rules, key=lambda rule: -rule.priority)
    header = ["Rule", "Priority", "Holds"] if has_priorities else ["Rule", "Holds"]
    if ranked:
        header.append("Its own cost")
    rows = []
    for rule in rules:
        words = in_words(rule, job.rules[rule])
        if reason := why_idle(job, rule):
            words += f" This rule does nothing: {reason}."
        if isinstance(rule, SumRule) and (amount := sum_in_words(lists, rule)):
            words += f" It comes to {amount}."
        row = [words]
        if has_priorities:
            row.append(str(rule.priority))
        row.append(_standing(rule, job, audits))
        if ranked:
            row.append(rule_cost(lists, ranked, rule))
        rows.append(row)
    parts: list[Any] = [TextTable("", header, rows)]
    if ranked and len(rules) > 1:
        parts.append(
            "A rule's own cost is what dropping it alone would save, found by ranking again without"
            " it. Rules can do each other's work, so these need not add up to the whole cost."
        )
    if has_priorities:
        parts.append("Where rules clash, one of a lower priority gives way first.")
    if job.has_exposure_rules:
        parts.append("Exposure is the attention that a group gets: its places, each by its weight.")
    parts.append(exposure_table(audits).head(MOST_ROWS))
    typed = " ".join(dict.fromkeys(map(str, job.rules.values())))
    return Section("The rules", [*parts, Section("As they were typed", [typed])])


def broken(job: CommandJob, number: int, audits: Audits) -> list[TextTable]:
    if audits[number].skipped or not audits[number].total_violation:
        return []
    table = violations(job, number, audits)
    plainer = {"Has": "Places it has", "Rule": "Places it should have"}
    if any(isinstance(rule, SumRule) for rule in job.rules):
        plainer = {"Group": "What is bounded", "Has": "It has", "Rule": "It should have"}
    header = [plainer.get(name, name) for name in table.header]
    title = table.title if len(audits) > 1 else ""
    return [table._replace(title=title, header=header)]
