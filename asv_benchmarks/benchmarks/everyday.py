"""Everyday jobs beside the script that a user would write instead: a greedy loop, or a MILP."""

from functools import partial

import numpy as np
from scipy.optimize import milp

import fastfair as ff

from .common import against, by_profile, gap_of, timed, tracker
from .planted import JOBS, Job

SECONDS_FOR_WINDOWS = 0.25


def greedy_loop(scores, windows, n):
    """Take the best item that fits. At a dead end, slip the best one left in further up.

    `windows` has (labels, most, width) for each rule. Returns None if that fails too.
    """

    def fits(item, above, below=()):
        for labels, most, width in windows:
            near = [
                labels[each] == labels[item] for each in (*above[1 - width :], item, *below[:width])
            ]
            if any(
                sum(near[first : first + width]) > most for first in range(len(below[:width]) + 1)
            ):
                return False
        return True

    left, order = np.argsort(-scores, kind="stable").tolist(), []
    while len(order) < n:
        choices = ((item, len(order)) for item in left if fits(item, order))
        gaps = (
            (left[0], at)
            for at in range(len(order), -1, -1)
            if fits(left[0], order[:at], order[at:])
        )
        if (choice := next(choices, None) or next(gaps, None)) is None:
            return None
        left.remove(choice[0])
        order.insert(choice[1], choice[0])
    return order


def plain_milp(scores, groups, n, counts):
    """The set with the greatest sum of scores that has these counts of each label, sorted."""
    rows = [np.equal(groups[name], label) for name, label in counts] + [np.ones(len(scores))]
    wanted, options = [*counts.values(), n], {"mip_rel_gap": 0}
    found = milp(
        -scores, integrality=1, bounds=(0, 1), constraints=(rows, wanted, wanted), options=options
    )
    return sorted(np.flatnonzero(found.x > 0.5), key=lambda item: -scores[item])


def _windows(m, n, *rules):
    job = Job(0, m, n)
    for name, (labels, most, width, skew) in enumerate(rules):
        job.apart(name, labels, most, width, skew)
    given = job.arguments() | {"time_limit": SECONDS_FOR_WINDOWS}
    windows = [(given["groups"][name], *rule[1:3]) for name, rule in enumerate(rules)]
    return given, lambda: greedy_loop(given["scores"], windows, n)


def _panel(m, n, scores="uniform", **options):
    job = Job(0, m, n, scores, **options).panel(2, 4, 8, 5, 2, 4, 3)
    counts = {
        (name, label): (column[:n] == label).sum()
        for name, column in job.groups.items()
        for label in np.unique(column)
    }
    given = job.arguments()
    return given, lambda: plain_milp(given["scores"], given["groups"], n, counts)


RACES = {
    "playlist-500": lambda: _windows(500, 500, (60, 1, 10, 0), (120, 1, 20, 0)),
    "playlist-2000": lambda: _windows(2000, 2000, (250, 1, 10, 0), (500, 1, 20, 0)),
    "search-1000": lambda: _windows(10_000, 1000, (2000, 1, 10, 1), (6, 4, 10, 1)),
    "wide-window": lambda: _windows(20_000, 500, (5000, 2, 250, 1.2)),
    "panel-equal": lambda: _panel(600, 60, "equal"),
    "panel-flat": lambda: _panel(300, 30, metric=np.ones(30)),
    "panel-dcg": lambda: _panel(300, 30),
}


def _ready(scores, pinned, **arguments):
    ranker = ff.Ranker(**{"on_infeasible": "skip"} | arguments).warm_up()
    return partial(ranker.rank, scores, pinned=pinned)


def beside_the_script(name):
    """`value` is the script's over ours, or NaN if the script finds no list."""
    given, script = RACES[name]()
    rank = _ready(**given)
    turns = [(timed(rank), timed(script)) for _ in range(by_profile(1, 2))]
    (ranking, ours), (order, theirs) = (
        min(side, key=lambda run: run[1]) for side in zip(*turns, strict=True)
    )
    weights = given.get("metric", 1 / np.log2(np.arange(2, given["n"] + 2)))
    value = given["scores"][order] @ weights if order else np.nan
    return against(ours, theirs, gap=gap_of(ranking), value=value / ranking.value)


def within(time_limit, job="feed-50", seeds=None):
    """The wall time and the outcome of one request for each seed."""
    runs = [
        timed(_ready(**JOBS[job](seed).arguments(), time_limit=time_limit))
        for seed in range(seeds or by_profile(24, 60))
    ]
    took, gaps = [took for _, took in runs], [gap_of(ranking) for ranking, _ in runs]
    status = np.array([ranking.status for ranking, _ in runs])
    return {
        "median": np.median(took),
        "worst": max(took),
        "no list": np.isin(status, [ff.Status.OPTIMAL, ff.Status.FEASIBLE], invert=True).mean(),
        "proved": (status == ff.Status.OPTIMAL).mean(),
        "gap": max(gaps),
    }


ROWS = {name: partial(beside_the_script, name) for name in RACES}
LIMITS = {limit: partial(within, limit) for limit in (0.002, 0.01, 0.1)}
track_seconds = tracker("seconds", ROWS, "ours", "seconds")
track_the_scripts_value_over_ours = tracker("the_scripts_value_over_ours", ROWS, "value", "ratio")
track_gap_after_a_second = tracker(
    "gap_after_a_second", {job: partial(within, 1, job, 1) for job in JOBS}, "gap", "gap"
)
track_median_under_a_limit = tracker("median_under_a_limit", LIMITS, "median", "seconds")
track_worst_under_a_limit = tracker("worst_under_a_limit", LIMITS, "worst", "seconds")
track_no_list_under_a_limit = tracker("no_list_under_a_limit", LIMITS, "no list", "share")
