"""The one place that says whether a kernel runs compiled or as plain Python.

A kernel is a plain function, and the decorators only mark it. Compiling takes seconds and even
importing Numba half of one, so an entry is interpreted until that has cost about as much as the
alternative. Both ways give the same results.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from . import cache
from .patience import Outgrown as Outgrown  # what a call of a solver's `Entry` may raise
from .patience import be_patient_until
from .styles import STYLES, Style

Function = TypeVar("Function", bound=Callable[..., Any])

_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0")
_SECONDS_PER_STEP = 1e-6  # of interpreting, roughly

# The seconds for which an entry may be interpreted, over all its calls.
_BEFORE_COMPILING = 4.0
_BEFORE_LOADING = 0.4  # if its code is on disk
# The same once Numba is running. A solver is still slow to compile then, and keeps the first limit.
_BEFORE_COMPILING_MORE = 0.3
_BEFORE_LOADING_MORE = 0.005


def kernel(function: Function) -> Function:
    """A kernel that only kernels call. Its loops are not unrolled, so it compiles quickly."""
    STYLES[function] = Style(("noinline", "optsize"))
    return function


def vectorised(function: Function) -> Function:
    """A kernel whose loops are long and regular enough to repay vector code."""
    STYLES[function] = Style(("noinline",))
    return function


def inline(function: Function) -> Function:
    """A kernel that is compiled into each of its callers."""
    STYLES[function] = Style((), is_inlined=True)
    return function


class _Thread(threading.local):
    is_eager = False
    uncharged = 0.0  # seconds spent compiling or interpreting


_thread = _Thread()


def clock() -> float:
    """Seconds for time limits. They stand still while this thread compiles or interprets."""
    return time.monotonic() - _thread.uncharged


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """Stop `clock` for a wait that only a first query has."""
    started = time.monotonic()
    try:
        yield
    finally:
        _thread.uncharged += time.monotonic() - started


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Within this block, each entry that the thread calls is compiled, however small its job."""
    before = _thread.is_eager
    _thread.is_eager = True
    try:
        yield
    finally:
        _thread.is_eager = before


def overload_for(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    """The compiled code for such arguments. It trusts their types, where Numba would check them."""
    return dispatcher.get_overload(tuple(map(dispatcher.typeof_pyval, arguments)))


def is_terminal(stream: Any) -> bool:
    """An open progress display stands in for the stream, and before rich 15 denies being one."""
    stream = getattr(stream, "rich_proxied_file", stream)
    return stream is not None and stream.isatty()


class Entry:
    """A kernel that Python calls.

    Attributes:
        compiled: Numba's dispatcher once there is one, and else None.
    """

    _is_numba_running = False
    _can_compile = not _IS_DISABLED

    def __init__(self, function: Any, steps: Callable[..., float], is_solver: bool) -> None:
        self.function = function
        self.compiled = None
        self._steps = steps
        self._is_solver = is_solver
        self._interpreted_seconds = 0.0
        self._is_on_disk: bool | None = None

    def __call__(self, *arguments: Any) -> Any:
        compiled: Any = self.compiled or self.prepare(*arguments)
        return compiled(*arguments) if compiled else self._interpret(*arguments)

    def prepare(self, *arguments: Any) -> Any:
        """Compile or load the kernel if this job is worth it, and return `compiled`."""
        if self.compiled is None and Entry._can_compile:
            expected = self._steps(*arguments) * _SECONDS_PER_STEP
            if _thread.is_eager or expected >= self._patience():
                with uncharged():
                    self._compile(arguments)
        return self.compiled

    def _patience(self) -> float:
        """The seconds of interpreting that are left."""
        if self._is_on_disk is None:
            self._is_on_disk = cache.has_code(self.function.__name__)
        if self._is_on_disk:
            seconds = _BEFORE_LOADING_MORE if Entry._is_numba_running else _BEFORE_LOADING
        else:
            is_quick = Entry._is_numba_running and not self._is_solver
            seconds = _BEFORE_COMPILING_MORE if is_quick else _BEFORE_COMPILING
        return seconds - self._interpreted_seconds

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        is_slow = self._is_solver and not cache.has_code(self.function.__name__)
        try:
            from .compiler import compile_entry
            from .linking import can_compile_quickly

            if is_slow and is_terminal(sys.stderr):
                wait = "some seconds" if can_compile_quickly() else "minutes on this untried Numba"
                later = "and none next time" if cache.folder() else "as no folder can keep it"
                print(f"fastfair is compiling a solver: {wait} now, {later}.", file=sys.stderr)
            self.compiled = compile_entry(self.function, arguments)
            Entry._is_numba_running = True
        except (ImportError, AttributeError) as error:
            import warnings

            Entry._can_compile = False
            message = f"fastfair cannot compile with this Numba, and will be slow: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _interpret(self, *arguments: Any) -> Any:
        if not Entry._can_compile:
            return self.function(*arguments)
        started = time.monotonic()
        if self._is_solver:  # no estimate tells how long a search will take
            be_patient_until(started + max(self._patience(), 0.05))
        try:
            with uncharged():
                return self.function(*arguments)
        finally:
            self._interpreted_seconds += time.monotonic() - started
            be_patient_until(float("inf"))


def can_compile() -> bool:
    return Entry._can_compile


def entry(steps: Callable[..., float], is_solver: bool = False) -> Callable[[Any], Entry]:
    """Make an `Entry`. `steps` takes its arguments, and estimates the lines that it will run.

    A solver is slow to compile, and its caller must be ready for `Outgrown`.
    """
    return lambda function: Entry(function, steps, is_solver)
