"""Synthetic everyday jobs. Each is made around a hidden list, so its rules can hold."""

from itertools import pairwise

import numpy as np

import fastfair as ff


class Job:
    """The hidden list is the first n of m items, until `arguments` shuffles them."""

    def __init__(self, seed, m, n, scores="uniform", **options):
        self.rng, self.m, self.n, self.options = np.random.default_rng(seed), m, n, options
        self.groups, self.rules, self.pinned = {}, [], np.full(n, -1)
        self.scores = {
            "uniform": self.rng.random(m) + 0.01,
            "skewed": self.rng.lognormal(size=m),
            "stars": self.rng.integers(1, 6, m) * 1.0,
            "equal": np.ones(m),
        }[scores]

    def label(self, name, labels, skew=0.0, bias=0.0):
        """Labels whose odds fall by a power `skew`, and whose first has its scores raised."""
        odds = np.arange(2.0, labels + 2) ** -skew
        self.groups[name] = self.rng.choice(labels, self.m, p=odds / odds.sum())
        self.scores = self.scores * (1 + bias * (self.groups[name] == 0))
        return self

    def apart(self, name, labels, most, window, skew=0.0, bias=0.0, **options):
        """At most `most` of a label in any window. Common labels come as often as that allows."""
        column = self.label(name, labels, skew).groups[name]
        odds = np.arange(2.0, labels + 2) ** -skew
        for position in range(self.n):
            recent = np.bincount(column[max(position - window + 1, 0) : position], minlength=labels)
            if recent[column[position]] >= most:
                allowed = odds * (recent < most)
                column[position] = self.rng.choice(labels, p=allowed / allowed.sum())
        self.scores = self.scores * (1 + bias * (column == 0))
        self.rules.append(ff.at_most(name, count=most, window=window, **options))
        return self

    def regular(self, name, window, spacing=1, **options):
        """A flag that comes at least once in any window, and at most once in any `spacing`."""
        steps = self.rng.integers(spacing, window + 1, self.m)
        self.groups[name] = np.isin(np.arange(self.m), steps.cumsum() - 1)
        self.scores = self.scores * np.where(self.groups[name], 0.7, 1)
        self.rules.append(ff.at_least(name, True, count=1, window=window, **options))
        self.rules += [ff.at_most(name, True, count=1, window=spacing)] * (spacing > 1)
        return self

    def budget(self, name, window, spare, is_owed=False):
        """A flag that scores well and is due in every window, with a few more to spend in all.
        Or, if it `is_owed`, one that scores badly, with the floor and the cap the other way."""
        self.groups[name] = column = self.rng.random(self.m) < 0.2
        column[: self.n] = np.arange(self.n) % window == window - 1
        self.scores = self.scores + np.where(column, -1 if is_owed else 1, 0)
        each, total = (ff.at_most, ff.at_least) if is_owed else (ff.at_least, ff.at_most)
        count = self.n // window + (-spare if is_owed else spare)
        self.rules += [each(name, True, count=1, window=window), total(name, True, count=count)]
        return self

    def quotas(self, name, labels, slack=0.0, tops=(), page=0, skew=0.5, bias=0.0):
        """Floors and caps near the hidden counts: on the whole list, some tops, or every page."""
        column = self.label(name, labels, skew, bias).groups[name]
        spans = [(0, top, {"top": top}) for top in tops] or [(0, self.n, {})]
        if page:
            edges = pairwise(range(0, self.n + 1, page))
            spans = [(first, last, {"between": (first + 1, last)}) for first, last in edges]
        for first, last, span in spans:
            counts = np.bincount(column[first:last], minlength=labels)
            for label in np.unique(column).tolist():
                least, most = int(counts[label] * (1 - slack)), np.ceil(counts[label] * (1 + slack))
                self.rules.append(ff.at_least(name, label, count=least, **span))
                self.rules.append(ff.at_most(name, label, count=int(most), **span))
        return self

    def panel(self, *sizes, slack=0.0):
        for number, labels in enumerate(sizes):
            self.quotas(f"a{number}", labels, slack)
        return self

    def share(self, name, share):
        """A weaker group with a floor on every top k, which the hidden list just keeps."""
        self.groups[name] = column = self.rng.random(self.m) < share
        column[: self.n] = np.diff(np.ceil(share * np.arange(self.n + 1))) > 0
        self.scores = self.scores * np.where(column, 0.8, 1)
        self.rules.append(ff.at_least(name, True, share=share))
        return self

    def once_a_page(self, name, labels, page):
        column = self.label(name, labels, 0.5).groups[name]
        for first in range(0, self.n, page):
            column[first : first + page] = self.rng.choice(labels, page, replace=False)
            self.rules.append(ff.at_most(name, count=1, between=(first + 1, first + page)))
        return self

    def tags(self, name, labels, window):
        """Up to three labels an item, none of them twice in any window."""
        cells = [set(self.rng.choice(labels, self.rng.integers(1, 4))) for _ in range(self.m)]
        for position in range(self.n):
            cells[position].difference_update(*cells[max(position - window + 1, 0) : position])
        self.groups[name] = [sorted(cell) for cell in cells]
        self.rules.append(ff.at_most(name, count=1, window=window))
        return self

    def pin(self, positions):
        self.pinned[positions] = np.arange(self.n)[positions]
        return self

    def arguments(self):
        """Those of `ff.rank`, by name."""
        order = self.rng.permutation(self.m)
        groups = {name: [column[row] for row in order] for name, column in self.groups.items()}
        pinned = np.where(self.pinned >= 0, np.argsort(order)[self.pinned], -1)
        given = {"scores": self.scores[order], "groups": groups, "rules": self.rules}
        return given | {"n": self.n, "pinned": pinned} | self.options


def _radio(seed, m, n):
    job = Job(seed, m, n, "skewed").apart("artist", m // 6, 1, 24, skew=0.7)
    return job.apart("genre", 6, 2, 4, skew=1).regular("new", 6).pin(slice(14, None, 15))


def _playlist(seed, m, scores="uniform"):
    return Job(seed, m, m, scores).apart("artist", m // 8, 1, 10).apart("album", m // 4, 1, 20)


def _feed(seed, n, **options):
    job = Job(seed, 1000, n, **options).apart("author", 200, 1, 5, skew=1)
    return job.apart("topic", 12, 2, 5, skew=1).regular("video", 5)


def _shop(seed):
    return Job(seed, 5000, 240, "skewed").apart("seller", 300, 1, 6, skew=1.2, bias=1)


def _grants(seed, m, n, **options):
    return Job(seed, m, n, **options).panel(6, 8, 3, 4, slack=0.1).share("early", 0.4)


def _rota(seed, days):
    """Twenty people with equal shifts and a week's rest, and a senior in any three days."""
    job = Job(seed, 2 * days, days)
    who = np.arange(job.m) % 20
    job.groups |= {"who": who, "senior": who % 3 == 0}
    job.rules += [ff.at_most("who", count=1, window=7), ff.at_most("who", count=days // 20)]
    job.rules.append(ff.at_least("senior", True, count=1, window=3))
    return job


JOBS = {
    "radio-day": lambda seed: _radio(seed, 1500, 360),
    "radio-week": lambda seed: _radio(seed, 2600, 2520),
    "playlist": lambda seed: _playlist(seed, 500),
    "playlist-library": lambda seed: _playlist(seed, 20_000, "skewed"),
    "playlist-favourite": lambda seed: Job(seed, 400, 400).apart("artist", 40, 1, 4, 1.6, 1),
    "playlist-guests": lambda seed: (
        Job(seed, 800, 800).tags("artist", 120, 8).apart("mood", 5, 2, 3)
    ),
    "wedding": lambda seed: (
        Job(seed, 120, 120, "stars")
        .apart("artist", 30, 1, 8, 0.5)
        .regular("slow", 7, 4)
        .pin([0, 40, 119])
    ),
    "feed-50": lambda seed: _feed(seed, 50),
    "feed-footrule": lambda seed: _feed(seed, 300, metric="footrule"),
    "feed-ads": lambda seed: (
        Job(seed, 20_000, 1000).regular("ad", 8, 5).apart("author", 2000, 2, 40, 1.2)
    ),
    "ad-budget": lambda seed: Job(seed, 2400, 1200).apart("author", 40, 1, 4).budget("ad", 10, 2),
    "ads-owed": lambda seed: (
        Job(seed, 4800, 2400).apart("author", 40, 1, 4).budget("ad", 8, 5, is_owed=True)
    ),
    "rota": lambda seed: _rota(seed, 600),
    "news": lambda seed: (
        Job(seed, 2000, 150).tags("topic", 25, 3).apart("source", 15, 1, 5, 1).regular("local", 4)
    ),
    "shop-pages": lambda seed: (
        _shop(seed).quotas("brand", 12, 0.3, page=24, bias=0.5).regular("sale", 6)
    ),
    "shop-exact-pages": lambda seed: (
        _shop(seed).quotas("aisle", 6, page=24).quotas("price", 3, page=24)
    ),
    "speakers": lambda seed: (
        Job(seed, 60, 60)
        .apart("sex", 2, 2, 3, 1)
        .apart("party", 5, 1, 3, 1)
        .apart("region", 6, 1, 2)
    ),
    "speakers-zipped": lambda seed: (
        Job(seed, 200, 200).apart("sex", 2, 1, 2).apart("party", 7, 1, 4, 0.7)
    ),
    "sessions": lambda seed: (
        Job(seed, 120, 120).once_a_page("institute", 20, 6).quotas("track", 3, page=6)
    ),
    "exam": lambda seed: (
        Job(seed, 150, 150, "equal")
        .apart("topic", 8, 1, 5)
        .apart("level", 3, 2, 4)
        .apart("form", 4, 1, 2)
    ),
    "meals": lambda seed: (
        Job(seed, 200, 90, "stars")
        .apart("dish", 25, 1, 14)
        .apart("base", 4, 1, 2)
        .regular("fish", 7, 3)
    ),
    "grants": lambda seed: _grants(seed, 800, 50),
    "grants-large": lambda seed: _grants(seed, 5000, 400, metric="rho"),
    "grants-exact": lambda seed: Job(seed, 500, 40).panel(2, 4, 8, 5, 3, 4).share("early", 0.3),
    "assembly": lambda seed: Job(seed, 2000, 100, metric=np.ones(100)).panel(
        2, 5, 12, 4, 3, 5, 2, 3
    ),
    "jury": lambda seed: Job(seed, 400, 40, "stars").panel(2, 4, 8, 5, 2, 4).pin([0, 5, 20]),
    "panel-apart": lambda seed: Job(seed, 600, 60).panel(2, 4, 6, 5, 3).apart("town", 30, 1, 6),
    "waiting-list": lambda seed: (
        Job(seed, 3000, 300)
        .quotas("area", 8, tops=(50, 100, 300))
        .quotas("age", 4, tops=(50, 100, 300), bias=0.3)
        .share("need", 0.35)
    ),
    "priorities": lambda seed: (
        Job(seed, 700, 600, on_infeasible="relax")
        .apart("artist", 60, 1, 12, 0.5, priority=2)
        .apart("genre", 6, 1, 3, priority=1)
        .regular("new", 5)
    ),
}
