"""The files and rules of a command, read into what the library takes."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.rows import QueryRows, positions_within
from .._kernels.boundary import Array
from .._model.catalogue import Catalogue, read_catalogue
from .._model.rules import Rule
from .arguments import Arguments
from .rule_syntax import EXAMPLES, TypedRule, parse_rules
from .terminal import say


@dataclass(frozen=True)
class Job:
    """Scores are turned so that higher is better; without --score they are minus the rank."""

    table: files.Table
    rules: dict[Rule, TypedRule]
    catalogue: Catalogue
    scores: Array
    keys: list[str]
    queries: QueryRows
    n: int

    @cached_property
    def query_of(self) -> Array:
        """Each row's query."""
        numbers = np.empty(len(self.scores), np.int64)
        numbers[self.queries.rows] = np.repeat(
            np.arange(len(self.queries)), np.diff(self.queries.offsets)
        )
        return numbers

    @cached_property
    def plain_order(self) -> Array:
        """The rows by query, then by falling score, so that `queries.offsets` divides them too."""
        rows = pl.DataFrame({"query": self.query_of, "score": -self.scores + 0.0}).with_row_index()
        return rows.sort("query", "score", "index")["index"].to_numpy().astype(np.int64)

    @cached_property
    def plain_place(self) -> Array:
        """Each row's position in its query by score alone, from 0."""
        places = np.empty(len(self.scores), np.int64)
        places[self.plain_order] = positions_within(np.diff(self.queries.offsets))
        return places


def _read_options(arguments: Arguments, prefix: str, wanted: list[str]) -> files.ReadOptions:
    names = "columns", "header_row", "format", "encoding", "delimiter", "sheet", "decimal"
    given = {name: getattr(arguments, prefix + name) for name in names}
    if given["columns"] is not None:
        given["columns"] = [name.strip() for name in given["columns"].split(",")]
    given["format"] = given["format"] and files.Format(given["format"])
    return files.ReadOptions(wanted=wanted, flag_prefix=f"--{prefix.replace('_', '-')}", **given)


def _read_tables(arguments: Arguments, attributes: list[str]) -> files.Table:
    wanted = [name for name in (arguments.score, arguments.id, *(arguments.query or ())) if name]
    if arguments.groups is not None and arguments.id is None:
        raise ValueError("--groups needs --id COLUMN, the column that both files share.")
    if arguments.groups == arguments.file == "-":
        raise ValueError("only one of FILE and --groups can be standard input.")
    own = wanted if arguments.groups else wanted + attributes
    table = files.read_table(arguments.file, _read_options(arguments, "", own))
    if arguments.groups is None or arguments.id is None:
        return table
    options = _read_options(arguments, "groups_", [arguments.id, *attributes])
    return files.join_groups(table, files.read_table(arguments.groups, options), arguments.id)


def _read_scores(arguments: Arguments, table: files.Table, queries: QueryRows) -> Array:
    if arguments.score is None:
        if arguments.ascending:
            raise ValueError("--ascending needs --score COLUMN.")
        scores = np.empty(len(table.frame))
        scores[queries.rows] = -1 - positions_within(np.diff(queries.offsets))
        return scores
    scores = files.numbers(table, arguments.score)
    return np.where(scores == -np.inf, scores, -scores) if arguments.ascending else scores


def read_job(arguments: Arguments, measured: list[str]) -> Job:
    """`measured` names attributes to read besides those of the rules."""
    typed = parse_rules(arguments)
    attributes = [rule.attribute for rule in typed] + measured
    table = _read_tables(arguments, attributes)
    try:
        return _read_columns(arguments, table, typed, attributes)
    finally:  # a note may say why a column could not be read
        for note in table.notes:
            say(f"note: {note}")


def _read_columns(
    arguments: Arguments, table: files.Table, typed: list[TypedRule], attributes: list[str]
) -> Job:
    for rule in typed:
        if (
            rule.label is None
            and not table.find(rule.attribute)
            and re.search("[:=]", rule.attribute)
        ):
            raise ValueError(
                f"{rule}: there is no such column. Write it like {EXAMPLES[rule.flag]}."
            )
    if (
        table.format is files.Format.TREC
        and not arguments.groups
        and not all(map(table.find, attributes))
    ):
        raise ValueError("a TREC run has no attributes. Join them with --groups FILE --id COLUMN.")
    split = {table.column(name).name for name in arguments.multi_label or ()}
    exact, missing = arguments.exact_labels, arguments.missing or ()
    columns = {
        name: files.labels(table, name, exact=exact, missing=missing, multi_label=name in split)
        for name in dict.fromkeys(table.column(name).name for name in attributes)
    }
    rules = {}
    for rule in typed:
        name = table.column(rule.attribute).name
        label = rule.label and files.resolve_label(columns[name], rule.label, exact=exact)
        rules[rule.build(name, label)] = rule

    keys = [table.column(name).name for name in arguments.query or ()]
    if not keys and table.format is files.Format.TREC and table.find("qid"):
        keys = ["qid"]
    size = len(table.frame)
    queries = QueryRows.read({name: files.query_keys(table, name) for name in keys}, size)
    catalogue = read_catalogue(columns, columns, size)
    return Job(
        table,
        rules,
        catalogue,
        _read_scores(arguments, table, queries),
        keys,
        queries,
        min(arguments.n or size, size),
    )
