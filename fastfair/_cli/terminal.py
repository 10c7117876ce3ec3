"""Printing for people. The user's text is always shown literally."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from numba.core import event

from .._audit.tables import TextTable
from .._frames.request import RANK_COLUMN
from .._wording import printable

if TYPE_CHECKING:
    import polars as pl

_MOST_ROWS = 500
_WIDEST_COLUMN = 20  # longer cells fold


def say(line: str) -> None:
    print(printable(line, 2000), file=sys.stderr, flush=True)


@contextlib.contextmanager
def reader_may_leave() -> Iterator[None]:
    """A closed pipe, as after `| head`, ends the output and leaves the exit status alone."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
    with console.capture() as captured:
        if table.title:
            console.print(Text(f"\n{table.title}", style="bold"))
        console.print(drawn)
        if table.left_out:
            console.print(Text(f"... and {table.left_out:,} more"))
    with reader_may_leave():
        print(captured.get(), end="", flush=True)


def show_rows(rows: "pl.DataFrame", first: list[str]) -> None:
    """Print ranked rows, with as many columns as fit. Those named `first` are the last to go."""
    from .._files import as_text

    head, room = rows.head(_MOST_ROWS), shutil.get_terminal_size().columns
    cells = {name: as_text(head[name]).fill_null("").to_list() for name in rows.columns}
    kept: list[str] = []
    for name in dict.fromkeys([RANK_COLUMN, *first, *rows.columns]):
        room -= min(max(map(len, [name, *cells[name]])), _WIDEST_COLUMN) + 3
        if room >= -3 or not kept:
            kept.append(name)
    names = [RANK_COLUMN, *(name for name in rows.columns if name in kept[1:])]
    listed = list(zip(*(cells[name] for name in names), strict=True))
    show(TextTable("", names, listed, len(names), len(rows) - len(head)))
    if len(rows) > len(head) or len(names) < rows.width:
        say("Not every row or column fits here. For all, give -o FILE or redirect the output.")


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
