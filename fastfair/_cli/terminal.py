"""Printing for people. The user's text is always shown literally."""

import sys
from typing import Any

from numba.core import event

from .._report.tables import TextTable
from .._wording import printable


def say(line: str) -> None:
    print(printable(line, 2000), file=sys.stderr, flush=True)


def show(table: TextTable) -> None:
    """Print a table on standard output."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if not table.rows:
        return
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header):
        justify: Any = "left" if index < table.text_columns else "right"
        drawn.add_column(Text(printable(name)), justify=justify, overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    if table.title:
        console.print(Text(f"\n{table.title}", style="bold"))
    console.print(drawn)
    if table.left_out:
        console.print(Text(f"... and {table.left_out:,} more"))


class _CompileNotice(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            self.told = True
            say("Compiling the solver for these rules: some seconds now, and none next time.")

    def on_end(self, _: Any) -> None:
        pass


def announce_compiling() -> None:
    if sys.stderr.isatty():
        event.register("numba:compile", _CompileNotice())
