"""Rules as they are typed: ATTRIBUTE[=LABEL]:AMOUNT[@SPAN][:pPRIORITY]."""

import contextlib
import inspect
import math
import re
from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from .._files.quotas import QuotaRow
from .._model.numbers import read_amount
from .._model.rules import Rule
from .._read_rules import MAKERS
from .arguments import Arguments
from .sum_syntax import read_sum

_UNITS = {"%": "share", "x": "parity", "\u00d7": "parity"}
EXAMPLES = {
    "at-least": "sex=female:40% or age=under_25:2@10,30",
    "at-most": "seller:2@10, author:1@any3 or genre=drama:30%",
    "proportional": "race or race:10%",
    "fa-ir": "sex=female:50%",
    "total": "cost:..725000, tokens:..2000@5 or cost/region:1000..5000",
    "distinct": "source:3.. or team:..4",
    "exposure": "brand=house:..10%, seller:0.8x..1.2x or item:2..500",
}


class TypedRule(NamedTuple):
    """A rule whose attribute and label are still spelled as the user typed them."""

    flag: str
    text: str
    attribute: str
    label: str | None
    options: dict[str, Any]
    quota_row: QuotaRow | None = None
    entry: str | None = None  # where in a file of JSON or TOML it is written

    def __str__(self) -> str:
        if self.entry is not None:
            return f"{self.text} ({self.entry})"
        if self.quota_row is None:
            return f"--{self.flag} {self.text}"
        place = f"{self.quota_row.table.source.name}, row {self.quota_row.number}"
        return f"{self.flag.replace('-', ' ')} {self.text} ({place})"

    @contextlib.contextmanager
    def blamed(self, cell: Literal["attribute", "label", "amount"]) -> Iterator[None]:
        """Lay an error at the rule's place in a file, if it comes from one."""
        try:
            yield
        except ValueError as error:
            if self.entry is not None:
                raise ValueError(f"{self.entry}: {error}") from None
            if self.quota_row is None:
                raise
            table, row, columns, _ = self.quota_row
            amount = columns.least if self.flag == "at-least" else columns.most
            name = {"attribute": columns.attribute, "label": columns.label, "amount": amount}[cell]
            raise table.source.error(str(error), row, name) from None

    def build(self, attribute: Hashable, label: Hashable) -> Rule:
        maker = MAKERS[self.flag.replace("-", "_")]
        takes_label = "label" in inspect.signature(maker).parameters
        return maker(attribute, **self.options, **({"label": label} if takes_label else {}))


def _proportional(text: str) -> tuple[str, str | None, dict[str, Any]]:
    attribute, colon, slack = text.rpartition(":")
    if not colon or not re.match(r"\s*[-+.\d]|\s*$", slack):
        return text, None, {}
    if "=" in attribute:
        raise ValueError("it takes no label. For one label's share, use --at-least and --at-most")
    tolerance = read_amount(slack)
    if isinstance(tolerance, int) and tolerance:
        raise ValueError(f"the tolerance is a share, such as {tolerance}%")
    return attribute, None, {"tolerance": tolerance}


def _spans(text: str) -> list[dict[str, Any]]:
    """The options of a rule for each span. Tops share one."""
    spans: list[dict[str, Any]] = []
    tops = []
    position = r"\s*0*([1-9][0-9]*)\s*"
    for part in map(str.strip, text.lower().split(",")):
        if part == "all":
            spans.append({"top": "all"})
        elif window := re.fullmatch(f"any{position}", part):
            spans.append({"window": int(window[1])})
        elif ends := re.fullmatch(f"{position}[-\u2013]{position}", part):
            first, last = map(int, ends.groups())
            if first > last:
                raise ValueError(f"the first position comes first, as in @{last}-{first}")
            spans.append({"between": (first, last)})
        elif re.fullmatch(position, part):
            tops.append(int(part))
        else:
            raise ValueError(
                "after @ come list lengths from 1, such as @10 or @10,30; or @all, @any3 or @11-20"
            )
    return [{"top": tops}, *spans] if tops else spans


def _last_position(options: dict[str, Any]) -> int:
    tops = [] if isinstance(options.get("top"), str) else options.get("top", [])
    return max(*tops, *options.get("between", [0]), options.get("window", 0))


def widest_span(options: dict[str, Any]) -> float:
    """How many positions the rule counts at once, or inf if that may be the whole list."""
    if "between" in options:
        first, last = options["between"]
        return last - first + 1
    return _last_position(options) or math.inf


def _group_and_amount(text: str) -> tuple[str, str | None, str]:
    group, colon, amount = text.rpartition(":")
    if not colon:
        raise ValueError("it lacks an amount after a colon")
    attribute, equals, label = group.partition("=")
    if equals and not label.strip():
        raise ValueError("the label after = is empty")
    return attribute, label if equals else None, amount


def _exposure(text: str) -> tuple[str, str | None, dict[str, Any]]:
    attribute, label, amounts = _group_and_amount(text)
    ends = amounts.split("..")
    if len(ends) != 2 or "..." in amounts or not "".join(ends).strip():
        raise ValueError("it takes a range, as in 5%..10%, 5%.. or ..10%")
    options = {}
    units = set()
    for side, end in zip(("at_least", "at_most"), map(str.strip, ends), strict=True):
        if end:
            unit = _UNITS.get(end[-1].lower(), "weight")
            options[side] = float(read_amount(end[:-1] if unit == "parity" else end))
            is_bare_zero = unit == "weight" and options[side] == 0  # which suits any unit
            if not is_bare_zero:
                units.add(unit)
    if len(units) > 1:
        raise ValueError("both ends need the same unit: %, x or none")
    if options.get("at_least", 0) > options.get("at_most", math.inf):
        raise ValueError("the lower end comes first")
    if units == {"share"} and max(options.values()) > 1:
        raise ValueError("a share can be at most 100%")
    return attribute, label, options | {"unit": units.pop() if units else "weight"}


def _quota(flag: str, text: str) -> tuple[str, str | None, dict[str, Any], list[dict[str, Any]]]:
    attribute, label, rest = _group_and_amount(text)
    size, at, spans = rest.partition("@")
    amount = read_amount(size)
    if isinstance(amount, Fraction) and amount > 1:
        raise ValueError(
            "a share can be at most 100%, and a count is a whole number; --total bounds a sum"
        )
    if flag == "fa-ir" and (at or label is None or isinstance(amount, int)):
        raise ValueError("it takes a label and a share, and no @")
    options = {"count" if isinstance(amount, int) else "share": amount}
    return attribute, label, options, _spans(spans) if at else [{}]


def _sum(flag: str, text: str) -> tuple[str, None, dict[str, Any]]:
    column, options, typed_spans = read_sum(flag, text)
    if typed_spans is None:
        return column, None, options
    for span in _spans(typed_spans):
        if not isinstance(span.get("top"), list):
            raise ValueError("after @ it takes only list lengths, such as @10 or @10,30")
        options |= span
    return column, None, options


def _parse_rule(flag: str, text: str) -> list[TypedRule]:
    """One for each of its spans."""
    ranked = re.fullmatch(r"(.*):\s*[pP]([-+]?[0-9]+)\s*", text, re.S)
    body = ranked[1] if ranked else text
    spans: list[dict[str, Any]] = [{}]
    if ranked and flag == "exposure":
        raise ValueError("it takes no priority")
    if flag == "exposure":
        attribute, label, options = _exposure(body)
    elif flag in ("total", "distinct"):
        attribute, label, options = _sum(flag, body)
    elif flag == "proportional":
        attribute, label, options = _proportional(body)
    else:
        attribute, label, options, spans = _quota(flag, body)
    if not attribute.strip():
        raise ValueError("it names no column")
    if ranked:
        options["priority"] = int(ranked[2])
    return [TypedRule(flag, text, attribute, label, options | span) for span in spans]


def parse_rules(arguments: Arguments) -> list[TypedRule]:
    parsed = []
    for flag, example in EXAMPLES.items():
        for text in getattr(arguments, flag.replace("-", "_")) or ():
            try:
                parsed += _parse_rule(flag, text)
            except ValueError as error:
                raise ValueError(f"--{flag} {text}: {error}. Write it like {example}.") from None
    for rule in parsed:
        last = _last_position(rule.options)
        if arguments.most is not None and last > arguments.most:
            raise ValueError(f"{rule}: @{last} is past -n {arguments.most}. Lower it, or raise -n.")
    return parsed


def parse_labels(arguments: Arguments) -> list[tuple[str, str]]:
    """The attribute and the label of each --label."""
    parsed = []
    for text in arguments.label or ():
        attribute, _, label = text.partition("=")
        if not attribute.strip() or not label.strip():
            raise ValueError(f"--label {text}: it takes a column and a label, as in kind=ad.")
        parsed.append((attribute, label))
    return parsed
