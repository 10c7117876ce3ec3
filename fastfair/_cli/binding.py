"""From rules as they are typed to rules on a table's own columns and labels."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from .. import _files as files
from .._model.rules import Rule
from .._wording import joined
from .arguments import Arguments
from .attributes import Labels, find_attribute
from .rule_syntax import EXAMPLES, TypedRule


class BoundRules(NamedTuple):
    rules: dict[Rule, TypedRule]
    attributes: list[Hashable]  # those of the rules, and those that are only measured
    labels: Labels


def _find_attribute(table: files.Table, rule: TypedRule) -> Hashable:
    is_typed_without_label = rule.label is None and not (rule.quota_row or rule.entry)
    seems_mistyped = is_typed_without_label and re.search("[:=]", rule.attribute)
    if seems_mistyped and not table.find(rule.attribute):
        raise ValueError(f"{rule}: there is no such column. Write it like {EXAMPLES[rule.flag]}.")
    with rule.blamed("attribute"):
        return find_attribute(table, rule.attribute)


def _find_total(table: files.Table, rule: TypedRule) -> tuple[TypedRule, str]:
    """The rule with its `per`, if it has one, and the column to sum. A name may hold a slash."""
    column = rule.attribute
    per = rule.options.get("per")
    slashes = [at for at, mark in enumerate(column) if mark == "/"]
    if slashes and not (rule.entry or table.find(column)):
        slash = next((at for at in slashes if table.find(column[:at])), slashes[0])
        per = column[slash + 1 :]
        column = column[:slash]
    with rule.blamed("attribute"):
        if per is not None:
            rule = rule._replace(options=rule.options | {"per": find_attribute(table, per)})
        return rule, table.column(column).name


def _labelled(rule: TypedRule, attribute: Hashable) -> list[Hashable]:
    """The attributes whose labels a rule reads."""
    if rule.flag != "total":
        return [attribute]
    return [rule.options["per"]] if "per" in rule.options else []


def _sort_out_absent(
    found: list[tuple[TypedRule, Hashable]], labels: Labels, problems: files.Problems
) -> list[tuple[TypedRule, Hashable]]:
    """The quotas that are excused for naming a label that no row has, as their floor is 0."""
    absent = []
    named: dict[Hashable, dict[str, bool]] = {}  # by attribute and label, whether it is absent
    for rule, attribute in found:
        if rule.quota_row is None or rule.label is None:
            continue
        with problems.gathering(), rule.blamed("label"):
            is_absent = labels.is_absent(attribute, rule.label)
            named.setdefault(attribute, {})[rule.label] = is_absent
            if is_absent and not rule.quota_row.has_floor:
                absent.append((rule, attribute))
    # If none of several labels is there, the files spell them differently, and no cap would hold.
    misspelt = [name for name, given in named.items() if len(given) > 1 and all(given.values())]
    return [(rule, attribute) for rule, attribute in absent if attribute not in misspelt]


def _with_spelt_labels(rule: TypedRule, attribute: Hashable, labels: Labels) -> TypedRule:
    """A rule from a file may have amounts by label, as the targets of `proportional` are."""
    options = rule.options.copy()
    for name, amounts in rule.options.items():
        if isinstance(amounts, dict):
            options[name] = {labels.resolve(attribute, typed): amounts[typed] for typed in amounts}
            if len(options[name]) < len(amounts):
                raise ValueError(f"{name} names a label twice, in two spellings.")
    return rule._replace(options=options)


def bind_rules(
    arguments: Arguments,
    table: files.Table,
    dropped: files.Table | None,
    typed: list[TypedRule],
    measured: list[str],
    problems: files.Problems,
) -> BoundRules:
    """Raises every problem that it finds, together with those already in `problems`."""
    found: list[tuple[TypedRule, Hashable]] = []
    unknown = set()
    for rule in typed:
        if rule.attribute not in unknown:  # a column that is lacking is one problem, not many
            try:
                if rule.flag == "total":
                    found.append(_find_total(table, rule))
                else:
                    found.append((rule, _find_attribute(table, rule)))
            except ValueError as error:
                problems.add(error)
                unknown.add(rule.attribute)
    attributes = [name for rule, attribute in found for name in _labelled(rule, attribute)]
    attributes += [find_attribute(table, name) for name in measured]
    labels = Labels(arguments, table, attributes, dropped)

    absent = _sort_out_absent(found, labels, problems)
    excused = [rule for rule, _ in absent]
    for rule, attribute in found:
        if rule.label is not None and not any(rule is each for each in excused):
            with problems.gathering(), rule.blamed("label"):
                labels.resolve(attribute, rule.label)
    problems.raise_any()
    for rule, attribute in absent:
        assert rule.quota_row is not None and rule.label is not None
        if labels.is_absent(attribute, rule.label):
            near = labels.admit(attribute, rule.label)
            rule.quota_row.table.source.note(
                f"no candidate has {joined(attribute)}={rule.label}, so row"
                f" {rule.quota_row.number} bounds nothing.{near}"
            )

    rules = {}
    for rule, attribute in found:
        label = rule.label and labels.resolve(attribute, rule.label)
        with problems.gathering(), rule.blamed("amount"):
            spelt = _with_spelt_labels(rule, attribute, labels)
            rules[spelt.build(attribute, label)] = spelt
    problems.raise_any()
    return BoundRules(rules, attributes, labels)
