"""What `fastfair rank` and `fastfair audit` do. Each returns its exit status."""

import json
import os
import sys
from dataclasses import replace

import numpy as np

from .. import _files as files
from .._audit import page
from .._audit.tables import verdict
from .._errors import InfeasibleError, UndecidedError
from .._frames.request import check_free_columns
from .._frames.table import chosen_rows
from .._precompile import precompile
from .._results import Status
from .._wording import shorten_list
from . import findings
from .arguments import Arguments, AuditArguments, RankArguments
from .deciding_ties import deciding_ties
from .hints import hints
from .inspection import audit_lists
from .job import Job
from .lists import Lists
from .reading import read_job
from .report import render_report
from .summary import summarise, tie_note
from .terminal import answer, is_terminal, say, show, show_rows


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


def _explain(job: Job, error: InfeasibleError | UndecidedError) -> None:
    subject = "the batch" if error.query is None else f"query {error.query!r}"
    subject = subject if job.keys else "the list"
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

    try:
        ranked = job.rank(job.request)
    except (InfeasibleError, UndecidedError) as error:
        _explain(job, error)
        return 1
    rows = replace(job.table.take(ranked.rows), frame=chosen_rows(job.table.frame, ranked))
    lists = Lists(job, ranked.rows, ranked.lengths, ranked)
    ties, report = deciding_ties(lists, thorough=arguments.report is not None), None
    if arguments.report is not None:
        report = render_report(arguments.file, lists, audit_lists(lists, scored=True), ties)
    if arguments.output is None and arguments.output_format is None and is_terminal(sys.stdout):
        score = [job.score_column] if job.score_column else []
        show_rows(rows, [*job.keys, rows.frame.columns[0], *score, *job.label_columns])
    else:
        for note in files.write_table(rows, output, spreadsheet_safe=arguments.spreadsheet_safe):
            say(f"note: {note}")
    if arguments.report is not None and report is not None:
        files.write_atomically(arguments.report, report)
    for line in (*tie_note(job, ties), *summarise(lists, ranked)):
        say(line)
    return int((ranked.status == Status.UNDECIDED).any())


def run_audit(arguments: AuditArguments) -> int:
    job = _prepare(arguments, arguments.attribute or [])
    if not job.catalogue.columns:
        raise ValueError(
            "audit needs a rule, such as --at-least sex=female:40%, or an --attribute."
        )
    lists = Lists.by_score(job, np.diff(job.queries.offsets).clip(max=job.n))
    audits, ties = audit_lists(lists, scored=False), deciding_ties(lists, thorough=False)
    if arguments.report is not None:
        files.write_atomically(arguments.report, render_report(arguments.file, lists, audits, ties))
    if arguments.json:
        answer(json.dumps(findings.as_json(job, audits), allow_nan=False) + "\n")
    else:
        for table in findings.audit_tables(job, audits):
            show(table)
    for line in tie_note(job, ties):
        say(line)
    say(verdict(audits) if job.rules else "No rule is given, so nothing can fail.")
    return int(not audits.passed)


def run_precompile() -> int:
    if (folder := precompile()) is None:
        raise ValueError(
            "the compiled code could not be kept. Set NUMBA_CACHE_DIR to a folder that can be"
            " written, and leave NUMBA_DISABLE_JIT unset."
        )
    answer(f"{folder}\n")
    return 0
