"""Rules as they are typed: ATTRIBUTE[=LABEL]:AMOUNT[@SPAN][:pPRIORITY]."""

import re
from collections.abc import Hashable
from fractions import Fraction
from typing import Any, NamedTuple

from .._model import rules
from .arguments import Arguments

_AMOUNT = re.compile(r"\s*(\d+/0*[1-9]\d*|\d+\.?\d*|\.\d+)\s*(%?)\s*", re.ASCII)
EXAMPLES = {
    "at-least": "sex=female:40% or age=under_25:2@10,30",
    "at-most": "seller:2@10, author:1@any3 or genre=drama:30%",
    "proportional": "race or race:10%",
    "fa-ir": "sex=female:50%",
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
        maker = getattr(rules, self.flag.replace("-", "_"))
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


def _quota(flag: str, text: str) -> tuple[str, str | None, dict[str, Any]]:
    group, colon, rest = text.rpartition(":")
    if not colon:
        raise ValueError("it lacks an amount after a colon")
    (attribute, equals, label), (size, at, span) = group.partition("="), rest.partition("@")
    if equals and not label.strip():
        raise ValueError("the label after = is empty")
    amount = _amount(size)
    if isinstance(amount, Fraction) and amount > 1:
        raise ValueError("a share can be at most 100%, and a count is a whole number")
    options: dict[str, Any] = {"count" if isinstance(amount, int) else "share": amount}
    if at:
        options |= _span(span)
    if flag == "fa-ir" and (at or not equals or "count" in options):
        raise ValueError("it takes a label and a share, and no @")
    return attribute, label if equals else None, options


def _parse_rule(flag: str, text: str) -> TypedRule:
    ranked = re.fullmatch(r"(.*):\s*[pP]([-+]?[0-9]+)\s*", text, re.S)
    body = ranked[1] if ranked else text
    attribute, label, options = (
        _proportional(body) if flag == "proportional" else _quota(flag, body)
    )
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
