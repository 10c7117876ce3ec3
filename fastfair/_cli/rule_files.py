"""The rules of `--rules` and `--quotas`, in the form of those that are typed as flags."""

from typing import Any

from .._files.quotas import QuotaCell
from .._limits import CANDIDATES
from .._model.rules import Rule
from .._read_rules import read_rule_file
from .._wording import joined
from .rule_syntax import TypedRule


def _as_typed(rule: Rule, place: str) -> TypedRule:
    """Names become text, as a table's are, so that they are matched as typed ones are."""
    options: dict[str, Any] = {}
    for name, value in rule._options.items():
        if isinstance(value, dict):
            options[name] = {joined(label): amount for label, amount in value.items()}
            if len(options[name]) < len(value):
                raise ValueError(f"{place}: {name} names a label twice.")
        elif name == "top" and isinstance(value, int):
            options[name] = [value]
        else:
            options[name] = joined(value) if name == "per" else value
    return TypedRule(
        flag=rule._maker.__name__.replace("_", "-"),
        text=repr(rule),
        attribute=joined(rule.attribute),
        label=None if rule.label is None else joined(rule.label),
        options=options,
        entry=place,
    )


def read_written_rules(file: str) -> list[TypedRule] | None:
    """Those of a JSON or TOML file, or None for a table of quotas."""
    if file == "-":
        raise ValueError("--rules needs a file, and cannot read standard input.")
    try:
        rules = read_rule_file(file)
    except OSError as error:
        raise ValueError(f"{file}: cannot be read ({error.strerror}). Check the path.") from None
    if rules is None:
        return None
    return [_as_typed(rule, f"{file}, entry {number}") for number, rule in enumerate(rules, 1)]


def typed_quota(quota: QuotaCell, n: int | None) -> TypedRule:
    options = quota.options
    if "top" in options:  # a top past the end of a list is all of it
        options = options | {"top": n or CANDIDATES.most}
    flag = quota.rule.replace("_", "-")
    return TypedRule(flag, quota.text, quota.attribute, quota.label, options, quota_row=quota.row)
