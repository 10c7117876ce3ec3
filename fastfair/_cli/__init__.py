"""The `fastfair` command."""

import gc
import signal
from typing import Annotated

import typer

from .. import __version__
from .arguments import AuditArguments, RankArguments
from .terminal import announce_compiling, say

_RULES = """
A rule is ATTRIBUTE[=LABEL]:AMOUNT[@TOPS]. 40%, 0.4 and 1/3 are shares; a whole number is a count.
Without a label it holds for each label. A share holds in every top k, unless @TOPS names them.
"""

_RANK_EXAMPLES = """\b
Examples:
  fastfair rank people.xlsx --score score -n 20 --at-least sex=female:40%
  fastfair rank rows.csv --score s --query user -n 10 --at-most seller:2
  fastfair rank films.csv --score rating -n 30 --multi-label genres \\
      --at-most genres:30% -o top.csv --report top.html
"""

_AUDIT_EXAMPLES = """\b
Examples:
  fastfair audit shortlist.csv --at-least sex=female:40%
  fastfair audit rows.csv --score s --query user -n 10 --proportional race --json
"""


def _run(arguments: RankArguments | AuditArguments, version: bool) -> None:
    from .commands import run_audit, run_rank

    if hasattr(signal, "siginterrupt"):  # importing Polars made reads outlast Ctrl-C
        signal.siginterrupt(signal.SIGINT, True)
    announce_compiling()
    try:
        if isinstance(arguments, RankArguments):
            status = run_rank(arguments)
        else:
            status = run_audit(arguments)
    except (ValueError, ImportError, OSError) as error:
        say(f"error: {error}".replace("method='auto'", "--method auto"))
        status = 2
    except MemoryError:
        say("error: there is not enough memory. Split the file by query, or pass a smaller -n.")
        status = 2
    raise typer.Exit(status)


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
        print(f"fastfair {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Rank scored rows under fairness and diversity rules, or audit any ranking.

    Exit status: 0 done; 1 infeasible, undecided, or a failed audit; 2 bad input or usage.
    """


app.command(
    "rank", help=f"Write the best ranking that keeps the rules.\n{_RULES}", epilog=_RANK_EXAMPLES
)(RankArguments)
app.command(
    "audit",
    help=f"Check a ranking against rules, and measure it.\n{_RULES}",
    epilog=_AUDIT_EXAMPLES,
)(AuditArguments)


def main() -> None:
    gc.freeze()  # what is imported stays, so collections need not walk it
    try:
        app(prog_name="fastfair")
    finally:
        gc.freeze()  # nor need the one at exit walk anything
