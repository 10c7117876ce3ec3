"""The commands' arguments. Typer reads each field as a flag of the same name."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

import typer

from .._model.messages import Message, Option
from .._model.numbers import read_lengths
from .._ranker import Method, Policy
from .sum_syntax import read_length

FileFormat = Literal["csv", "tsv", "parquet", "jsonl", "xlsx", "trec"]
Text = str | None
Texts = list[str] | None


def _flag(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


_FOR_ANOTHER_FILE = _flag("...", "As the flag without its first word, for that file.", hidden=True)
_REFUSED = _flag("RULE", "A lottery cannot keep this, and says so.", hidden=True)
_LENGTH = _flag("N", "Rows per query, or a range: 1..10. By default all.", "-n", parser=read_length)
_METRICS = "dcg, sum, bradley_terry, footrule, rho, or 3,2,1."
_POLICIES = "If rules clash, relax breaks them least, defer latest, and shorten ends the list."


@dataclass(kw_only=True)
class _Ranking:
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table, or - for standard input.")]
    score: Annotated[Text, _flag("COLUMN", "The column to rank by.")] = None
    then: Annotated[Texts, _flag("COLUMN", "Break ties by it: age or age:ascending.")] = None
    drop: Annotated[Texts, _flag("COLUMN=VALUE", "Leave such rows out; score= for blanks.")] = None
    n: Annotated[Any, _LENGTH] = None
    query: Annotated[Texts, _flag("COLUMN", "Rank each value's rows apart.")] = None
    at_least: Annotated[Texts, _flag("RULE", "A floor: sex=female:40% or age=old:2@10,30.")] = None
    at_most: Annotated[Texts, _flag("RULE", "A cap: seller:2@10 or genre=drama:30%.")] = None
    proportional: Annotated[Texts, _flag("COLUMN[:SLACK]", "Mirror the candidates' shares.")] = None
    quotas: Annotated[Texts, _flag("FILE", "A table of attribute, label, least and most.")] = None
    rules: Annotated[Texts, _flag("FILE", "Rules in JSON or TOML, or a table of quotas.")] = None
    fa_ir: Annotated[Texts, _flag("RULE", "FA*IR's floor at alpha 0.1: sex=female:50%.")] = None
    total: Annotated[Texts, _flag("RULE", "A sum: cost:..725000 or cost/region:100..500.")] = None
    distinct: Annotated[Texts, _flag("RULE", "How many labels appear: source:3..")] = None
    exposure: Annotated[Texts, _flag("RULE", "Over all lists: ad=yes:..9% or shop:0.8x..")] = None
    report: Annotated[Text, _flag("OUT.html", "Write a page that explains the result.")] = None
    ascending: Annotated[bool, _flag(None, "Lower scores are better.", "--ascending")] = False
    lottery: Annotated[int | None, _flag("SEED", "Lots break ties, or stand for --score.")] = None
    metric: Annotated[str, _flag("NAME", _METRICS)] = "dcg"

    @property
    def most(self) -> int | None:
        """The longest that a list may be."""
        return read_lengths(self.n)[1]


@dataclass(kw_only=True)
class _Reading:
    multi_label: Annotated[Texts, _flag("COLUMN", "Split its cells, as lists or at | ; ,")] = None
    label_separator: Annotated[Text, _flag("MARK", "Or at this, such as / or space.")] = None
    label: Annotated[Texts, _flag("COLUMN=LABEL", "A label that may be in no row.")] = None
    missing: Annotated[Texts, _flag("TEXT", "A label that means none, such as NA.")] = None
    exact_labels: Annotated[bool, _flag(None, "Case and space matter.", "--exact-labels")] = False
    groups: Annotated[Text, _flag("FILE", "Join attributes from here, by --id.")] = None
    id: Annotated[Text, _flag("COLUMN", "The column of ids, for draw, --groups and TREC.")] = None
    groups_id: Annotated[Text, _flag("COLUMN", "The id in --groups, if its name differs.")] = None
    columns: Annotated[Text, _flag("A,B,...", "Names for a file with no header.")] = None
    header_row: Annotated[int | None, _flag("ROW", "The header's row, from 1.")] = None
    format: Annotated[FileFormat | None, _flag(None, "By default, detected.")] = None
    encoding: Annotated[Text, _flag("NAME", "Such as cp1250; by default, detected.")] = None
    delimiter: Annotated[Text, _flag("MARK", "Such as ';' or tab; by default, detected.")] = None
    decimal: Annotated[Text, _flag("MARK", "'.' or ','; by default, detected.")] = None
    sheet: Annotated[Text, _flag("NAME", "The workbook's sheet to read.")] = None
    groups_columns: Annotated[Text, _FOR_ANOTHER_FILE] = None
    groups_header_row: Annotated[int | None, _FOR_ANOTHER_FILE] = None
    groups_format: Annotated[FileFormat | None, _FOR_ANOTHER_FILE] = None
    groups_encoding: Annotated[Text, _FOR_ANOTHER_FILE] = None
    groups_delimiter: Annotated[Text, _FOR_ANOTHER_FILE] = None
    groups_decimal: Annotated[Text, _FOR_ANOTHER_FILE] = None
    groups_sheet: Annotated[Text, _FOR_ANOTHER_FILE] = None
    quotas_columns: Annotated[Text, _FOR_ANOTHER_FILE] = None
    quotas_header_row: Annotated[int | None, _FOR_ANOTHER_FILE] = None
    quotas_format: Annotated[FileFormat | None, _FOR_ANOTHER_FILE] = None
    quotas_encoding: Annotated[Text, _FOR_ANOTHER_FILE] = None
    quotas_delimiter: Annotated[Text, _FOR_ANOTHER_FILE] = None
    quotas_sheet: Annotated[Text, _FOR_ANOTHER_FILE] = None


@dataclass(kw_only=True)
class _RankOnly:
    output: Annotated[Text, _flag("OUT", "Its extension sets the format.", "-o", "--output")] = None
    keep: Annotated[Texts, _flag("COLUMN=VALUE", "Such rows must be in the list.")] = None
    on_infeasible: Annotated[Policy, _flag(None, _POLICIES)] = "raise"
    file_order: Annotated[bool, _flag(None, "Rows come best first.", "--file-order")] = False
    output_format: Annotated[FileFormat | None, _flag(None, "Overrides the extension.")] = None
    spreadsheet_safe: Annotated[
        bool, _flag(None, "In CSV, disarm text that would run as a formula.", "--spreadsheet-safe")
    ] = False
    method: Annotated[Method, _flag(None, "The solver.")] = "auto"
    time_limit: Annotated[float, _flag("SECONDS", "For each query that needs a search.")] = 10
    gap: Annotated[float, _flag("SHARE", "Stop a search this near the best, such as 1e-4.")] = 0
    exposure_gap: Annotated[float, _flag("SHARE", "The same for --exposure.")] = 0.001
    threads: Annotated[int | None, _flag("N", "By default, every core.", min=1)] = None


@dataclass(kw_only=True)
class _AuditOnly:
    attribute: Annotated[Texts, _flag("COLUMN", "Measure this column too, with no rule.")] = None
    json: Annotated[bool, _flag(None, "Print every finding as JSON.", "--json")] = False


@dataclass(kw_only=True)
class RankArguments(_Reading, _RankOnly, _Ranking):
    pass


@dataclass(kw_only=True)
class AuditArguments(_Reading, _AuditOnly, _Ranking):
    pass


@dataclass(kw_only=True)
class _DrawOnly:
    file: Annotated[str, typer.Argument(metavar="POOL", help="A table, or - for standard input.")]
    n: Annotated[int, _flag("N", "The size of the panel.", "-n", min=1)]
    seed: Annotated[Text, _flag("TEXT", "It picks the panel. Without it, none is drawn.")] = None
    quotas: Annotated[Texts, _flag("FILE", "A table of attribute, label, least and most.")] = None
    rules: Annotated[Texts, _flag("FILE", "Floors and caps in JSON or TOML, or a table.")] = None
    at_least: Annotated[Texts, _flag("RULE", "A floor: sex=female:50% or age:3.")] = None
    at_most: Annotated[Texts, _flag("RULE", "A cap: region=north:4 or address:1.")] = None
    keep: Annotated[Texts, _flag("COLUMN=VALUE", "Such rows are on every panel.")] = None
    drop: Annotated[Texts, _flag("COLUMN=VALUE", "Such rows are not in the pool.")] = None
    weight: Annotated[Text, _flag("COLUMN", "Even out chance / weight; 0 keeps a row out.")] = None
    max_chance: Annotated[Text, _flag("SHARE", "A cap on every chance, such as 50%.")] = None
    output: Annotated[Text, _flag("OUT", "The rows drawn.", "-o", "--output")] = None
    panels: Annotated[Text, _flag("OUT", "Every numbered panel, by id, to be published.")] = None
    chances: Annotated[Text, _flag("OUT", "Every row, with its chance.")] = None
    report: Annotated[Text, _flag("OUT.html", "A page to publish, with no one's details.")] = None
    output_format: Annotated[FileFormat | None, _flag(None, "Overrides the extensions.")] = None
    spreadsheet_safe: Annotated[bool, _flag(None, "In CSV, disarm text that is a formula.")] = True
    panel_count: Annotated[int | None, _flag("N", "By default, 1,000 or more.", min=1)] = None
    time_limit: Annotated[float, _flag("SECONDS", "For making the panels.")] = 60
    proportional: Annotated[Texts, _REFUSED] = None
    fa_ir: Annotated[Texts, _REFUSED] = None
    exposure: Annotated[Texts, _REFUSED] = None
    total: Annotated[Texts, _REFUSED] = None
    distinct: Annotated[Texts, _REFUSED] = None


@dataclass(kw_only=True)
class DrawArguments(_Reading, _DrawOnly):
    def as_ranking(self) -> RankArguments:
        """The `rank` command that reads the same pool and rules."""
        shared = vars(self).keys() & {field.name for field in fields(RankArguments)}
        return RankArguments(file_order=True, **{name: vars(self)[name] for name in shared})


Arguments = RankArguments | AuditArguments


def _as_flag(part: str | Option) -> str:
    if isinstance(part, str):
        return part
    flag = "-n" if part.name == "n" else f"--{part.name.replace('_', '-')}"
    return flag if part.value is None else f"{flag} {part.value}"


def with_flags(message: str) -> str:
    """The library's message, with any option in it spelled as its flag."""
    return "".join(map(_as_flag, message.parts)) if isinstance(message, Message) else message


def inputs(arguments: Arguments) -> list[str]:
    rule_files = *(arguments.quotas or ()), *(arguments.rules or ())
    return [name for name in (arguments.file, arguments.groups, *rule_files) if name]
