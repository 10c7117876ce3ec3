"""Rules from data: dictionaries, JSON, TOML and tables of quotas."""

import inspect
import json
import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ._exposure import exposure
from ._limits import RULE_FILE_BYTES
from ._model.rule_data import read_argument
from ._model.rules import Rule, at_least, at_most, bounds, fa_ir, proportional
from ._model.sum_rules import distinct, total
from ._wording import printable, suggest

_FUNCTIONS: list[Callable[..., Rule]] = [
    at_least,
    at_most,
    proportional,
    fa_ir,
    bounds,
    total,
    distinct,
    exposure,
]
MAKERS = {maker.__name__: maker for maker in _FUNCTIONS}
_PARAMETERS = {name: inspect.signature(maker).parameters for name, maker in MAKERS.items()}

_DEEPEST = 8  # levels of nesting; a combined label in a list of pairs has five
_TOO_DEEP = "it is nested more deeply than any rule is"
_LONGEST_PROBLEM = 400  # characters; an error may quote a value of any size
# tomllib takes quadratic time on a dotted key, so long ones are looked for first, outside of
# strings and comments. Every repeat is possessive and every end optional, so the scan is linear.
_TOML_TEXT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w\- \t]*+){{{_DEEPEST}}}")


def _check_depth(value: Any, levels_left: int = _DEEPEST) -> None:
    if isinstance(value, Mapping | list | tuple):
        if levels_left == 0:
            raise ValueError(_TOO_DEEP)
        parts = value.values() if isinstance(value, Mapping) else value
        for part in parts:
            _check_depth(part, levels_left - 1)


def _make_rule(entry: Any) -> Rule:
    _check_depth(entry)
    if not isinstance(entry, Mapping):
        raise ValueError(f"it must be a dictionary, as Rule.to_dict gives, not {entry!r}")
    if "rule" not in entry:
        raise ValueError(f"it needs the key 'rule', which is one of {', '.join(MAKERS)}")
    kind = entry["rule"]
    if not isinstance(kind, str) or kind not in MAKERS:
        raise ValueError(f"there is no rule {kind!r}. {suggest(printable(kind), MAKERS)}")
    parameters = _PARAMETERS[kind]
    for name in entry:
        if name != "rule" and name not in parameters:
            raise ValueError(f"{kind} takes no {name!r}. {suggest(printable(name), parameters)}")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in entry:
            raise ValueError(f"{kind} needs {name!r}")
    return MAKERS[kind](
        **{name: read_argument(name, entry[name]) for name in entry if name != "rule"}
    )


def make_rules(data: Any, source: str = "") -> list[Rule]:
    """From a list of entries, or a mapping that holds one as "rules". `source` names their file."""
    where = f"{source}: " if source else ""
    if isinstance(data, Mapping):
        if list(data) != ["rules"]:
            found = printable(", ".join(map(repr, data)) or "nothing", _LONGEST_PROBLEM)
            raise ValueError(
                f"{where}give a list of rules, alone or under the one key 'rules', as [[rules]] "
                f"does in TOML. This has {found}"
            )
        data = data["rules"]
    if not isinstance(data, Iterable) or isinstance(data, str | bytes | Mapping):
        raise ValueError(f"{where}the rules must be a list, not a {type(data).__name__}")
    rules = []
    for number, entry in enumerate(data, start=1):
        try:
            rules.append(_make_rule(entry))
        except (ValueError, TypeError, OverflowError) as error:
            place = (
                f"{source}, entry {number}" if source else f"entry {number} (index {number - 1})"
            )
            raise ValueError(f"{place}: {printable(error, _LONGEST_PROBLEM)}") from None
    return rules


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON's reader would keep the last of two values for a key, and say nothing."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {printable(key)!r} stands twice in one object")
        found[key] = value
    return found


def _parse_json(content: bytes) -> Any:
    return json.loads(content, object_pairs_hook=_without_repeats)


def _parse_toml(content: bytes) -> Any:
    text = content.decode("utf-8-sig")
    if _LONG_KEY.search(_TOML_TEXT.sub("x", text)):
        raise ValueError(_TOO_DEEP)
    return tomllib.loads(text)


def _format_of(path: Path, content: bytes) -> str | None:
    """JSON or TOML, by the extension or else by the look of it; None for a table."""
    if path.suffix.upper() in (".JSON", ".TOML"):
        return path.suffix.upper()[1:]
    if b"[[rules]]" in content:
        return "TOML"
    is_json = re.match(rb'(?:\xef\xbb\xbf)?\s*+(?:\[\s*+[{\]]|\{\s*+"rules")', content)
    return "JSON" if is_json else None


def read_rule_file(path: str | os.PathLike[str]) -> list[Rule] | None:
    """The rules of a JSON or TOML file, or None if it is neither, and so may be a table."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        content = file.read(RULE_FILE_BYTES.most + 1)
    if len(content) > RULE_FILE_BYTES.most:
        raise ValueError(f"{name}: {RULE_FILE_BYTES.error()}")
    format = _format_of(Path(path), content)
    if format is None:
        return None
    try:
        data = _parse_json(content) if format == "JSON" else _parse_toml(content)
    except (ValueError, RecursionError) as error:
        problem = _TOO_DEEP if isinstance(error, RecursionError) else error
        shown = printable(problem, _LONGEST_PROBLEM)
        raise ValueError(f"{name} cannot be read as {format}: {shown}") from None
    return make_rules(data, name)


def _split_combined(attribute: str, label: str | None) -> tuple[Any, Any]:
    """A table writes a combination as sex+age, and its label as f+old."""
    names = [part.strip() for part in attribute.split("+")]
    if len(names) == 1 or not all(names):
        return attribute, label
    if label is None:
        return names, None
    # A plus that ends a part, as in 65+, is followed by another plus or by nothing.
    return names, tuple(part.strip() for part in re.split(r"\+(?=[^+])", label))


def _read_quota_table(path: str | os.PathLike[str]) -> list[Rule]:
    from . import _files as files  # and with it Polars, which JSON and TOML do not need
    from ._files.quotas import read_quotas

    options = files.ReadOptions(wanted=files.HEADER_WORDS, is_quotas=True, flag_prefix="--quotas-")
    table = files.read_table(Path(path), options)
    problems = files.Problems()
    rules = []
    for quota in read_quotas(table, problems):
        try:
            names = _split_combined(quota.attribute, quota.label)
            rules.append(MAKERS[quota.rule](*names, **quota.options))
        except ValueError as error:
            problems.add(table.source.error(str(error), quota.row.number))
    problems.raise_any()
    for note in table.notes:
        logging.getLogger("fastfair").warning("%s", note)
    return rules


def read_rules(source: str | os.PathLike[str] | Iterable[Mapping[str, Any]]) -> list[Rule]:
    """Rules from data, which is never evaluated.

    Args:
        source: A list of dictionaries, as `Rule.to_dict` gives them. Or the path of a JSON file
            of such a list, of a TOML file of `[[rules]]` tables, or of a table of quotas.

    Returns:
        The rules, in the order written.

    Raises:
        ValueError: An entry is no rule, and the message names it. Or the file is malformed, too
            large or too deeply nested.
        OSError: The file cannot be opened.

    >>> ff.read_rules([{"rule": "at_most", "attribute": "seller", "count": 2}])
    [at_most('seller', count=2)]
    """
    if not isinstance(source, str | os.PathLike):
        return make_rules(source)
    rules = read_rule_file(source)
    return _read_quota_table(source) if rules is None else rules
