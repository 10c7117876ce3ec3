"""Ctrl-C while the command is still importing.

Python imports the package before any code of the command can run, so the package starts here.
"""

import os
import signal
import sys


def _is_command() -> bool:
    """Whether the program is `fastfair` or `python -m fastfair`, not one that imports it."""
    program = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":  # as Python has it while it looks for the module
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return os.path.basename(program) in ("fastfair", "fastfair.exe")


def _exit_quietly(*_: object) -> None:
    # Not by an exception, which some libraries turn into an ImportError while they load.
    os._exit(128 + signal.SIGINT)


def finish() -> None:
    """From now on there may be something to clean up, so Ctrl-C raises again."""
    if signal.getsignal(signal.SIGINT) is _exit_quietly:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _exit_quietly)
