"""The `fastfair` command."""

import contextlib
import gc
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import __version__, _startup
from .._model.messages import Message
from .._wording import printable
from .arguments import AuditArguments, DrawArguments, RankArguments, with_flags

_RULES = """
A rule is ATTRIBUTE[=LABEL]:AMOUNT[@SPAN]. 40%, 0.4 and 1/3 are shares; a whole number is a count.
Without a label it holds for each label. A share holds in every top k, and a count in the whole
list, unless a span is named: @10,30 for those tops, @all for every top, @any3 for any three in a
row, @1-1,11-20 for each stretch of positions.
"""
_RANK = f"""Write the best ranking that keeps the rules.

\b
  fastfair rank people.xlsx --score score -n 20 --at-least sex=female:40% -o top.xlsx
  fastfair rank rows.csv --score s --query user -n 10 --at-most seller:2
  fastfair rank bids.csv --score votes --total cost:..725000 --metric sum
{_RULES}"""
_AUDIT = f"""Check a ranking against rules, and measure it.

\b
  fastfair audit shortlist.csv --at-least sex=female:40%
  fastfair audit rows.csv --score s --query user -n 10 --proportional race --json
{_RULES}"""
_DRAW = """Draw a panel by lot, under quotas.

The chances are as even as the quotas allow.

\b
  fastfair draw pool.csv -n 30 --id id --quotas quotas.csv --panels panels.csv
  fastfair draw pool.csv -n 30 --id id --quotas quotas.csv --seed 4711 -o panel.csv

Publish the panels of the first command before anyone knows the seed. The second then draws one.

A rule is ATTRIBUTE[=LABEL]:AMOUNT, on the whole panel. 40%, 0.4 and 1/3 are shares; a whole number
is a count. Without a label it holds for each label.
"""
_MORE = """
End a rule with :p1 to raise its priority where rules clash. Join columns and labels with +, as in
sex+race=female+Black:10%. --groups-sheet, --quotas-encoding and so on say how to read those files.
"""


def _complaint(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory. Split the file by query, or pass a smaller -n."
    if error.args and isinstance(error.args[0], Message):
        return with_flags(error.args[0])
    if isinstance(error, ValueError | ImportError | OSError):
        return str(error)
    return (
        f"an unexpected {type(error).__name__}: {error}. This is a fault in fastfair;"
        " set FASTFAIR_TRACEBACK=1 to see where."
    )


@contextlib.contextmanager
def _errors_exit_2() -> Iterator[None]:
    """Python and Typer would exit with 1, which here says that the rules cannot hold."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, typer.Exit):
        raise
    except BaseException as error:  # a panic in Polars is no Exception
        with contextlib.suppress(Exception):  # standard error may be what failed
            if os.environ.get("FASTFAIR_TRACEBACK"):
                sys.excepthook(type(error), error, error.__traceback__)
            if sys.stderr is not None:
                for line in getattr(error, "lines", None) or [_complaint(error)]:
                    print(f"error: {printable(line, 2000)}", file=sys.stderr, flush=True)
        raise SystemExit(2) from None


def _run(arguments: RankArguments | AuditArguments | DrawArguments | None, version: bool) -> None:
    with _errors_exit_2():
        from .commands import run_audit, run_precompile, run_rank

        if not gc.isenabled():  # as `main` left it
            gc.freeze()  # what is imported stays, so collections need not walk it
            gc.enable()
        _startup.finish()
        if hasattr(signal, "siginterrupt"):  # importing Polars made reads outlast Ctrl-C
            signal.siginterrupt(signal.SIGINT, True)
        if arguments is None:
            raise typer.Exit(run_precompile())
        if isinstance(arguments, RankArguments):
            raise typer.Exit(run_rank(arguments))
        if isinstance(arguments, DrawArguments):
            from .draw import run_draw  # which imports SciPy, as the others need not

            raise typer.Exit(run_draw(arguments))
        raise typer.Exit(run_audit(arguments))


class _Command(TyperCommand):
    """Says when a flag that takes one value was given several, of which the last alone counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, flags = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(flags).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                from .terminal import say

                name = flag.opts[0]
                advice = (
                    " To break ties by a second column, give --then." if name == "--score" else ""
                )
                say(
                    f"note: {name} is given {count} times, and only the last,"
                    f" {values[str(flag.name)]}, is used.{advice}"
                )
        return super().parse_args(ctx, args)


app = typer.Typer(
    result_callback=_run,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastfair {__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Rank scored rows under fairness and diversity rules, audit a ranking, or draw a panel.

    \b
      fastfair rank people.csv --score score -n 20 --at-least sex=female:40%

    Exit status: 0 done; 1 infeasible, undecided, or a failed audit; 2 any error.
    """


app.command("rank", cls=_Command, help=_RANK, epilog=_MORE)(RankArguments)
app.command("audit", cls=_Command, help=_AUDIT, epilog=_MORE)(AuditArguments)
app.command("draw", cls=_Command, help=_DRAW)(DrawArguments)


@app.command("precompile")
def _precompile() -> None:
    """Compile every solver now, so that no large job waits.

    This prints where the code is kept.
    """


def _drop_unwritten() -> None:
    """What a full disk has refused would be tried again at exit, and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main() -> None:
    gc.disable()  # until the imports are done
    try:
        with _errors_exit_2():
            # On Windows, Typer would expand the $, %, * and ~ in every label and rule.
            app(prog_name="fastfair", windows_expand_args=False)
    finally:
        _drop_unwritten()
        gc.freeze()  # so that the collection at exit has nothing to walk
