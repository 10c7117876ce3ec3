"""Reading a command's files and rules into a `Job`."""

import contextlib
import re
import sys
from typing import Any

import numpy as np
import polars as pl

from .. import _files as files
from .._engine.run import positions_within
from .._frames.request import Request
from .._frames.rows import QueryRows
from .._model.catalogue import read_catalogue
from .._ranker import read_options
from .arguments import Arguments, AuditArguments, RankArguments
from .attributes import Labels, find_attribute
from .job import Job, query_numbers
from .rule_syntax import EXAMPLES, TypedRule, parse_rules
from .spelling import errors_as_flags
from .terminal import is_terminal, say
from .ties import tie_order

_QUERIES_WORTH_A_BAR = 50
_RANK_OPTIONS = "method", "on_infeasible", "time_limit", "gap", "exposure_gap"


def _library_options(arguments: Arguments) -> dict[str, Any]:
    metric: Any = arguments.metric
    with contextlib.suppress(ValueError):
        metric = [float(weight) for weight in metric.split(",")]
    names = _RANK_OPTIONS if isinstance(arguments, RankArguments) else ()
    return {"metric": metric} | {name: getattr(arguments, name) for name in names}


def _file_options(arguments: Arguments, prefix: str, wanted: list[str]) -> files.ReadOptions:
    names = "columns", "header_row", "format", "encoding", "delimiter", "sheet", "decimal"
    given = {name: getattr(arguments, prefix + name) for name in names}
    if given["columns"] is not None:
        given["columns"] = [name.strip() for name in given["columns"].split(",")]
    given["format"] = given["format"] and files.Format(given["format"])
    return files.ReadOptions(wanted=wanted, flag_prefix=f"--{prefix.replace('_', '-')}", **given)


def _read_tables(arguments: Arguments, attributes: list[str]) -> files.Table:
    wanted = [name for name in (arguments.score, arguments.id, *(arguments.query or ())) if name]
    attributes = attributes + [part for name in attributes for part in name.split("+")]
    if arguments.groups is None:
        if arguments.groups_id:
            raise ValueError("--groups-id needs --groups FILE.")
        return files.read_table(arguments.file, _file_options(arguments, "", wanted + attributes))
    if not (known_as := arguments.groups_id or arguments.id):
        raise ValueError("--groups needs --id COLUMN, the column that both files share.")
    if arguments.groups == arguments.file == "-":
        raise ValueError("only one of FILE and --groups can be standard input.")
    table = files.read_table(arguments.file, _file_options(arguments, "", wanted))
    options = _file_options(arguments, "groups_", [known_as, *attributes])
    groups = files.read_table(arguments.groups, options)
    return files.join_groups(table, groups, arguments.id or known_as, arguments.groups_id)


def _read_scores(
    arguments: Arguments, table: files.Table, queries: QueryRows
) -> files.Scores | None:
    is_run = table.format is files.Format.TREC and isinstance(arguments, AuditArguments)
    name = "score" if arguments.score is None and is_run else arguments.score
    if name is not None:
        numbers = query_numbers(queries)
        scores = files.read_scores(table, name, ascending=arguments.ascending, queries=numbers)
        if arguments.metric == "bradley_terry" and not arguments.ascending:
            is_low = pl.Series((scores.values <= 0) & (scores.values > -np.inf))
            cells = files.as_text(table.column(name))
            table.reject(is_low, cells, "--metric bradley_terry needs scores above 0, not {cell}.")
        return scores
    if arguments.ascending:
        raise ValueError("--ascending needs --score COLUMN.")
    if arguments.lottery is not None:
        raise ValueError("--lottery needs --score COLUMN: rows in the file's order never tie.")
    return None


def _check_spelling(table: files.Table, rule: TypedRule) -> None:
    is_odd = rule.label is None and re.search("[:=]", rule.attribute)
    if is_odd and not table.find(rule.attribute):
        raise ValueError(f"{rule}: there is no such column. Write it like {EXAMPLES[rule.flag]}.")


def _read_columns(
    arguments: Arguments, table: files.Table, typed: list[TypedRule], measured: list[str]
) -> Job:
    for rule in typed:
        _check_spelling(table, rule)
    attributes = [
        find_attribute(table, name) for name in [rule.attribute for rule in typed] + measured
    ]
    labels = Labels(arguments, table, attributes)
    rules = {
        rule.build(attribute, rule.label and labels.resolve(attribute, rule.label)): rule
        for rule, attribute in zip(typed, attributes, strict=False)
    }
    keys = [table.column(name).name for name in arguments.query or ()]
    if not keys and table.format is files.Format.TREC:
        keys = ["qid"]
    size = len(table.frame)
    queries = QueryRows.read({name: files.query_keys(table, name) for name in keys}, size)
    columns = {name: labels.typed_column(name) for name in labels.columns}

    if (scores := _read_scores(arguments, table, queries)) is None:
        scores = files.Scores(np.empty(size), None)
        scores.values[queries.rows] = -1 - positions_within(np.diff(queries.offsets))
    elif arguments.lottery is not None or table.format is files.Format.TREC:
        order = tie_order(table, queries, query_numbers(queries), arguments.lottery)
        table, scores = table.take(order), scores._replace(values=scores.values[order])
        columns = {name: column.gather(order) for name, column in columns.items()}
    with errors_as_flags(rules):
        catalogue = read_catalogue(columns, attributes, size, labels.declared)
        request = Request(
            tuple(rules),
            scores.column,
            keys,
            arguments.n,
            arguments.ascending,
            arguments.threads if isinstance(arguments, RankArguments) else None,
            is_terminal(sys.stderr) and len(queries) >= _QUERIES_WORTH_A_BAR,
            _library_options(arguments),
        )
    return Job(
        table, rules, catalogue, scores.values, scores.in_days, queries, request, arguments.lottery
    )


def read_job(arguments: Arguments, measured: list[str]) -> Job:
    """`measured` names attributes to read besides those of the rules."""
    typed = parse_rules(arguments)
    with errors_as_flags({}):  # before a long read
        read_options(arguments.n, _library_options(arguments))
    table = _read_tables(arguments, [rule.attribute for rule in typed] + measured)
    try:
        return _read_columns(arguments, table, typed, measured)
    finally:  # a note may say why a column could not be read
        for note in table.notes:
            say(f"note: {note}")
