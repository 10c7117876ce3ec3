"""Lists in a cell, as Python, JSON, NumPy, PostgreSQL, Spark, R and spreadsheets write them."""

import ast
import json
import re
import warnings

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_LIST = re.compile(
    r"(?P<maker>array|frozenset|set|list|c)?(?:(?(maker)\(|)[\[{](?P<items>.*)[\]}]"
    r"(?(maker)(?:,\s*dtype=[^,]*)?\)|)|\((?P<tuple>.*)\))",
    re.S,
)
# Quoted text, perhaps as NumPy 2 prints a scalar; or else a bare word, up to the next comma.
_ITEM = re.compile(
    rf"\s*(?:(?:np\.\w+\(|[ub])?(?P<quoted>{_QUOTED})\)?(?=[\s,]|$)"
    r"|np\.\w+\((?P<number>[^()]*)\)"
    r"|(?P<bare>(?:None|nan|\.\.\.)(?=\s+(?:['\"]|None|nan))|[^\s,\[\]{}][^,\[\]{}]*))\s*,?",
    re.S,
)
_NUMBERS = re.compile(r"(?:(?:[-+]?[\d.]+(?:e[-+]?\d+)?|nan|None|True|False|\.\.\.)(?:\s+|$))+")
_NOTHING = {"None", "null", "NULL", "nan", "NaN", "<NA>", "NA_character_"}
_CLOSING_QUOTES = {'"': '"', "'": "'", "“": "”", "„": "“", "«": "»", "\u2018": "\u2019"}
_IN_QUOTES = "|".join(f"{a}(?:[^{b}]|{b}{b})*{b}" for a, b in _CLOSING_QUOTES.items())
# A cell that may be a printed list, or have a label in quotes.
MAY_BE_SPECIAL = rf"^\s*(?:[\[{{]|(?:array|frozenset|set|list|c)?\()|{_IN_QUOTES}"


def _unquoted(text: str, in_braces: bool) -> str:
    if "\\" not in text:
        return text[1:-1]
    if in_braces and text[0] == '"':  # PostgreSQL's backslash only protects what follows
        return re.sub(r"\\(.)", r"\1", text[1:-1], flags=re.S)
    try:
        return json.loads(text)
    except ValueError:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)


def _items(cell: str) -> list[str] | None:
    if not (whole := _LIST.fullmatch(cell.strip())):
        return None
    body = (whole["tuple"] if whole["items"] is None else whole["items"]).strip()
    is_in_brackets = whole["items"] is not None or whole["maker"]
    if not is_in_brackets and not re.fullmatch(r"""['"].*|[^()]*,[^()]*|""", body, re.S):
        return None  # such as (no genres listed)
    if re.match(rf"[\[{{]|{_QUOTED}\s*:", body):
        raise ValueError("holds objects or lists, not labels. Name a field, as in tags.name")
    items = []
    end = 0
    while end < len(body):
        if not (item := _ITEM.match(body, end)):
            return None
        end = item.end()
        if item["quoted"]:
            try:
                items.append(_unquoted(item["quoted"], cell.lstrip()[0] == "{"))
            except SyntaxError:
                return None
            continue
        word = (item["number"] or item["bare"] or "").strip()
        # NumPy leaves out the commas, and the middle of a long array.
        words = word.split() if "," not in body and _NUMBERS.fullmatch(word) else [word]
        if "..." in words:
            raise ValueError("was cut short when it was saved. Save the column again, as lists")
        items += [each for each in words if each not in _NOTHING]
    return items


def parse_list(cell: str) -> list[str] | None:
    """The items, or None if the cell is no list. Raises ValueError for one that lost its labels."""
    items = _items(cell)
    if items is None and re.match(r"""\s*[\[{]\s*['"]""", cell):
        raise ValueError("starts as a list, but does not end as one. Correct the cell")
    return items


def split_outside_quotes(cell: str, separator: str) -> list[str]:
    """The parts between matches of a pattern. Quotes protect it if they enclose a whole part."""
    end = rf"(?:{separator}|\Z)"
    parts = []
    for in_quotes, bare in re.findall(rf"\s*({_IN_QUOTES})\s*?{end}|(.*?){end}", cell, re.S):
        if in_quotes:
            quote = in_quotes[-1]
            parts.append(in_quotes[1:-1].replace(2 * quote, quote).strip())
        elif bare:
            parts.append(bare.strip())
    return parts
