"""Rules as they are typed: ATTRIBUTE[=LABEL]:AMOUNT[@SPAN][:pPRIORITY]."""

import math
import re
from collections.abc import Hashable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from .._exposure import exposure
from .._model import rules
from .arguments import Arguments

_AMOUNT = re.compile(r"\s*(\d+/0*[1-9]\d*|\d+\.?\d*|\.\d+)\s*(%?)\s*", re.ASCII)
_UNITS = {"%": "share", "x": "parity", "\u00d7": "parity"}
EXAMPLES = {
    "at-least": "sex=female:40% or age=under_25:2@10,30",
    "at-most": "seller:2@10, author:1@any3 or genre=drama:30%",
    "proportional": "race or race:10%",
    "fa-ir": "sex=female:50%",
    "exposure": "brand=house:..10%, seller:0.8x..1.2x or item:2..500",
}


class TypedRule(NamedTuple):
    """A rule whose attribute and label are still spelled as the user typed them."""

    flag: str
    text: str
    attribute: str
    label: str | None
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"--{self.flag} {self.text}"

    def build(self, attribute: Hashable, label: Hashable) -> rules.Rule:
        maker: Any = (
            exposure if self.flag == "exposure" else getattr(rules, self.flag.replace("-", "_"))
        )
        return maker(attribute, **self.options, **({} if label is None else {"label": label}))


def _amount(text: str) -> int | Fraction:
    match = _AMOUNT.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is neither a share, such as 40% or 0.4, nor a count")
    number, percent = match.groups()
    if number.isdigit() and not percent:
        return int(number)
    return Fraction(number) / (100 if percent else 1)


def _proportional(text: str) -> tuple[str, str | None, dict[str, Any]]:
    attribute, colon, slack = text.rpartition(":")
    if not colon or not re.match(r"\s*[-+.\d]|\s*$", slack):
        return text, None, {}
    if "=" in attribute:
        raise ValueError("it takes no label. For one label's share, use --at-least and --at-most")
    tolerance = _amount(slack)
    if isinstance(tolerance, int) and tolerance:
        raise ValueError(f"the tolerance is a share, such as {tolerance}%")
    return attribute, None, {"tolerance": tolerance}


def _span(text: str) -> dict[str, Any]:
    text, position = text.strip().lower(), r"\s*0*([1-9][0-9]*)\s*"
    if text == "all":
        return {"top": "all"}
    if window := re.fullmatch(f"any{position}", text):
        return {"window": int(window[1])}
    if ends := re.fullmatch(f"{position}[-\u2013]{position}", text):
        first, last = map(int, ends.groups())
        if first > last:
            raise ValueError(f"the first position comes first, as in @{last}-{first}")
        return {"between": (first, last)}
    if not re.fullmatch(f"{position}(,{position})*", text):
        raise ValueError(
            "after @ come list lengths from 1, such as @10 or @10,30; or @all, @any3 or @11-20"
        )
    return {"top": [int(top) for top in text.split(",")]}


def _last_position(options: dict[str, Any]) -> int:
    tops = [] if options.get("top") == "all" else options.get("top", [])
    return max(*tops, *options.get("between", [0]), options.get("window", 0))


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
    options, units = {}, set()
    for side, end in zip(("at_least", "at_most"), map(str.strip, ends), strict=True):
        if end:
            unit = _UNITS.get(end[-1].lower(), "weight")
            options[side] = float(_amount(end[:-1] if unit == "parity" else end))
            units |= {unit} if options[side] or unit != "weight" else set()
    if len(units) > 1:
        raise ValueError("both ends need the same unit: %, x or none")
    if options.get("at_least", 0) > options.get("at_most", math.inf):
        raise ValueError("the lower end comes first")
    if units == {"share"} and max(options.values()) > 1:
        raise ValueError("a share can be at most 100%")
    return attribute, label, options | {"unit": units.pop() if units else "weight"}


def _quota(flag: str, text: str) -> tuple[str, str | None, dict[str, Any]]:
    attribute, label, rest = _group_and_amount(text)
    size, at, span = rest.partition("@")
    amount = _amount(size)
    if isinstance(amount, Fraction) and amount > 1:
        raise ValueError("a share can be at most 100%, and a count is a whole number")
    options: dict[str, Any] = {"count" if isinstance(amount, int) else "share": amount}
    if at:
        options |= _span(span)
    if flag == "fa-ir" and (at or label is None or "count" in options):
        raise ValueError("it takes a label and a share, and no @")
    return attribute, label, options


def _parse_rule(flag: str, text: str) -> TypedRule:
    ranked = re.fullmatch(r"(.*):\s*[pP]([-+]?[0-9]+)\s*", text, re.S)
    body = ranked[1] if ranked else text
    if ranked and flag == "exposure":
        raise ValueError("it takes no priority")
    parse = {"proportional": _proportional, "exposure": _exposure}.get(flag, partial(_quota, flag))
    attribute, label, options = parse(body)
    if not attribute.strip():
        raise ValueError("it names no column")
    if ranked:
        options["priority"] = int(ranked[2])
    return TypedRule(flag, text, attribute, label, options)


def parse_rules(arguments: Arguments) -> list[TypedRule]:
    parsed = []
    for flag, example in EXAMPLES.items():
        for text in getattr(arguments, flag.replace("-", "_")) or ():
            try:
                rule = _parse_rule(flag, text)
            except ValueError as error:
                raise ValueError(f"--{flag} {text}: {error}. Write it like {example}.") from None
            last = _last_position(rule.options)
            if arguments.n is not None and last > arguments.n:
                raise ValueError(
                    f"{rule}: @{last} is past -n {arguments.n}. Lower it, or raise -n."
                )
            parsed.append(rule)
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
