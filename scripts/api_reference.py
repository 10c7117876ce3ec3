"""Write docs/api.md from the public docstrings: python scripts/api_reference.py"""

import functools
import inspect
import re
from pathlib import Path

import fastfair as ff
import fastfair.pyterrier

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# API reference

`import fastfair as ff`. This page is made from the docstrings by `scripts/api_reference.py`, so
`help()` says the same.
"""
TOPICS = {
    "Ranking": ["rank", "Ranker", "Catalogue", "rank_frame", "Pacer", "precompile"],
    "Rules": [
        "at_least",
        "at_most",
        "proportional",
        "fa_ir",
        "bounds",
        "total",
        "distinct",
        "exposure",
        "Rule",
        "read_rules",
    ],
    "Results": ["Ranking", "Rankings", "Status", "Violation", "Exposure", "Stats"],
    "Lotteries": ["lottery", "Lottery"],
    "Audits": ["audit", "Audit", "Audits"],
    "Errors": ["InfeasibleError", "UndecidedError", "SkippedQueriesWarning"],
    "The paper's problem": ["solve", "solve_lp", "is_abundant", "FractionalRanking"],
    "Instances": [f"instances.{name}" for name in ff.instances.__all__],
    "PyTerrier": [f"pyterrier.{name}" for name in fastfair.pyterrier.__all__],
}
LISTS = ("Args:", "Attributes:", "Raises:", "Warns:")


def type_name(annotation):
    """As a user writes it, whichever module holds it and whichever NumPy is installed."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"numpy\.ndarray\[.*?numpy\.dtype\[(.*?)\]\]", r"NDArray[\1]", text)
    return re.sub(r"~|\b[a-z_][\w]*\.", "", text)


def signature(name, function, returns=True):
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    call = f"{name}{inspect.Signature([each for each in bare if each.name != 'self'])}"
    return f"{call} -> {type_name(whole.return_annotation)}" if returns else call


def as_markdown(paragraph):
    title, *lines = paragraph.splitlines()
    if title.startswith(">>>"):
        return "\n".join(f"    {line}" for line in [title, *lines])
    if title == "Returns:":
        return "**Returns:** " + "\n".join(map(str.strip, lines))
    if title not in LISTS:
        return re.sub(r"(?m)^([A-Z, ]{4,}):", r"- `\1`:", paragraph)  # the members of an enum
    entries = re.sub(r"\n {8}", "\n  ", "\n".join(lines))
    return f"**{title}**\n\n" + re.sub(r"(?m)^ {4}(.+?):", r"- `\1`:", entries)


def describe(value):
    """Examples come first, as Markdown would take one for a part of the list above it."""
    paragraphs = inspect.cleandoc(value.__doc__).split("\n\n")
    paragraphs.sort(key=lambda text: text.startswith((*LISTS, "Returns:")))
    return list(map(as_markdown, paragraphs))


def members(name, kind):
    properties = []
    for own, value in vars(kind).items():
        if own.startswith("_"):
            continue
        if inspect.isfunction(value):
            yield from (f"#### {name}.{own}", f"`{signature(own, value)}`", *describe(value))
        elif isinstance(value, property | functools.cached_property) and value.__doc__:
            returns = inspect.signature(
                getattr(value, "fget", None) or value.func
            ).return_annotation
            summary = " ".join(value.__doc__.split())
            properties.append(f"- `{own}: {type_name(returns)}`: {summary}")
        elif inspect.isclass(value):
            yield from (f"#### {name}.{own}", *describe(value))
    if properties:
        yield from (f"#### Properties of {name}", "\n".join(properties))


def entry(name):
    value = functools.reduce(getattr, name.split("."), ff)
    yield f'<a id="ff.{name}"></a>\n\n### {name}'
    if inspect.isfunction(value):
        yield f"`{signature(name, value)}`"
    elif "Args:" in value.__doc__:  # a class that users call
        yield f"`{signature(name, value.__init__, returns=False)}`"
    yield from describe(value)
    if inspect.isclass(value):
        yield from members(name, value)


def page():
    listed = {name for names in TOPICS.values() for name in names}
    if missing := set(ff.__all__) - listed - {"instances"}:
        raise LookupError(f"add {sorted(missing)} to TOPICS")
    contents, parts = ["| Topic | Names |", "| --- | --- |"], []
    for topic, names in TOPICS.items():
        links = (f"[`{name}`](#ff.{name})" for name in names)
        contents.append(f"| {topic} | {', '.join(links)} |")
        parts += [f"## {topic}", *(part for name in names for part in entry(name))]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(contents), *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
