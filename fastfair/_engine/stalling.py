"""How long a search may go without progress before it counts as stalled.

The times are turned into steps, so a search stalls at the same point on any machine.
"""

import numpy as np

from .._kernels.boundary import WINDOW
from .._kernels.items.solve import LONGEST
from .job import HardQuery

# Under a shorter limit a search gets as long as under this one, or else it would lose proofs that
# take under half of its limit.
_LEAST_LIMIT = 10.0
# These are shares of the limit. The DP's steps on a long list are two or three times as slow as
# most, so under windows it has about a tenth. On prefixes, the first sign of a proof comes later.
_DP_UNDER_WINDOWS = 0.06
_DP_ON_PREFIXES = 0.15
_LOCAL_SEARCH = 0.015


def _limit(query: HardQuery) -> float:
    return max(query.plan.options.time_limit, _LEAST_LIMIT)


def dp_patience(query: HardQuery) -> float:
    """The seconds in which the DP must show that it is closing in on a proof; or inf.

    On a short list the proof comes with no sign, once the beam holds every state that could win.
    """
    if query.end <= LONGEST or len(query.best.order) == 0:
        return np.inf
    has_windows = query.job.bounds.span[:, WINDOW].any()
    return _limit(query) * (_DP_UNDER_WINDOWS if has_windows else _DP_ON_PREFIXES)


def local_patience(query: HardQuery) -> float:
    """The seconds after each of which the local search weighs what it has gained."""
    return _limit(query) * _LOCAL_SEARCH
