"""The library's messages, with its options and rules spelled as the command spells them."""

import ast
import contextlib
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import InfeasibleError
from .._wording import joined

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_OPTIONS = "method|metric|on_infeasible|time_limit|exposure_gap|gap|threads|n"
_PYTHON = re.compile(
    rf"labels=(?P<declared>\{{(?:{_QUOTED}|[^{{}}])*\}})"
    rf"|\b(?P<option>{_OPTIONS})(?:=| (?='))(?P<value>{_QUOTED}|[\w.]*\w)"
    rf"|(?P<name>^(?:{_OPTIONS})\b|\b(?:\w+_(?:limit|gap|infeasible)\b|(?<=but )n\b))"
    rf"|(?P<combined>\((?:(?:{_QUOTED}), )+(?:{_QUOTED})\))"
    rf"|(?<!\w)(?:{_QUOTED})"  # the user's own text
)


def _flag(option: str) -> str:
    return "-n" if option == "n" else f"--{option.replace('_', '-')}"


def _respell(found: re.Match[str]) -> str:
    if found["declared"]:
        ((attribute, (label,)),) = ast.literal_eval(found["declared"]).items()
        names = attribute, label
        pairs = zip(*names, strict=True) if isinstance(attribute, tuple) else [names]
        return " ".join(f"--label {shlex.quote(f'{joined(a)}={joined(b)}')}" for a, b in pairs)
    if found["combined"]:
        return repr(joined(ast.literal_eval(found["combined"])))
    if found["option"]:
        return f"{_flag(found['option'])} {found['value'].strip(chr(39))}"
    is_option = found["name"] and re.fullmatch(_OPTIONS, found["name"])
    return _flag(found["name"]) if is_option else found[0]


def as_flags(message: str, rules: Mapping[Any, Any]) -> str:
    """`rules` maps each rule to how it was typed."""
    for rule, typed in rules.items():
        message = message.replace(repr(rule), str(typed))
    return _PYTHON.sub(_respell, message)


@contextlib.contextmanager
def errors_as_flags(rules: Mapping[Any, Any]) -> Iterator[None]:
    try:
        yield
    except InfeasibleError:
        raise
    except ValueError as error:
        raise ValueError(as_flags(str(error), rules)) from None
