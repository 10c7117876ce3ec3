"""Among the best lists, the one that `--then` and the lots prefer.

Putting tied rows in order settles the ties within a group. Between groups, a solver may return any
of several lists of one value. So each score is raised a little by its row's preference, and the
lists are found again. If such a list still has the first one's true value, it is a best list, and
no other best list has a greater total of preferences. If not, a smaller nudge is tried.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.run import FlatRankings
from .._frames.rows import pick_lists
from .._kernels.boundary import BOUND, WEIGHTED, Array
from .._model.factors import positions_within
from .._model.metrics import Valuation
from .._results import Status
from .job import CommandJob

# As shares of the step to the nearest other score. The first is large, so that the preferences
# stand well above the solvers' tolerance of 1e-9; past the last they would sink into it.
_NUDGES = 2.0**-5, 2.0**-10, 2.0**-15
_ROUNDING = 1e-13  # of the sum of the terms' sizes: some hundreds of float64's last place
_PROVABLE = [Status.OPTIMAL, Status.RELAXED, Status.SHORTENED]


class Settled(NamedTuple):
    ranked: FlatRankings
    unsettled: int  # the lists in which a solver may still have broken a tie


def _nearest_steps(job: CommandJob) -> tuple[Array, Array]:
    """Each row's distance to the nearest other score in its query; and which queries have ties."""
    rows = np.flatnonzero(job.scores > -np.inf)
    rows = rows[np.lexsort((job.scores[rows], job.query_of[rows]))]
    scores = job.scores[rows].astype(float)
    queries = job.query_of[rows]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (scores[1:] != scores[:-1]) | (queries[1:] != queries[:-1])
    distinct = scores[is_new]
    with np.errstate(over="ignore"):
        between = np.where(np.diff(queries[is_new]) == 0, np.diff(distinct), np.inf)
    nearest = np.minimum(np.append(np.inf, between), np.append(between, np.inf))
    is_only_score = nearest == np.inf
    steps = np.zeros(len(job.scores))
    if len(rows):
        nearest[is_only_score] = np.maximum(np.abs(distinct[is_only_score]), 1)
        steps[rows] = nearest[is_new.cumsum() - 1]
    return steps, np.bincount(queries[~is_new], minlength=len(job.queries)) > 0


def _values(job: CommandJob, ranked: FlatRankings, valuation: Valuation) -> tuple[Array, Array]:
    """Each list's value by the true scores, and how far rounding may have moved it."""
    count = len(ranked.lengths)
    owner = np.arange(count).repeat(ranked.lengths)
    places = positions_within(ranked.lengths)
    scores = job.scores[ranked.rows].astype(float)
    metric = valuation.metric(int(ranked.lengths.max()))
    if metric.kind == WEIGHTED:
        terms = scores * metric.weight[places]
    else:  # Bradley and Terry's
        candidates = np.bincount(job.query_of[job.scores > -np.inf])
        terms = (candidates[job.query_of[ranked.rows]] - places - 1) * np.log(scores)
    return np.bincount(owner, terms, count), _ROUNDING * np.bincount(owner, np.abs(terms), count)


def _is_proven(ranked: FlatRankings) -> Array:
    return np.isin(ranked.status, _PROVABLE) & (ranked.figures[:, BOUND] < np.inf)


def settle_ties(job: CommandJob, ranked: FlatRankings) -> Settled:
    """The lists keep their status and their figures."""
    metric = job.request.options["metric"]
    goes_by_rank = isinstance(metric, str) and metric in ("footrule", "rho")  # ranks never tie
    if job.tie_break is None or not (job.rules or job.keeping) or goes_by_rank:
        return Settled(ranked, 0)
    steps, has_ties = _nearest_steps(job)
    is_open = has_ties & (ranked.lengths > 0)
    if job.has_exposure_rules:  # the lists depend on one another, and are not the proven best
        return Settled(ranked, int(is_open.sum()))
    unsettled = int((is_open & ~_is_proven(ranked)).sum())
    numbers = np.flatnonzero(is_open & _is_proven(ranked))
    valuation = Valuation(metric, None)
    best, rounding = _values(job, ranked, valuation)
    options = {**job.request.options, "gap": 0}
    if options["on_infeasible"] == "raise":  # time may run out, though the rules can hold
        options["on_infeasible"] = "skip"
    request = replace(job.request, options=options, progress=False)

    for nudge in _NUDGES:
        if len(numbers) == 0:
            break
        scores = job.scores + nudge * steps * job.tie_break.preference
        again = job.rank(request, scores, job.queries.select(numbers))
        is_proven = _is_proven(again) & (again.status == ranked.status[numbers])
        is_as_good = _values(job, again, valuation)[0] >= best[numbers] - rounding[numbers]
        is_as_good &= again.lengths <= ranked.lengths[numbers]  # of equal values the shorter wins
        is_settled = is_proven & is_as_good
        picks = np.arange(len(job.queries))
        picks[numbers[is_settled]] = len(picks) + np.flatnonzero(is_settled)
        chosen = pick_lists([ranked, again], picks)
        ranked = ranked._replace(rows=chosen.rows, lengths=chosen.lengths)
        unsettled += int((~is_proven).sum())
        numbers = numbers[is_proven & ~is_as_good]
    return Settled(ranked, unsettled + len(numbers))
