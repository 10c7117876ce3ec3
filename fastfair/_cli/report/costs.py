"""What the rules cost, together and one by one."""

import math
from dataclasses import replace

import numpy as np

from ..._engine.run import FlatRankings
from ..._kernels.boundary import BOUND, UNCONSTRAINED, VALUE
from ..._model.rules import Rule
from ..._results import Status
from ..._wording import counted
from ..lists import Lists
from ..terminal import working


def percent(share: float) -> str:
    """To two figures, without rounding a little to nothing."""
    if 0 < share < 0.00005:
        return "under 0.01%"
    if share == 0 or share >= 0.0995:
        return f"{share:.0%}"
    return f"{share:.1%}" if share >= 0.00995 else f"{share:.2%}"


def figure(value: float) -> str:
    """Four figures or more, and never an exponent for an ordinary score."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def loss_in_words(lists: Lists, ranked: FlatRankings, loss: float, upward: bool = False) -> str:
    """As a share of the best total where that means something, and else in the scores' units."""
    job = lists.job
    free = ranked.figures[ranked.lengths > 0, UNCONSTRAINED].sum()
    sign = -1 if job.request.ascending else 1
    scores = sign * job.scores[np.concatenate([lists.rows, lists.left])]
    is_named = job.request.options["metric"] in ("bradley_terry", "footrule", "rho")
    is_total_of_scores = job.score_column and not job.scores_are_days and not is_named
    if is_total_of_scores and (scores >= 0).all() and free:
        share = loss / abs(free)
        return f"{math.ceil(10_000 * share) / 100:g}%" if upward else percent(share)
    points = figure(loss)
    return "1 point" if points == "1" else f"{points} points"


def is_proven(ranked: FlatRankings) -> bool:
    is_open = np.isin(ranked.status, [Status.FEASIBLE, Status.APPROXIMATE, Status.UNDECIDED])
    if ranked.exposure is not None:
        return ranked.exposure.status == Status.OPTIMAL
    return not is_open.any() and bool((ranked.figures[ranked.lengths > 0, BOUND] < np.inf).all())


def rule_cost(lists: Lists, ranked: FlatRankings, rule: Rule) -> str:
    """What dropping this rule alone would gain, found by ranking again."""
    job = lists.job
    is_plain = not lists.is_changed and job.least is None  # else a rule may have set the length
    if is_proven(ranked) and (ranked.status == Status.OPTIMAL).all() and is_plain:
        return "nothing"
    options = dict(job.request.options)
    if options["on_infeasible"] == "raise":  # time may run out, though fewer rules can surely hold
        options["on_infeasible"] = "skip"
    others = tuple(each for each in job.rules if each != rule)
    request = replace(job.request, rules=others, options=options, progress=False)
    is_free = job.least is not None
    if job.least is not None:  # and it stays so, though this be the cap that freed it
        request = replace(request, n=(job.least, job.request.most))
    with working(f"Ranking without {job.rules[rule]}"):
        without = job.rank(request)
    is_late = without.status == Status.UNDECIDED if is_free else without.lengths < ranked.lengths
    if is_late.any():
        return "not found in time"
    alike = (is_free | (without.lengths == ranked.lengths)) & (ranked.lengths > 0)
    gains = without.figures[alike, VALUE] - ranked.figures[alike, VALUE]
    rounding = 1e-12 * np.abs(ranked.figures[alike, VALUE])
    costs = []
    gain = gains[np.abs(gains) > rounding].sum()
    about = "" if is_proven(ranked) and is_proven(without) else "about "
    if gain > 0:
        words = loss_in_words(lists, without if is_free else ranked, gain)
        costs.append(words if words.startswith("under") else about + words)
    if empty := int((without.lengths - ranked.lengths)[~alike].sum()):
        costs.append(counted(empty, "empty place"))
    return " and ".join(costs) or f"{about}nothing"
