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
from .arguments import Arguments, AuditArguments, RankArguments, inputs
from .deciding_ties import deciding_ties
from .hints import hints
from .inspection import audit_lists
from .job import CommandJob
from .keeping import KEPT_ATTRIBUTE
from .lists import Lists
from .reading import read_job
from .report import render_report
from .second_objective import settle_ties
from .summary import sum_lines, summarise, tie_note
from .terminal import answer, is_terminal, say, show, show_rows, working


def check_distinct_files(named: dict[str, str | None]) -> None:
    """`named` has the file, if any, that each flag writes."""
    flag_of: dict[str, str] = {}
    for flag, name in named.items():
        earlier = flag_of.setdefault(os.path.realpath(name), flag) if name else flag
        if earlier != flag:
            raise ValueError(f"{earlier} and {flag} name the same file. Give each its own.")


def check_report(arguments: Arguments) -> None:
    if arguments.report is not None:
        if not arguments.report.lower().endswith((".html", ".htm")):
            raise ValueError(f"--report writes a web page; name it {arguments.report}.html.")
        files.check_destination(arguments.report, inputs(arguments))
        page.check_extra()


def _prepare(arguments: Arguments, measured: list[str]) -> CommandJob:
    check_report(arguments)
    job = read_job(arguments, measured)
    for hint in hints(arguments, job):
        say(f"note: {hint}")
    return job


def _explain(job: CommandJob, error: InfeasibleError | UndecidedError) -> None:
    if not job.keys:
        subject = "the list"
    elif error.query is None:
        subject = "the batch"
    else:
        subject = f"query {error.query!r}"
    if isinstance(error, UndecidedError):
        say(f"undecided: time or memory ran out with no answer for {subject}.")
        say("Raise --time-limit, lower -n, or loosen the rules.")
    else:
        say(f"infeasible: {subject} cannot keep its rules: {error.reason}.")
        typed = [job.rules[rule] for rule in error.rules if rule.attribute != KEPT_ATTRIBUTE]
        names = list(dict.fromkeys(map(str, typed)))
        if len(typed) < len(error.rules):
            say(f"Rules involved: {shorten_list(['--keep', *names])}")
            say("Keep fewer rows, set a higher -n, or loosen the rules.")
            return
        say(f"Rules involved: {shorten_list(names)}")
        policies = "relax, shorten or skip"
        if any("window" in rule.options for rule in typed):  # a feed, which "defer" suits
            policies = f"defer, {policies}"
        say(f"Loosen them, set a lower -n, or give --on-infeasible {policies}.")


def run_rank(arguments: RankArguments) -> int:
    has_scores = arguments.score is not None or arguments.lottery is not None
    if has_scores == arguments.file_order:
        raise ValueError(
            "rank needs either --score COLUMN, or --file-order for rows in order; not both."
            " With neither, --lottery SEED draws lots."
        )
    check_distinct_files({"-o": arguments.output, "--report": arguments.report})
    job = _prepare(arguments, [])
    check_free_columns(job.table.frame.columns)
    output = files.prepare_output(
        arguments.output,
        job.table,
        inputs=inputs(arguments),
        format=files.Format(arguments.output_format) if arguments.output_format else None,
        query=job.keys[0] if job.keys else None,
        id_column=arguments.id,
    )
    if output.format is files.Format.TREC and len(job.keys) > 1:
        raise ValueError("a TREC run has one query column. Give --query once.")

    try:
        with working("Ranking", is_shown=not job.request.progress):
            ranked, unsettled = settle_ties(job, job.rank(job.request))
    except (InfeasibleError, UndecidedError) as error:
        _explain(job, error)
        return 1
    rows = job.table.take(ranked.rows)
    in_order = ranked._replace(rows=np.arange(len(ranked.rows)))
    rows = replace(rows, frame=chosen_rows(rows.frame, in_order))
    lists = Lists(job, ranked.rows, ranked.lengths, ranked)
    report = None
    with working("Comparing with the order by score"):
        ties = deciding_ties(lists, thorough=arguments.report is not None)
        ties = ties._replace(unsettled=unsettled)
        summary = [*tie_note(job, ties), *summarise(lists, ranked)]
    if arguments.report is not None:
        with working(f"Making {arguments.report}"):
            report = render_report(arguments.file, lists, audit_lists(lists, scored=True), ties)
    is_output_named = arguments.output is not None or arguments.output_format is not None
    if not is_output_named and is_terminal(sys.stdout):
        score = [job.score_column] if job.score_column else []
        show_rows(rows, [*job.keys, rows.frame.columns[0], *score, *job.ruled_columns])
    else:
        busy = working(f"Writing {output.path or 'the rows'}")
        for note in files.write_table(rows, output, safe=arguments.spreadsheet_safe, busy=busy):
            say(f"note: {note}")
    if arguments.report is not None and report is not None:
        files.write_atomically(arguments.report, report)
    for line in summary:
        say(line)
    return int((ranked.status == Status.UNDECIDED).any())


def run_audit(arguments: AuditArguments) -> int:
    job = _prepare(arguments, arguments.attribute or [])
    if not job.ruled_columns:
        raise ValueError(
            "audit needs a rule, such as --at-least sex=female:40%, or an --attribute."
        )
    with working("Measuring"):
        lengths = np.diff(job.queries.offsets).clip(max=job.n)
        lists = Lists(job, *job.best_rows(lengths))
        audits = audit_lists(lists, scored=False)
        ties = deciding_ties(lists, thorough=False)
        report = None
        if arguments.report:
            report = render_report(arguments.file, lists, audits, ties)
        as_json = None
        tables = []
        if arguments.json:
            as_json = json.dumps(findings.as_json(job, audits), allow_nan=False)
        else:
            tables = findings.audit_tables(job, audits)
    if arguments.report and report:
        files.write_atomically(arguments.report, report)
    if as_json:
        answer(f"{as_json}\n")
    for table in tables:
        show(table)
    for line in tie_note(job, ties):
        say(line)
    for line in sum_lines(lists):
        say(line)
    say(verdict(audits) if job.rules else "No rule is given, so nothing can fail.")
    return int(not audits.passed)


def run_precompile() -> int:
    with working("Compiling"):
        folder = precompile()
    if folder is None:
        raise ValueError(
            "the compiled code could not be kept. Set NUMBA_CACHE_DIR to a folder that can be"
            " written, and leave NUMBA_DISABLE_JIT unset."
        )
    answer(f"{folder}\n")
    return 0
