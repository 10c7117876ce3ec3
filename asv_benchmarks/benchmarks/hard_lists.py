"""Long lists under rules on several attributes, with default options."""

import math
import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import Target, public_data, race
from .workloads import compile_all


def _solve(scores, groups, rules, n=None, **options):
    """The ranking or None, its seconds, and both in words."""
    compile_all()
    started = time.perf_counter()
    try:
        ranking = ff.rank(scores, groups, rules, n, **options)
    except TimeoutError:
        ranking = None
    took = time.perf_counter() - started
    return ranking, took, f"{ranking.status.name if ranking else 'no ranking'} in {took:.2f} s"


def _gap(ranking):
    return (ranking.bound - ranking.value) / abs(ranking.value) if ranking else math.inf


def _gap_of(problem):
    ranking, _, note = _solve(*problem())
    return _gap(ranking), note


def _seconds_to_gap(problem, **options):
    ranking, took, note = _solve(*problem(), **options)
    reached = ranking and (
        ranking.status == ff.Status.OPTIMAL or _gap(ranking) <= options.get("gap", -1)
    )
    return took if reached else math.inf, f"{note}, gap {_gap(ranking):.1e}"


def _law_school(rows=None, rules=None):
    import pandas as pd

    frame = pd.read_csv(public_data() / "data" / "law_school.csv")[:rows]
    rules = rules or [ff.proportional("sex"), ff.proportional("race")]
    return frame.eval("lsat + 10 * ugpa").to_numpy(), frame, rules


def _law_school_floors():
    floors = ("sex", "female", 0.5), ("race", "Black", 0.1), ("race", "Hispanic", 0.05)
    rules = [ff.at_least(name, label, share=share, top=100) for name, label, share in floors]
    return _law_school(rules=rules)


def _even_labels(m, sizes, n=None, shift=0.3):
    """Synthetic `proportional` attributes. Scores fall by `shift` times a label's number."""
    rng = np.random.default_rng(0)
    groups = {f"a{at}": rng.permutation(m) % size for at, size in enumerate(sizes)}
    scores = rng.standard_normal(m) + 10 - shift * sum(groups.values())
    return scores, groups, [ff.proportional(name) for name in groups], n


def genres():
    import pandas as pd

    films = pd.read_csv(public_data() / "data" / "movielens_small.csv")
    problem = (
        films["mean_rating"],
        {"genre": films["genres"].str.split("|")},
        ff.proportional("genre"),
    )
    ranking, took, note = _solve(*problem, 1000, on_infeasible="relax")
    return took if ranking else math.inf, f"{note}, gap {_gap(ranking):.1e}"


def fa_ir_lengths():
    """A new Ranker and share each time, so that no table of an earlier round is reused."""
    rng = np.random.default_rng(0)

    def batch(lengths):
        offsets = np.r_[0, lengths.cumsum()]
        scores, group = rng.random(offsets[-1]), rng.integers(0, 2, offsets[-1])

        def run():
            rule = ff.fa_ir("group", 1, share=round(rng.uniform(0.29, 0.31), 5))
            ranker = ff.Ranker(group, rule, on_infeasible="relax")
            ranker.rank_batch(scores, offsets=offsets, threads=1)

        return run

    mixed, equal = race(batch(rng.integers(1, 2001, 1000)), batch(np.full(1000, 1000)), rounds=2)
    return mixed / equal, f"{mixed:.2f} s against {equal:.2f} s"


def _gap_target(most, problem, *arguments, **options):
    return Target(partial(_gap_of, partial(problem, *arguments, **options)), "gap", most)


TARGETS = {
    "law-all": _gap_target(1e-5, _law_school),
    "law-all-gap": Target(
        partial(_seconds_to_gap, _law_school, gap=1e-5), "seconds, given gap=1e-5", most=3
    ),
    "law-3000": Target(
        partial(_seconds_to_gap, partial(_law_school, 3000)), "seconds to OPTIMAL", most=10
    ),
    "law-top-100": Target(
        partial(_seconds_to_gap, _law_school_floors), "seconds to OPTIMAL", most=1
    ),
    "5x50": _gap_target(1e-3, _even_labels, 10_000, (5, 50), shift=0),
    "2x5x4": _gap_target(1e-4, _even_labels, 1000, (2, 5, 4)),
    "2x5x4x6": _gap_target(2e-4, _even_labels, 1000, (2, 5, 4, 6), 100),
    "genres-1000": Target(genres, "seconds to a ranking", most=11),
    "fa-ir-lengths": Target(fa_ir_lengths, "time / equal lengths'", most=10),
}


def track_hard_list(name):
    return TARGETS[name].figure()


track_hard_list.params, track_hard_list.param_names = [list(TARGETS)], ["workload"]
track_hard_list.unit = "gap, seconds or ratio"
