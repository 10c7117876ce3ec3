"""How good the answers are, and how much search they take."""

from statistics import fmean

import fastfair as ff

from .common import by_profile
from .generated import approximation_quality, bind, generate

SEEDS = range(by_profile(5, 50))


def _searches():
    for seed in SEEDS:
        instance = generate("dp", 1000, 50, 10, 40, seed, slack=0, delta=2)
        ranker, scores = bind(instance, "dp", time_limit=1)
        yield ranker.rank(scores)


def _approximations():
    instances = (generate("approx", 300, 20, 6, 12, seed, delta=2) for seed in SEEDS)
    return list(map(approximation_quality, instances))


def track_dp_states():
    return fmean(result.stats.states for result in _searches())


def track_share_proved_optimal():
    return fmean(result.status == ff.Status.OPTIMAL for result in _searches())


def track_approximation_ratio():
    return min(ratio for ratio, _ in _approximations())


def track_approximation_violation():
    return max(excess for _, excess in _approximations())


track_dp_states.unit = "states"
track_share_proved_optimal.unit = "share"
track_approximation_ratio.unit = "least value / optimum"
track_approximation_violation.unit = "most count / cap"
