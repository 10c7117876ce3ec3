"""What `fastfair rank` and `fastfair audit` do. Each returns its exit status."""

import contextlib
import json
import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _files as files
from .._audit import page
from .._audit.many_lists import Audits
from .._audit.tables import verdict
from .._errors import InfeasibleError, UndecidedError
from .._frames.request import Request, check_free_columns
from .._frames.rows import rank_rows
from .._frames.table import chosen_rows
from .._precompile import precompile
from .._ranker import read_options
from .._results import Status
from .._wording import shorten_list
from . import findings
from .arguments import Arguments, AuditArguments, RankArguments
from .changes import summarise
from .hints import hints
from .job import Job
from .reading import read_job
from .spelling import errors_as_flags
from .terminal import answer, is_terminal, say, show, show_rows

_QUERIES_WORTH_A_BAR = 50


def _inputs(arguments: Arguments) -> list[str]:
    return [name for name in (arguments.file, arguments.groups) if name]


def _check_report(arguments: Arguments) -> None:
    if arguments.report is not None:
        if not arguments.report.lower().endswith((".html", ".htm")):
            raise ValueError(f"--report writes a web page; name it {arguments.report}.html.")
        files.check_destination(arguments.report, _inputs(arguments))
        page.check_extra()


def _prepare(arguments: Arguments, measured: list[str]) -> Job:
    _check_report(arguments)
    job = read_job(arguments, measured)
    for hint in hints(arguments, job):
        say(f"note: {hint}")
    return job


def _render_report(
    arguments: Arguments, job: Job, summary: list[str], audits: Audits, plain: Audits | None
) -> bytes:
    name = "standard input" if arguments.file == "-" else os.path.basename(arguments.file)
    title = f"{'Ranking' if plain is not None else 'Audit'} of {name}"
    rules, sections = map(str, job.rules.values()), findings.report_sections(job, audits, plain)
    return page.render_page(title, summary, list(rules), sections).encode(errors="replace")


def _rank_options(arguments: RankArguments) -> dict[str, Any]:
    metric: Any = arguments.metric
    with contextlib.suppress(ValueError):
        metric = [float(weight) for weight in metric.split(",")]
    names = "method", "on_infeasible", "time_limit"
    options = {"metric": metric} | {name: getattr(arguments, name) for name in names}
    with errors_as_flags({}):
        read_options(arguments.n, options)
    return options


def _explain(job: Job, error: InfeasibleError | UndecidedError) -> None:
    subject = f"query {error.query!r}" if job.keys else "the list"
    if isinstance(error, UndecidedError):
        say(f"undecided: time or memory ran out with no answer for {subject}.")
        say("Raise --time-limit, lower -n, or loosen the rules.")
    else:
        say(f"infeasible: {subject} cannot keep its rules: {error.reason}.")
        say(f"Rules involved: {shorten_list(str(job.rules[rule]) for rule in error.rules)}")
        say("Loosen them, set a lower -n, or give --on-infeasible relax, shorten or skip.")


def run_rank(arguments: RankArguments) -> int:
    if (arguments.score is not None) == arguments.file_order:
        raise ValueError(
            "rank needs either --score COLUMN, or --file-order for rows in order; not both."
        )
    named = [os.path.realpath(name) for name in (arguments.output, arguments.report) if name]
    if len(set(named)) < len(named):
        raise ValueError("-o and --report name the same file. Give each its own.")
    options = _rank_options(arguments)
    job = _prepare(arguments, [])
    check_free_columns(job.table.frame.columns)
    output = files.prepare_output(
        arguments.output,
        job.table,
        inputs=_inputs(arguments),
        format=files.Format(arguments.output_format) if arguments.output_format else None,
        query=job.keys[0] if job.keys else None,
        id_column=arguments.id,
    )
    if output.format is files.Format.TREC and len(job.keys) > 1:
        raise ValueError("a TREC run has one query column. Give --query once.")

    progress = is_terminal(sys.stderr) and len(job.queries) >= _QUERIES_WORTH_A_BAR
    try:
        with errors_as_flags(job.rules):
            request = Request(
                tuple(job.rules),
                arguments.score,
                job.keys,
                arguments.n,
                arguments.ascending,
                arguments.threads,
                progress,
                options,
            )
            ranked = rank_rows(job.catalogue, job.scores, job.queries, request)
    except (InfeasibleError, UndecidedError) as error:
        _explain(job, error)
        return 1
    rows = replace(job.table.take(ranked.rows), frame=chosen_rows(job.table.frame, ranked))
    summary = summarise(job, ranked, "DCG" if arguments.metric == "dcg" else "Value")
    summary[1:1] = findings.describe_relaxed(job, ranked)
    if arguments.report is not None:
        audits = findings.audit_orders(job, np.split(ranked.rows, np.cumsum(ranked.lengths)[:-1]))
        plain = findings.audit_orders(job, findings.plain_orders(job, ranked.lengths))
        files.write_atomically(
            arguments.report, _render_report(arguments, job, summary, audits, plain)
        )
    if arguments.output is None and arguments.output_format is None and is_terminal(sys.stdout):
        score = [job.score_column] if job.score_column else []
        show_rows(rows, [*job.keys, rows.frame.columns[0], *score, *job.label_columns])
    else:
        for note in files.write_table(rows, output, spreadsheet_safe=arguments.spreadsheet_safe):
            say(f"note: {note}")
    for line in summary:
        say(line)
    return int((ranked.status == Status.UNDECIDED).any())


def run_audit(arguments: AuditArguments) -> int:
    job = _prepare(arguments, arguments.attribute or [])
    if not job.catalogue.columns:
        raise ValueError(
            "audit needs a rule, such as --at-least sex=female:40%, or an --attribute."
        )
    lengths = np.diff(job.queries.offsets).clip(max=job.n)
    audits = findings.audit_orders(job, findings.plain_orders(job, lengths), scored=False)
    summary = verdict(audits) if job.rules else "No rule is given, so nothing can fail."
    if arguments.report is not None:
        files.write_atomically(
            arguments.report, _render_report(arguments, job, [summary], audits, None)
        )
    if arguments.json:
        answer(json.dumps(findings.as_json(job, audits), allow_nan=False) + "\n")
    else:
        section = (
            findings.overview(job, audits) if len(audits) > 1 else findings.detail(job, 0, audits)
        )
        for table in section.tables:
            show(table)
    say(summary)
    return int(not audits.passed)


def run_precompile() -> int:
    if (folder := precompile()) is None:
        raise ValueError(
            "the compiled code could not be kept. Set NUMBA_CACHE_DIR to a folder that can be"
            " written, and leave NUMBA_DISABLE_JIT unset."
        )
    answer(f"{folder}\n")
    return 0
