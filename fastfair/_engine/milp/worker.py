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
            result.x = None if result.status else result.lower.marginals + result.upper.marginals
            result.mip_dual_bound = result.fun
        else:
            result = milp(**model)
        _limit_memory(None)
        # SciPy gives a model that HiGHS rejects the status of an infeasible one.
        is_rejected = result.status == 2 and "infeasible" not in result.message
        # And to a stop at the node limit, unlike one at the time limit, it gives that of an error.
        status = 1 if "Solution limit reached" in result.message else result.status
        reply = 4 if is_rejected else status, result.x, result.mip_dual_bound
        pickle.dump(reply, replies)
