"""The child process, which solves pickled models from standard input with HiGHS, in turn.

It imports nothing from the package, so that it starts sooner.
"""

import contextlib
import os
import pickle
import queue
import sys
import threading
from typing import Any

GREETING = b"fastfair is ready\n"

# SciPy's statuses.
SOLVED = 0
AT_LIMIT = 1
NO_SOLUTION = 2
FAILED = 4


def _limit_memory(budget: int | None) -> None:
    """Let the address space grow by `budget` bytes, where the system can say how large it is."""
    with contextlib.suppress(ImportError, OSError, ValueError), open("/proc/self/statm") as statm:
        import resource

        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        used = int(statm.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (hard if budget is None else used + budget, hard))


def _read_requests(requests: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the parent is gone, so stop even in the middle of a model


def _status_of(result: Any) -> int:
    """SciPy's status, put right in two cases."""
    # It calls a model that HiGHS rejects infeasible.
    if result.status == NO_SOLUTION and "infeasible" not in result.message:
        return FAILED
    # It calls a stop at the node limit an error.
    if "Solution limit reached" in result.message:
        return AT_LIMIT
    return result.status


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints, even when told not to
    sys.path[:] = pickle.load(sys.stdin.buffer)
    from scipy.optimize import linprog, milp

    # HiGHS starts its threads on first use, and their stacks must not count against a budget.
    milp([1], integrality=[1])
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    replies.write(GREETING)
    while True:
        replies.flush()
        model, budget = requests.get()
        _limit_memory(budget)
        if "A_ub" in model:  # an LP, for its reduced costs and its optimum
            result = linprog(**model | {"options": {"time_limit": model["options"]["time_limit"]}})
            solution = None
            if result.status == SOLVED:
                solution = result.lower.marginals + result.upper.marginals
            least_cost = result.fun
        else:
            result = milp(**model)
            solution = result.x
            least_cost = result.mip_dual_bound
        _limit_memory(None)
        pickle.dump((_status_of(result), solution, least_cost), replies)
