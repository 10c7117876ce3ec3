"""HiGHS in a child process.

Within this one it could not be interrupted or held to a memory budget, it can overrun its time
limit, and it prints to standard output. Idle children are kept, as each takes a second to start.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.arrays import Floats
from ..._kernels.boundary import FEASIBLE, INFEASIBLE, OPTIMAL, UNDECIDED
from ..workspace import POLL_SECONDS, Workspace
from .worker import AT_LIMIT, GREETING, NO_SOLUTION, SOLVED

_GRACE_SECONDS = 0.5
_USUAL_START_SECONDS = 5
_LONGEST_START_SECONDS = 60
# Imported rather than run as a script, since this folder may be inside a zip file.
_START_WORKER = "import sys; sys.path.insert(0, sys.argv[1]); import worker; worker.main()"
_idle: dict[int, list["_Child"]] = {}  # by process, since a fork must not share its parent's


class Reply(NamedTuple):
    status: int
    solution: Floats | None = None
    least_cost: float = -np.inf  # a proven bound


class _Child:
    """A process that runs `worker`. Nothing is assumed of `sys.executable` until it has greeted."""

    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):  # that would start the program anew
            raise FileNotFoundError
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START_WORKER, str(Path(__file__).parent)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.started = time.monotonic()
        self.is_ready = False
        self._converse(self._greet)

    def _greet(self) -> None:
        self._send(sys.path)
        self.is_ready = self.process.stdout.read(len(GREETING)) == GREETING

    def _send(self, message: Any) -> None:
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()

    def _converse(self, exchange: Callable[[], None]) -> None:
        """Use the pipes on another thread, since they can block for ever."""

        def run() -> None:
            with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                exchange()

        self._exchange = threading.Thread(target=run, daemon=True, name="fastfair-highs")
        self._exchange.start()

    def wait(self, deadline: float, workspace: Workspace) -> bool:
        """Whether the latest exchange has ended by the deadline."""
        while self._exchange.is_alive() and (left := deadline - time.monotonic()) > 0:
            self._exchange.join(min(left, POLL_SECONDS))
            workspace.check()
        return not self._exchange.is_alive()

    def ask(self, request: Any, seconds: float, workspace: Workspace) -> Any:
        """The child's reply; or None, with the child ended, if it died or overran."""
        replies: list[Any] = []

        def exchange() -> None:
            self._send(request)
            replies.append(pickle.load(self.process.stdout))

        answered = False
        try:
            self._converse(exchange)
            answered = self.wait(time.monotonic() + seconds, workspace) and bool(replies)
        finally:
            if not answered:
                self.end()
        return replies[0] if answered else None

    def end(self) -> None:
        self.is_ready = False
        if self.process.returncode is None and hasattr(os, "killpg"):
            with contextlib.suppress(OSError):  # a wrapper script's own children too
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.wait()
        self._exchange.join(_GRACE_SECONDS)
        if not self._exchange.is_alive():  # closing a pipe would wait for its reader
            with contextlib.suppress(OSError), self.process:
                pass


def _take_child() -> _Child | None:
    """An idle child, or a new one, which may both be starting still. None if none can be run."""
    with contextlib.suppress(IndexError):
        while True:
            child = _idle.setdefault(os.getpid(), []).pop()
            if child.process.poll() is None:
                return child
            child.end()
    with contextlib.suppress(OSError):
        return _Child()
    return None


@atexit.register
def _end_idle_children() -> None:
    for child in _idle.pop(os.getpid(), []):
        child.end()


class Highs:
    """A child of one's own, for a `with` block.

    Where HiGHS is `required`, being the only solver, its start may outlast a short limit, and a
    failure to start is an error. Otherwise a child that is not ready in time decides nothing.
    """

    def __init__(
        self, seconds: float, memory: int, workspace: Workspace, required: bool = True
    ) -> None:
        self._memory = memory
        self._workspace = workspace
        self._deadline = time.monotonic() + seconds
        self._child = _take_child()
        if self._child is not None:
            self._await_start(self._child, _USUAL_START_SECONDS if required else 0)
        if required and self._child is None:
            raise RuntimeError(
                f"HiGHS needs a child process, and sys.executable ({sys.executable!r}) did not "
                "start one. Set it to a Python that can import SciPy."
            )
        if required:
            self._deadline = max(self._deadline, time.monotonic() + min(seconds, _GRACE_SECONDS))

    def _await_start(self, child: _Child, patience: float) -> None:
        """A child that is merely slow is kept, for a later query."""
        given_up = child.started + _LONGEST_START_SECONDS
        deadline = min(max(self._deadline, child.started + patience), given_up)
        try:
            has_ended = child.wait(deadline, self._workspace)
        except BaseException:
            child.end()
            raise
        if not child.is_ready and (has_ended or deadline == given_up):
            child.end()
            self._child = None

    def __enter__(self) -> "Highs":
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None and self._child.process.returncode is None:
            _idle.setdefault(os.getpid(), []).append(self._child)

    def minimise(self, model: dict[str, Any]) -> Reply:
        """Solve `scipy.optimize.milp(**model)` in the time left, by default to no gap.

        A model for `linprog` is answered with its reduced costs in place of the solution.
        """
        seconds = max(self._deadline - time.monotonic(), 0.0)
        if seconds == 0 or self._child is None or not self._child.is_ready:
            return Reply(UNDECIDED)
        options = {"mip_rel_gap": 0, "time_limit": seconds} | model.get("options", {})
        request = model | {"options": options}, self._memory
        reply = self._child.ask(request, seconds + _GRACE_SECONDS, self._workspace)
        if reply is None:
            return Reply(UNDECIDED)
        status, solution, least_cost = reply
        if status == NO_SOLUTION:
            return Reply(INFEASIBLE)
        if solution is None or status not in (SOLVED, AT_LIMIT):
            return Reply(UNDECIDED)
        if least_cost is None:
            least_cost = -np.inf
        return Reply(OPTIMAL if status == SOLVED else FEASIBLE, solution, least_cost)
