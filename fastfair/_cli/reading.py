"""Reading a command's files and rules into a `CommandJob`."""

import contextlib
import os
import sys
import threading
from collections.abc import Hashable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl

from .. import _files as files
from .._files.quotas import attributes_named, read_quotas
from .._frames.request import FrameRequest
from .._frames.rows import QueryRows
from .._kernels.arrays import Array
from .._kernels.runtime.jit import can_compile
from .._model.amounts import read_amounts
from .._model.catalogue import Catalogue, read_catalogue
from .._model.factors import positions_within
from .._model.numbers import real_number
from .._model.rules import summed_by
from .._ranker import read_options
from .arguments import Arguments, AuditArguments, RankArguments, inputs
from .binding import bind_rules
from .job import CommandJob
from .keeping import KEPT_ATTRIBUTE, KEPT_LABEL, Keeping
from .rule_files import read_written_rules, typed_quota
from .rule_syntax import TypedRule, parse_rules
from .selection import select_rows
from .terminal import is_terminal, say, working
from .ties import Lots, TieBreak, draw_lots, parse_then, then_levels, tie_order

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
    attributes = attributes + [parse_then(text)[0] for text in arguments.then or ()]
    attributes = attributes + [part for name in attributes for part in name.split("/")]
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


def _read_scores(
    arguments: Arguments, table: files.Table, queries: QueryRows
) -> files.ScoreColumn | None:
    """None where no column holds them."""
    is_run = table.format is files.Format.TREC and isinstance(arguments, AuditArguments)
    name = "score" if arguments.score is None and is_run else arguments.score
    if name is not None:
        scores = files.read_scores(
            table, name, ascending=arguments.ascending, queries=queries.numbers
        )
        if arguments.metric == "bradley_terry" and not arguments.ascending:
            is_low = pl.Series((scores.values <= 0) & (scores.values > -np.inf))
            problem = "--metric bradley_terry needs scores above 0, not {cell}."
            table.reject(is_low, table.column(name), problem)
        return scores
    if arguments.ascending:
        raise ValueError("--ascending needs --score COLUMN.")
    if arguments.then:
        raise ValueError("--then breaks ties in a score, so it needs --score COLUMN.")
    return None


def _scores_without_a_column(queries: QueryRows, lots: Lots | None) -> Array:
    if lots is not None:
        return lots.as_scores()
    values = np.empty(len(queries.rows))
    values[queries.rows] = -1 - positions_within(np.diff(queries.offsets))
    return values


def _order_ties(
    arguments: Arguments, table: files.Table, queries: QueryRows, scores: Array, lots: Lots | None
) -> tuple[Array | None, TieBreak | None]:
    """The order to put the rows in, unless it is the file's; and what the user breaks ties by."""
    then = arguments.then or []
    has_tie_break = bool(then) or lots is not None
    if not has_tie_break and table.format is not files.Format.TREC:
        return None, None
    levels = then_levels(table, then) if then else np.zeros(len(scores), np.int64)
    order = tie_order(table, queries, levels, lots)
    if not has_tie_break:
        return order, None
    drawn = None if lots is None else lots.as_scores()[order]
    return order, TieBreak.of(then, levels[order], drawn, scores[order], queries)


def _read_columns(
    arguments: Arguments,
    table: files.Table,
    typed: list[TypedRule],
    measured: list[str],
    problems: files.Problems,
) -> CommandJob:
    keep = arguments.keep if isinstance(arguments, RankArguments) else None
    table, dropped, is_kept = select_rows(arguments, table, keep or [])
    rules, attributes, labels = bind_rules(arguments, table, dropped, typed, measured, problems)
    keys = [table.column(name).name for name in arguments.query or ()]
    if not keys and table.format is files.Format.TREC:
        keys = ["qid"]
    size = len(table.frame)
    queries = QueryRows.read({name: files.query_keys(table, name).factors() for name in keys}, size)
    stated = _read_scores(arguments, table, queries)
    lots = None
    if arguments.lottery is not None:
        lots = draw_lots(table, arguments.lottery, numbers_copies=stated is None)
    order = None
    tie_break = None
    if stated is None:
        stated = files.ScoreColumn(_scores_without_a_column(queries, lots), None)
    else:
        order, tie_break = _order_ties(arguments, table, queries, stated.values, lots)
    scores, score_column, in_days = stated
    if order is not None:
        table = table.take(order)
        scores = scores[order]
    columns = {name: column.for_library(order) for name, column in labels.columns.items()}
    amounts = {
        name: read_amounts(name, files.read_amounts(table, str(name))) for name in summed_by(rules)
    }

    def catalogue_of(attributes: list[Hashable]) -> Catalogue:
        labelled = read_catalogue(columns, attributes, size, labels.declared)
        return Catalogue._of(size, labelled.columns, amounts=amounts)

    catalogue = catalogue_of(attributes)
    keeping = None
    if is_kept is not None:
        is_kept = is_kept if order is None else is_kept[order]
        columns[KEPT_ATTRIBUTE] = pl.Series([None, KEPT_LABEL]).gather(is_kept.astype(np.int64))
        keeping = Keeping(is_kept, catalogue_of([*attributes, KEPT_ATTRIBUTE]))
    threads = arguments.threads if isinstance(arguments, RankArguments) else None
    has_bar = is_terminal(sys.stderr) and len(queries) >= _QUERIES_WORTH_A_BAR
    request = FrameRequest(
        rules=tuple(rules),
        score=score_column,
        keys=keys,
        n=arguments.n,
        ascending=arguments.ascending,
        threads=threads,
        progress=has_bar,
        options=_library_options(arguments),
    )
    return CommandJob(
        table=table,
        rules=rules,
        catalogue=catalogue,
        scores=scores,
        scores_are_days=in_days,
        queries=queries,
        request=request,
        lottery=arguments.lottery,
        digest=lots.digest if lots else None,
        tie_break=tie_break,
        keeping=keeping,
        dropped=0 if dropped is None else len(dropped.frame),
    )


def _import_numba() -> None:
    with contextlib.suppress(Exception):  # whatever needs it will say what is wrong
        import_module("numba")


def read_job(arguments: Arguments, measured: list[str]) -> CommandJob:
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
            options = _file_options(arguments, "quotas_", list(files.HEADER_WORDS))
            quota_files = list(arguments.quotas or ())
            for file in arguments.rules or ():
                written = read_written_rules(file)
                if written is None:
                    quota_files.append(file)
                else:
                    typed += written
            named = [rule.attribute for rule in typed] + measured
            named += [rule.options["per"] for rule in typed if "per" in rule.options]
            for file in quota_files:
                tables.append(files.read_table(file, replace(options, is_quotas=True)))
                named += attributes_named(tables[-1])
            pool = _read_tables(arguments, named)
            quota_tables = tables.copy()
            tables.append(pool)
            problems = files.Problems()
            for table in quota_tables:
                quotas = read_quotas(table, problems, pool)
                typed += [typed_quota(quota, arguments.most) for quota in quotas]
            return _read_columns(arguments, pool, typed, measured, problems)
    finally:  # a note may say why a column could not be read
        for table in tables:
            for note in table.notes:
                say(f"note: {note}")
