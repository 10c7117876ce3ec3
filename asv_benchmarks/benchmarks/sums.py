"""Lists under budgets, beside the SciPy MILP that a user would write. Data is synthetic, but for
the participatory budgets."""

from functools import partial
from typing import NamedTuple

import numpy as np

import fastfair as ff

from .common import against, by_profile, bytes_allocated, gap_of, public_data, race, timed, tracker


class Job(NamedTuple):
    scores: np.ndarray
    columns: dict
    rules: list
    n: tuple
    metric: str = "sum"


def _indicators(cells):
    """A row of 0s and 1s for each label."""
    cells = [cell if isinstance(cell, list) else [cell] for cell in cells]
    labels = sorted(set().union(*cells))
    return labels, np.array([[label in cell for cell in cells] for label in labels], float)


def _plain_program(job):
    """A variable for each item, or item and position; then one for each label of a `distinct`."""
    from scipy import sparse

    stated = [rule.to_dict() for rule in job.rules]
    m = len(job.scores)
    least, most = job.n[0], job.n[1] or m
    is_set = job.metric == "sum" and not any("top" in rule for rule in stated)
    positions = 1 if is_set else most
    weights = np.ones(positions) if job.metric == "sum" else 1 / np.log2(np.arange(positions) + 2)
    shown = next((rule for rule in stated if rule["rule"] == "distinct"), None)
    extra = len(_indicators(job.columns[shown["attribute"]])[0]) if shown else 0
    constraints = []

    def require(cells, low, high, labels=0.0):
        labels = np.broadcast_to(labels, (cells.shape[0], extra))
        matrix = sparse.hstack([sparse.csr_array(cells), sparse.csr_array(labels)])
        constraints.append((matrix, low, high))

    require(np.ones((1, m * positions)), least, most)
    if not is_set:
        require(sparse.kron(sparse.eye(m), np.ones((1, positions))), 0, 1)
        steps = np.eye(positions) - np.eye(positions, k=-1)
        require(np.tile(steps, m), -1, np.arange(positions) == 0)
    for rule in stated:
        low = rule.get("at_least", rule.get("count") if rule["rule"] == "at_least" else -np.inf)
        high = rule.get("at_most", rule.get("count") if rule["rule"] == "at_most" else np.inf)
        by = rule.get("per", rule.get("attribute"))
        labels, rows = _indicators(job.columns[by]) if by else ([], np.ones((1, m)))
        if "label" in rule:
            rows = rows[[labels.index(rule["label"])]]
        if "column" in rule:
            rows = rows * job.columns[rule["column"]]
        cells = np.kron(rows, np.arange(positions) < rule.get("top", positions))
        if rule is shown:
            require(cells, 0, np.inf, -np.eye(extra))
            require(cells, -np.inf, 0, -most * np.eye(extra))
            require(np.zeros((1, m * positions)), low, high, 1.0)
        else:
            require(cells, low, high)
    cost = np.append(-np.outer(job.scores, weights), np.zeros(extra))
    return {"c": cost, "constraints": constraints, "integrality": 1, "bounds": (0, 1)}


def _passage_columns(rng, m):
    document = rng.zipf(1.4, m) % (m // 4)
    pairs = rng.permuted(np.tile(np.arange(m), (m // 7, 1)), axis=1)[:, :2]
    return {
        "tokens": rng.lognormal(5.6, 0.7, m).clip(30, 1500).round(),
        "document": document,
        "site": document % 7,
        "pairs": [np.flatnonzero((pairs == item).any(axis=1)).tolist() for item in range(m)],
    }


_PASSAGE_RULES = [
    ff.total("tokens", at_most=2000),
    ff.at_most("document", count=3),
    ff.at_most("pairs", count=1),
    ff.distinct("site", at_least=4),
]


def _passages(rng, most, metric):
    return Job(rng.beta(2, 4, 100), _passage_columns(rng, 100), _PASSAGE_RULES, (1, most), metric)


def _line_up(rng):
    columns = {
        "salary": 100 * rng.integers(30, 100, 300),
        "role": rng.choice(4, 300, p=[0.1, 0.3, 0.4, 0.2]),
        "team": rng.integers(0, 20, 300),
    }
    rules = [ff.total("salary", at_most=50_000), ff.distinct("team", at_most=4)]
    rules += [ff.at_least("role", role, count=count) for role, count in enumerate([1, 2, 3, 2])]
    return Job(columns["salary"] / 400 + rng.normal(0, 2, 300), columns, rules, (9, 9))


def _hour_of_music(rng):
    columns = {"seconds": rng.integers(120, 420, 2000), "artist": rng.zipf(1.3, 2000) % 150}
    rules = [ff.total("seconds", at_least=3590, at_most=3600), ff.at_most("artist", count=2)]
    return Job(rng.random(2000) * columns["seconds"], columns, rules, (0, None))


def _expected_counts(rng):
    chance = rng.beta(0.5, 1.5, 60)
    rules = [ff.total("chance", at_least=2, top=5), ff.total("chance", at_least=4, top=10)]
    return Job(rng.random(60) - chance + 1, {"chance": chance}, rules, (10, 10), "dcg")


def _seeded(make, count, *arguments):
    return lambda: [make(np.random.default_rng(seed), *arguments) for seed in range(count)]


def _elections(by_theme):
    import pandas as pd

    jobs = []
    for _, projects in pd.read_csv(public_data() / "data" / "budgets.csv").groupby("election"):
        fund = int(projects["budget"].iloc[0])
        columns = {"cost": projects["cost"].to_numpy()}
        rules = [ff.total("cost", at_most=fund)]
        if by_theme and projects["categories"].notna().all():
            columns["theme"] = projects["categories"].str.split("|").tolist()
            themes = len(set().union(*columns["theme"]))
            rules.append(ff.total("cost", at_most=fund / 2, per="theme"))
            rules.append(ff.distinct("theme", at_least=themes - 1))
        if not by_theme or "theme" in columns:
            jobs.append(Job(projects["votes"].to_numpy(float), columns, rules, (0, None)))
    return jobs[:: by_profile(8, 1)]


def _beside_milp(make_jobs):
    from scipy.optimize import milp

    times = []
    for job in make_jobs():
        options = {"metric": job.metric, "on_infeasible": "skip"}
        ranker = ff.Ranker(job.columns, job.rules, job.n, **options).warm_up()
        ranking, ours = timed(partial(ranker.rank, job.scores))
        best, theirs = timed(partial(milp, **_plain_program(job), options={"mip_rel_gap": 0}))
        assert ranking.status == (ff.Status.OPTIMAL if best.success else ff.Status.INFEASIBLE)
        assert not best.success or ranking.value >= -best.fun * (1 - 1e-6)
        times.append((ours, theirs))
    return against(*np.mean(times, axis=0), cases=len(times))


JOBS = {
    "passages": _seeded(_passages, by_profile(10, 40), 20, "sum"),
    "passages-dcg": _seeded(_passages, by_profile(4, 20), 10, "dcg"),
    "budgets": partial(_elections, False),
    "budgets-by-theme": partial(_elections, True),
    "line-up": _seeded(_line_up, by_profile(2, 10)),
    "hour": _seeded(_hour_of_music, by_profile(1, 5)),
    "expected-counts": _seeded(_expected_counts, by_profile(1, 5)),
}
ROWS = {name: partial(_beside_milp, jobs) for name, jobs in JOBS.items()}
track_over_milp = tracker("over_milp", ROWS, "ratio", "ratio")


def track_two_threads():
    """A batch of passages on two threads, as a share of its time on one."""
    rng = np.random.default_rng(0)
    ranker = ff.Ranker(_passage_columns(rng, 100), _PASSAGE_RULES, (1, 20), metric="sum").warm_up()
    scores = rng.beta(2, 4, (by_profile(500, 5000), 100))
    two, one = race(*(partial(ranker.rank_batch, scores, threads=count) for count in (2, 1)))
    return two / one


def _many_items(metric):
    """100,000 items, of which the best are the dearest, under a twentieth of their whole cost."""
    rng = np.random.default_rng(0)
    cost = rng.integers(100, 10_000, 100_000)
    scores = cost * rng.uniform(0.5, 1.5, len(cost))
    budget = ff.total("cost", at_most=int(cost.sum()) // 20)
    ranker = ff.Ranker({"cost": cost}, budget, metric=metric, time_limit=by_profile(2, 10))
    ranking, took = timed(partial(ranker.warm_up().rank, scores))
    memory = bytes_allocated(partial(ranker.rank, scores))
    return {"seconds": took, "gap": gap_of(ranking), "bytes": memory}


LARGE = {metric: partial(_many_items, metric) for metric in ("sum", "dcg")}
track_large_gap = tracker("large_gap", LARGE, "gap", "gap")
track_large_bytes = tracker("large_bytes", LARGE, "bytes", "bytes")
track_two_threads.unit = "ratio"
