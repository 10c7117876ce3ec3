"""What `fastfair draw` does. It reads its pool and its rules as `rank` would."""

import contextlib
import hashlib
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ... import _files as files
from ..._audit.tables import TextTable
from ..._errors import InfeasibleError, UndecidedError
from ..._kernels.arrays import Int64s
from ..._lottery import Lottery, draw_up
from ..._lottery.result import seed_hash
from ..._model.numbers import real_number
from ..._wording import shorten_list
from ..arguments import DrawArguments, inputs, with_flags
from ..commands import check_distinct_files, check_report
from ..hints import about_rules
from ..reading import read_job
from ..terminal import is_terminal, say, show, working
from .entrants import ROW_COLUMN, Entrants, read_max_chance
from .report import render_report
from .summary import Draw, summarise

CHANCE_COLUMN = "fair_chance"
_OTHER_RULES = ("proportional", "fa_ir", "exposure", "total", "distinct")


class _Outputs(NamedTuple):
    """Where each table goes, if it is wanted."""

    drawn: files.Output | None
    panels: files.Output | None
    chances: files.Output | None


def _check_flags(arguments: DrawArguments) -> None:
    for name in _OTHER_RULES:
        if getattr(arguments, name):
            raise ValueError(
                f"a lottery cannot keep --{name.replace('_', '-')}: it takes only floors and caps"
                " on the number of a group's members. Give --at-least, --at-most or --quotas."
            )
    if arguments.seed is not None:
        seed_hash(arguments.seed)  # which refuses an empty one
    elif arguments.output is not None:
        raise ValueError("-o writes the panel that is drawn, so it needs --seed.")
    real_number("--time-limit", arguments.time_limit)
    read_max_chance(arguments.max_chance)  # before a long read
    named = {"--panels": arguments.panels, "--chances": arguments.chances}
    if arguments.seed is not None:
        named["-o"] = arguments.output or "-"
    check_distinct_files(named | {"--report": arguments.report})
    check_report(arguments.as_ranking())


def _prepare_outputs(arguments: DrawArguments, table: files.Table) -> _Outputs:
    added = [CHANCE_COLUMN] if arguments.id else [CHANCE_COLUMN, ROW_COLUMN]
    for name in set(added).intersection(table.frame.columns):
        raise ValueError(f"the table already has a column {name!r}. Drop it, or rename it.")
    format = files.Format(arguments.output_format) if arguments.output_format else None

    def prepare(path: str | None) -> files.Output:
        read = inputs(arguments.as_ranking())
        output = files.prepare_output(path, table, inputs=read, format=format)
        if output.format is files.Format.TREC:
            raise ValueError("a draw is no TREC run. Write CSV, or another table.")
        return output

    return _Outputs(
        drawn=None if arguments.seed is None else prepare(arguments.output),
        panels=None if arguments.panels is None else prepare(arguments.panels),
        chances=None if arguments.chances is None else prepare(arguments.chances),
    )


def _read(arguments: DrawArguments) -> Entrants:
    job = read_job(arguments.as_ranking(), [])
    said = len(job.table.notes)
    try:
        return Entrants.read(arguments, job)
    finally:
        for note in [*job.table.notes[said:], *about_rules(job)]:
            say(f"note: {note}")


def _make_lottery(entrants: Entrants) -> Lottery:
    with working("Making the lottery"), contextlib.ExitStack() as step:

        def tell(title: str) -> None:
            step.close()
            step.enter_context(working(title))

        return draw_up(entrants.terms, tell)


def _explain(entrants: Entrants, error: InfeasibleError | UndecidedError) -> None:
    if isinstance(error, UndecidedError):
        say(f"undecided: {with_flags(error._message)}")
    elif not error.rules:
        say(f"infeasible: {with_flags(error._message)}")
    else:
        names = [str(entrants.rules[rule]) for rule in error.rules]
        kept = ["--keep"] if len(entrants.terms.kept) else []
        say(f"infeasible: no panel keeps the rules: {error.reason}.")
        say(f"Rules involved: {shorten_list(dict.fromkeys([*kept, *names]))}")
        say("Loosen them, or change -n.")


def _by_id(entrants: Entrants, rows: Int64s) -> Int64s:
    """The rows of a panel, or of each of many, in the order of their ids."""
    order = entrants.terms.order
    return order[np.sort(order.argsort()[rows])]


def _panels_table(entrants: Entrants, lottery: Lottery) -> files.Table:
    count, n = lottery.panels.shape
    ids = entrants.ids.gather(_by_id(entrants, lottery.panels).ravel())
    frame = pl.DataFrame({"panel": np.arange(1, count + 1).repeat(n), "id": ids})
    return files.Table(frame, frame["panel"], entrants.table.source, files.Format.CSV)


def _with_chances(entrants: Entrants, lottery: Lottery, rows: Int64s) -> files.Table:
    table = entrants.table.take(rows)
    added = [pl.Series(CHANCE_COLUMN, lottery.chances[rows])]
    if entrants.ids.name == ROW_COLUMN:
        added.insert(0, entrants.ids.gather(rows))
    return replace(table, frame=table.frame.with_columns(added))


def _show(entrants: Entrants, drawn: files.Table) -> None:
    names = list(dict.fromkeys([entrants.ids.name, *entrants.ruled_columns, CHANCE_COLUMN]))
    cells = [files.as_text(drawn.column(name)).fill_null("") for name in names]
    show(TextTable("", names, list(zip(*cells, strict=True)), text_columns=len(names) - 1))
    if set(drawn.frame.columns) - set(names):
        say("For the other columns, give -o FILE or redirect the output.")


def _publish(arguments: DrawArguments, entrants: Entrants, lottery: Lottery, to: _Outputs) -> Draw:
    """Everything is made before anything is written, so that an error leaves no file behind."""
    is_safe = arguments.spreadsheet_safe
    rendered = []
    with working("Writing the panels"):
        panels = _panels_table(entrants, lottery)
        as_csv, _ = files.render_table(panels, files.Output(None, files.Format.CSV), is_safe)
        panels_hash = hashlib.sha256(as_csv).hexdigest()
        draw = Draw(entrants, lottery, arguments.seed, entrants.digest(), panels_hash)
        everyone = _with_chances(entrants, lottery, np.arange(len(lottery.chances)))
        tables = [(panels, to.panels), (everyone, to.chances)]
        on_screen = None
        if draw.rows is not None:
            drawn = _with_chances(entrants, lottery, _by_id(entrants, draw.rows))
            if arguments.output or arguments.output_format or not is_terminal(sys.stdout):
                tables.append((drawn, to.drawn))
            else:
                on_screen = drawn
        for table, output in tables:
            if output is not None:
                rendered.append((output, *files.render_table(table, output, is_safe)))
        report = None if arguments.report is None else render_report(draw)

    for output, content, notes in rendered:
        files.write_rendered(output, content)
        for note in notes:
            say(f"note: {output.path or 'standard output'}: {note}")
    if arguments.report is not None and report is not None:
        files.write_atomically(arguments.report, report)
    if on_screen is not None:
        _show(entrants, on_screen)
    return draw


def run_draw(arguments: DrawArguments) -> int:
    _check_flags(arguments)
    entrants = _read(arguments)
    outputs = _prepare_outputs(arguments, entrants.table)
    try:
        lottery = _make_lottery(entrants)
    except (InfeasibleError, UndecidedError) as error:
        _explain(entrants, error)
        return 1
    for line in summarise(_publish(arguments, entrants, lottery, outputs)):
        say(line)
    return 0
