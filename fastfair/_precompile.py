"""Compiling everything ahead of time."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ._engine.machine import usable_cores
from ._engine.warm_up import compile_greedy_pass, compile_methods
from ._exposure.warm_up import compile_exposure
from ._frames.rows import QueryRows
from ._kernels.boundary import APPROX, DP, GREEDY
from ._kernels.runtime import cache
from ._kernels.runtime.jit import can_compile, eagerly
from ._model.item_types import compile_pairs

_COMPILE_SEARCH = (
    "import sys; sys.path[:] = sys.argv[1:]; from fastfair._engine import warm_up as it;"
    "it.compile_methods([it.DP])"
)
_PATIENCE = 3  # times what this process took; the search is about half of the work


@contextlib.contextmanager
def _search_compiling() -> Iterator[None]:
    """Have a child process put the search on disk meanwhile, if one can and a core is free."""
    child = None
    started = time.monotonic()
    is_needed = can_compile() and cache.folder() and not cache.has_code("rank_overlapping")
    can_start_python = sys.executable and not getattr(sys, "frozen", False)
    if is_needed and usable_cores() > 1 and can_start_python:
        command = [sys.executable, "-P", "-c", _COMPILE_SEARCH]
        quiet = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            child = subprocess.Popen([*command, *sys.path], stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
        with contextlib.suppress(subprocess.TimeoutExpired):
            if child:
                child.wait(_PATIENCE * max(time.monotonic() - started, 60))
    finally:
        if child:
            child.kill()
            child.wait()


def precompile() -> Path | None:
    """Compile every solver now, for float32 and float64 scores, and keep the code on disk.

    Small jobs never wait for the compiler. Call this when building an image, so that large ones
    do not either.

    Returns:
        The folder that holds the code, or None if none can be written.
    """
    from ._engine.sums import compile_knapsacks
    from ._lottery import lottery  # every command imports this file, and few need SciPy

    with _search_compiling():
        compile_methods([GREEDY, APPROX])
        compile_greedy_pass()
        compile_knapsacks()
        compile_exposure()
        with eagerly():
            QueryRows.read({"query": np.array(["a", "b"])}, 2)
            compile_pairs()
            lottery([0, 1], [], 1, panels=2)
    compile_methods([DP])
    return cache.folder()
