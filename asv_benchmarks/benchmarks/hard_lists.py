"""Long lists under rules on several attributes, with default options."""

from functools import partial

import numpy as np

import fastfair as ff

from .common import gap_of, public_data, race, timed, tracker


def _solve(problem, *arguments, **options):
    ff.precompile()
    ranking, took = timed(
        partial(ff.rank, *problem(*arguments), **{"on_infeasible": "skip"} | options)
    )
    return {"seconds": took, "status": ranking.status.name, "gap": gap_of(ranking)}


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


def _genres():
    import pandas as pd

    films = pd.read_csv(public_data() / "data" / "movielens_small.csv")
    genres = {"genre": films["genres"].str.split("|")}
    return films["mean_rating"], genres, ff.proportional("genre"), 1000


def track_fa_ir_lengths():
    """Mixed lengths over equal ones. A new Ranker and share each time, so no table is reused."""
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
    return mixed / equal


ROWS = {
    "law-all": partial(_solve, _law_school),
    "law-all-gap": partial(_solve, _law_school, gap=1e-5),
    "law-3000": partial(_solve, _law_school, 3000),
    "law-top-100": partial(_solve, _law_school_floors),
    "5x50": partial(_solve, _even_labels, 10_000, (5, 50), None, 0),
    "2x5x4": partial(_solve, _even_labels, 1000, (2, 5, 4)),
    "2x5x4x6": partial(_solve, _even_labels, 1000, (2, 5, 4, 6), 100),
    "genres-1000": partial(_solve, _genres, on_infeasible="relax"),
}
track_seconds = tracker("seconds", ROWS, "seconds", "seconds")
track_gap = tracker("gap", ROWS, "gap", "gap")
track_fa_ir_lengths.unit = "ratio"
