"""Reading a command's files and rules into a `Job`."""

import contextlib
import os
import re
import sys
import threading
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.request import Request
from .._frames.rows import QueryRows
from .._kernels.runtime.jit import can_compile
from .._model.catalogue import read_catalogue
from .._model.factors import positions_within
from .._model.numbers import real_number
from .._ranker import read_options
from .arguments import Arguments, AuditArguments, RankArguments, inputs
from .attributes import Labels, find_attribute
from .job import Job, query_numbers
from .quotas import read_quotas
from .rule_syntax import EXAMPLES, TypedRule, parse_rules
from .terminal import is_terminal, say, working
from .ties import drawn_scores, tie_order

_QUERIES_WORTH_A_BAR = 50
_BYTES_WORTH_COMPILING = 5_000_000


def _library_options(arguments: Arguments) -> dict[str, Any]:
    metric: Any = arguments.metric
    with contextlib.suppress(ValueError):
        metric = [float(weight) for weight in metric.split(",")]
    options = {"metric": metric}
    if isinstance(arguments, RankArguments):
        options |= {"method": arguments.method, "on_infeasible": arguments.on_infeasible}
        for name in ("time_limit", "gap", "exposure_gap"):
            options[name] = real_number(f"--{name.replace('_', '-')}", getattr(arguments, name))
    return options


def _file_options(arguments: Arguments, prefix: str, wanted: list[str]) -> files.ReadOptions:
    names = "columns", "header_row", "format", "encoding", "delimiter", "sheet", "decimal"
    given: dict[str, Any] = {name: getattr(arguments, prefix + name, None) for name in names}
    if given["columns"] is not None:
        given["columns"] = [name.strip() for name in given["columns"].split(",")]
    if given["format"] is not None:
        given["format"] = files.Format(given["format"])
    return files.ReadOptions(wanted=wanted, flag_prefix=f"--{prefix.replace('_', '-')}", **given)


def _read_tables(arguments: Arguments, attributes: list[str]) -> files.Table:
    wanted = [name for name in (arguments.score, arguments.id, *(arguments.query or ())) if name]
    attributes = attributes + [part for name in attributes for part in name.split("+")]
    if arguments.groups is None:
        if arguments.groups_id:
            raise ValueError("--groups-id needs --groups FILE.")
        return files.read_table(arguments.file, _file_options(arguments, "", wanted + attributes))
    known_as = arguments.groups_id or arguments.id
    if not known_as:
        raise ValueError("--groups needs --id COLUMN, the column that both files share.")
    table = files.read_table(arguments.file, _file_options(arguments, "", wanted))
    options = _file_options(arguments, "groups_", [known_as, *attributes])
    groups = files.read_table(arguments.groups, options)
    return files.join_groups(table, groups, arguments.id or known_as, arguments.groups_id)


def _read_scores(arguments: Arguments, table: files.Table, queries: QueryRows) -> files.Scores:
    is_run = table.format is files.Format.TREC and isinstance(arguments, AuditArguments)
    name = "score" if arguments.score is None and is_run else arguments.score
    if name is not None:
        numbers = partial(query_numbers, queries)
        scores = files.read_scores(table, name, ascending=arguments.ascending, queries=numbers)
        if arguments.metric == "bradley_terry" and not arguments.ascending:
            is_low = pl.Series((scores.values <= 0) & (scores.values > -np.inf))
            problem = "--metric bradley_terry needs scores above 0, not {cell}."
            table.reject(is_low, table.column(name), problem)
        return scores
    if arguments.ascending:
        raise ValueError("--ascending needs --score COLUMN.")
    if arguments.lottery is not None:
        return files.Scores(drawn_scores(table, arguments.lottery), None)
    values = np.empty(len(table.frame))
    values[queries.rows] = -1 - positions_within(np.diff(queries.offsets))
    return files.Scores(values, None)


def _find_attribute(table: files.Table, rule: TypedRule) -> Hashable:
    is_typed_without_label = rule.label is None and not rule.quota_row
    seems_mistyped = is_typed_without_label and re.search("[:=]", rule.attribute)
    if seems_mistyped and not table.find(rule.attribute):
        raise ValueError(f"{rule}: there is no such column. Write it like {EXAMPLES[rule.flag]}.")
    with rule.blamed(column=0):
        return find_attribute(table, rule.attribute)


def _read_columns(
    arguments: Arguments, table: files.Table, typed: list[TypedRule], measured: list[str]
) -> Job:
    attributes = [_find_attribute(table, rule) for rule in typed]
    attributes += [find_attribute(table, name) for name in measured]
    labels = Labels(arguments, table, attributes)
    rules = {}
    for rule, attribute in zip(typed, attributes, strict=False):
        with rule.blamed(column=1):
            label = rule.label and labels.resolve(attribute, rule.label)
        with rule.blamed(column=2):
            rules[rule.build(attribute, label)] = rule
    keys = [table.column(name).name for name in arguments.query or ()]
    if not keys and table.format is files.Format.TREC:
        keys = ["qid"]
    size = len(table.frame)
    queries = QueryRows.read({name: files.query_keys(table, name).factors() for name in keys}, size)
    scores, score_column, in_days = _read_scores(arguments, table, queries)
    order = None
    if score_column and (arguments.lottery is not None or table.format is files.Format.TREC):
        order = tie_order(table, queries, arguments.lottery)
        table = table.take(order)
        scores = scores[order]
    columns = {name: column.for_library(order) for name, column in labels.columns.items()}
    catalogue = read_catalogue(columns, attributes, size, labels.declared)
    threads = arguments.threads if isinstance(arguments, RankArguments) else None
    has_bar = is_terminal(sys.stderr) and len(queries) >= _QUERIES_WORTH_A_BAR
    request = Request(
        rules=tuple(rules),
        score=score_column,
        keys=keys,
        n=arguments.n,
        ascending=arguments.ascending,
        threads=threads,
        progress=has_bar,
        options=_library_options(arguments),
    )
    return Job(
        table=table,
        rules=rules,
        catalogue=catalogue,
        scores=scores,
        scores_are_days=in_days,
        queries=queries,
        request=request,
        lottery=arguments.lottery,
    )


def _import_numba() -> None:
    with contextlib.suppress(Exception):  # whatever needs it will say what is wrong
        import_module("numba")


def read_job(arguments: Arguments, measured: list[str]) -> Job:
    """`measured` names attributes to read besides those of the rules."""
    typed = parse_rules(arguments)
    tables = []
    read_options(arguments.n, _library_options(arguments))  # before a long read
    if inputs(arguments).count("-") > 1:
        raise ValueError("only one of FILE, --groups and --quotas can be standard input.")
    with contextlib.suppress(OSError):
        if can_compile() and os.path.getsize(arguments.file) > _BYTES_WORTH_COMPILING:
            threading.Thread(target=_import_numba).start()  # while the file is read
    name = "standard input" if arguments.file == "-" else arguments.file
    is_typed_in = "-" in inputs(arguments) and is_terminal(sys.stdin)
    try:
        with working(f"Reading {name}", is_shown=not is_typed_in):
            options = replace(_file_options(arguments, "quotas_", []), is_quotas=True)
            for file in arguments.quotas or ():
                tables.append(files.read_table(file, options))
                typed += read_quotas(tables[-1], arguments.n)
            tables.append(_read_tables(arguments, [rule.attribute for rule in typed] + measured))
            return _read_columns(arguments, tables[-1], typed, measured)
    finally:  # a note may say why a column could not be read
        for table in tables:
            for note in table.notes:
                say(f"note: {note}")
