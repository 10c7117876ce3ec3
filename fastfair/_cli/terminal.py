"""Printing for people. The user's text is always shown literally."""

import contextlib
import io
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .. import _files as files
from .._audit.tables import TextTable
from .._frames.request import RANK_COLUMN
from .._kernels.runtime.jit import is_terminal
from .._wording import printable

Advance = Callable[[int], None]

_MOST_ROWS = 500
_WIDEST_COLUMN = 20  # longer cells fold
_COLUMN_GAP = 3
# So that nothing flickers, a display waits for the command's first second, and for its own work.
_QUIET_UNTIL = time.monotonic() + 1
_LEAST_WAIT_SECONDS = 0.2
_displays: list[Any] = []  # the open display, if any; nested work shares it


@contextlib.contextmanager
def working(title: str, total: int | None = None, is_shown: bool = True) -> Iterator[Advance]:
    """On a terminal, show what is being done once it takes long. Yields a way to count steps."""
    if not (is_shown and (_displays or is_terminal(sys.stderr))):
        yield lambda _: None
        return
    with contextlib.ExitStack() as stack:
        display = _displays[0] if _displays else _open_display(title, stack)
        task = display.add_task(printable(title), total=total)
        stack.callback(display.remove_task, task)
        yield lambda steps: display.advance(task, steps)


def _open_display(title: str, stack: contextlib.ExitStack) -> Any:
    """A display that erases itself. A terminal that cannot erase gets the title as a line."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    screen = sys.stderr
    # Reading Parquet silences standard error, so the display writes to a copy of it.
    with contextlib.suppress(OSError):
        copy = os.fdopen(os.dup(screen.fileno()), "w", encoding=_encoding(screen), errors="replace")
        screen = stack.enter_context(copy)
    console = Console(file=screen)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    start = display.start if console.is_interactive else partial(console.out, printable(title))
    timer = threading.Timer(max(_QUIET_UNTIL - time.monotonic(), _LEAST_WAIT_SECONDS), start)
    _displays.append(display)
    timer.start()
    for step in (_displays.clear, display.live.stop, timer.join, timer.cancel):  # in reverse
        stack.callback(step)
    return display


def _encoding(stream: Any) -> str:
    return getattr(stream, "encoding", None) or "utf-8"


def _encoded(text: str, stream: Any) -> bytes:
    """What the stream's encoding lacks is spelled as an escape."""
    return text.encode(_encoding(stream), "backslashreplace")


def say(line: str) -> None:
    """Print a line on standard error, unless that was closed on purpose."""
    if sys.stderr is not None:
        files.write_standard(sys.stderr, _encoded(f"{printable(line, 2000)}\n", sys.stderr))


def answer(text: str) -> None:
    """Print on standard output."""
    files.write_standard(sys.stdout, _encoded(text, sys.stdout))


def _cell(text: str) -> str:
    """Escaped now, so that columns line up."""
    return _encoded(printable(text), sys.stdout).decode(_encoding(sys.stdout))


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
        drawn.add_column(Text(_cell(name)), justify=justify, overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(_cell(cell)) for cell in row))
    on_screen = is_terminal(sys.stdout)
    unused = io.TextIOWrapper(io.BytesIO(), _encoding(sys.stdout))
    console = Console(file=sys.stdout if on_screen else unused, width=None if on_screen else 200)
    with console.capture() as captured:
        if table.title:
            console.print(Text(f"\n{table.title}", style="bold"))
        console.print(drawn)
        if table.left_out:
            console.print(Text(f"... and {table.left_out:,} more"))
    answer(captured.get())


def show_rows(table: files.Table, first: list[str]) -> None:
    """Print ranked rows, with as many columns as fit. Those named `first` are the last to go."""
    rows = table.frame
    room = shutil.get_terminal_size().columns
    head = table.take(range(min(len(rows), _MOST_ROWS)))
    every = list(dict.fromkeys([*rows.columns, *first]))
    cells = {name: files.as_text(head.column(name)).fill_null("").to_list() for name in every}
    kept: list[str] = []
    for name in dict.fromkeys([RANK_COLUMN, *first, *rows.columns]):
        widest = max(map(len, [name, *cells[name]]))
        room -= min(widest, _WIDEST_COLUMN) + _COLUMN_GAP
        if room >= -_COLUMN_GAP or not kept:  # the last column needs no gap
            kept.append(name)
    names = [RANK_COLUMN, *(name for name in every if name in kept[1:])]
    listed = list(zip(*(cells[name] for name in names), strict=True))
    left_out = len(rows) - len(head.frame)
    show(TextTable("", names, listed, text_columns=len(names), left_out=left_out))
    if len(rows) > len(head.frame) or len(names) < len(every):
        say("Not every row or column fits here. For all, give -o FILE or redirect the output.")
