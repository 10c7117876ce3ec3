"""Lotteries on synthetic pools of volunteers: their time, and how near they come to `bound`."""

import time
from functools import partial

import numpy as np

import fastfair as ff

from .common import by_profile


def volunteers(m, n, labels, slack=0.0, homes=0, seed=0):
    """Columns, rules and n. `labels` says how many each attribute has.

    The quotas follow a population, within `slack` of its shares. The volunteers are a skewed sample
    of it, and their first n rows are a valid panel. With `homes`, no two may share an address.
    """
    rng = np.random.default_rng(seed)
    groups = {}
    rules = []
    for number, count in enumerate(labels):
        name = f"attribute{number}"
        shares = rng.dirichlet([6] * count)
        keenness = shares * np.exp(0.4 * rng.standard_normal(count))
        seated = shares.cumsum().searchsorted((rng.permutation(n) + 0.5) / n)
        others = rng.choice(count, m - n, p=keenness / keenness.sum())
        groups[name] = np.append(seated, others)
        for label in np.unique(groups[name]).tolist():
            due = shares[label] * n
            rules.append(ff.at_least(name, label, count=int(due * (1 - slack))))
            rules.append(ff.at_most(name, label, count=int(due * (1 + slack)) + 1))
    if homes:
        groups["address"] = np.append(homes + np.arange(n), rng.integers(0, homes, m - n))
        rules.append(ff.at_most("address", count=1))
    return groups, rules, n


POOLS = {
    "22 of 150": partial(volunteers, 150, 22, (2, 4, 4, 8), slack=0.1),
    "40 of 404": partial(volunteers, 404, 40, (2, 4, 3, 5, 2, 3), slack=0.05),
    "40 of 500, one to a home": partial(volunteers, 500, 40, (2, 4, 5, 3), homes=400),
    "30 of 300": partial(volunteers, 300, 30, (2, 4, 8, 5, 2, 4, 3)),
    "75 of 825": partial(volunteers, 825, 75, (2, 5, 20, 3)),
    "110 of 1,727": partial(volunteers, 1727, 110, (2, 4, 12, 3, 2, 2, 4)),
    "500 of 5,000": partial(volunteers, 5000, 500, (2, 6, 13, 4, 3, 5)),
}


def least_chance(lottery):
    return np.delete(lottery.chances, lottery.cannot_sit).min()


def measure(name):
    """A pool's lottery, its number of attributes, and the best CPU time of two runs."""
    groups, rules, n = POOLS[name]()
    seconds = []
    for _ in range(2):
        started = time.process_time()
        lottery = ff.lottery(groups, rules, n, time_limit=None)
        seconds.append(time.process_time() - started)
    return lottery, len(groups), min(seconds)


class Lottery:
    params = by_profile(list(POOLS)[:4], list(POOLS))
    param_names = ["pool"]

    def setup(self, name):
        self.pool = POOLS[name]()
        self.lottery = ff.lottery(*self.pool)  # which compiles

    def time_lottery(self, name):
        ff.lottery(*self.pool)

    def track_least_chance(self, name):
        return least_chance(self.lottery) / self.lottery.bound

    track_least_chance.unit = "share of the bound"
