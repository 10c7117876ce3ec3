"""Everyday jobs beside the script that a user would write instead: a greedy loop, or a MILP."""

import time

import numpy as np
from scipy.optimize import milp

import fastfair as ff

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


def _timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _rank(scores, pinned, **arguments):
    ranker = ff.Ranker(**{"on_infeasible": "skip"} | arguments).warm_up()
    return _timed(lambda: ranker.rank(scores, pinned=pinned))


def race(name):
    """Our ranking and its seconds, and the script's value, NaN for no list, and seconds."""
    given, script = RACES[name]()
    order, seconds = _timed(script)
    weights = given.get("metric", 1 / np.log2(np.arange(2, given["n"] + 2)))
    return *_rank(**given), given["scores"][order] @ weights if order else np.nan, seconds


def track_value_over_the_scripts(name):
    ranking, _, value, _ = race(name)
    return ranking.value / value


def track_seconds(name):
    return _rank(**RACES[name]()[0])[1]


def track_gap_after_a_second(name):
    ranking, _ = _rank(**JOBS[name](0).arguments(), time_limit=1)
    is_valid = ranking.status in (ff.Status.OPTIMAL, ff.Status.FEASIBLE)
    return (ranking.bound - ranking.value) / ranking.value if is_valid else np.inf


for track, names, unit in (
    (track_value_over_the_scripts, RACES, "ratio"),
    (track_seconds, RACES, "seconds"),
    (track_gap_after_a_second, JOBS, "gap"),
):
    track.params, track.param_names, track.unit = [list(names)], ["job"], unit
del track
