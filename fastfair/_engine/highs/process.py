"""HiGHS in a child process.

Within this one it could not be interrupted or held to a memory budget, it can overrun its time
limit, and it prints to standard output. Idle children are kept, as each takes a second to start.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.boundary import FEASIBLE, INFEASIBLE, OPTIMAL, UNDECIDED, Array
from ..workspace import POLL_SECONDS, Workspace

_GRACE_SECONDS = 0.5
_idle: dict[int, list["_Child"]] = {}  # by process, since a fork must not share its parent's


class Answer(NamedTuple):
    status: int
    solution: Array | None = None
    least_cost: float = -np.inf  # a proven bound


class _Child:
    def __init__(self) -> None:
        script = Path(__file__).with_name("worker.py")
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def ask(self, request: Any, seconds: float, workspace: Workspace) -> Any:
        """The child's reply; or None, with the child ended, if it died or overran."""
        replies: list[Any] = []

        def exchange(pipes: Any = self.process) -> None:
            with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                pickle.dump(request, pipes.stdin)
                pipes.stdin.flush()
                replies.append(pickle.load(pipes.stdout))

        deadline, thread = (
            time.monotonic() + seconds,
            threading.Thread(target=exchange, daemon=True),
        )
        answered = False
        try:
            thread.start()
            while thread.is_alive() and time.monotonic() < deadline:
                thread.join(POLL_SECONDS)
                workspace.check()
            answered = bool(replies)
        finally:
            if not answered:
                self.end()
        return replies[0] if answered else None

    def end(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:
            pass


@atexit.register
def _end_idle_children() -> None:
    for child in _idle.pop(os.getpid(), []):
        child.end()


class Highs:
    """A child of one's own, for a `with` block. Starting it cannot use up all of a short limit."""

    def __init__(self, seconds: float, memory: int, workspace: Workspace) -> None:
        self._memory, self._workspace = memory, workspace
        deadline = time.monotonic() + seconds
        self._child = self._ready_child()
        self._deadline = max(deadline, time.monotonic() + min(seconds, _GRACE_SECONDS))

    def _ready_child(self) -> _Child:
        with contextlib.suppress(IndexError):
            while True:
                child = _idle.setdefault(os.getpid(), []).pop()
                if child.process.poll() is None:
                    return child
                child.end()
        child = _Child()
        if child.ask(sys.path, np.inf, self._workspace) is None:
            raise RuntimeError(
                f"HiGHS needs a child process, and {sys.executable} did not start one"
            )
        return child

    def __enter__(self) -> "Highs":
        return self

    def __exit__(self, *_: object) -> None:
        if self._child.process.returncode is None:
            _idle[os.getpid()].append(self._child)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def minimise(self, model: dict[str, Any]) -> Answer:
        """Solve `scipy.optimize.milp(**model)` to a gap of zero, in the time that is left."""
        seconds = self.seconds_left
        if seconds == 0 or self._child.process.returncode is not None:
            return Answer(UNDECIDED)
        request = model | {"options": {"mip_rel_gap": 0, "time_limit": seconds}}, self._memory
        reply = self._child.ask(request, seconds + _GRACE_SECONDS, self._workspace)
        status, solution, least_cost = reply or (None, None, None)
        if solution is None or status not in (0, 1):
            return Answer(INFEASIBLE if status == 2 else UNDECIDED)
        least_cost = -np.inf if least_cost is None else least_cost
        return Answer(OPTIMAL if status == 0 else FEASIBLE, solution, least_cost)
