"""Seeded small instances, and the checks that every solver's answer must pass."""

import os

import numpy as np
import pytest

import fastfair as ff
from tests import oracle


def first_seeds(count):
    """All of them, or a fifth in a quick run."""
    return range(count // 5 if os.environ.get("FASTFAIR_TEST_QUICK") else count)


def draw_scores(rng, m):
    tied = rng.random() < 0.4
    return rng.integers(-2, 3, m).astype(float) if tied else rng.standard_normal(m)


def draw_monge(rng, m, n):
    """Any monotone Monge matrix, with ties and negative values, its rows shuffled."""
    density = rng.integers(0, 3, (m, n)) if rng.random() < 0.5 else rng.random((m, n)) ** 4
    values = density[::-1, ::-1].cumsum(0).cumsum(1)[::-1, ::-1] - rng.integers(0, 9, n)
    return values[rng.permutation(m)].astype(float)


def draw_membership(rng, m, p, overlapping):
    if overlapping:
        return rng.random((m, p)) < rng.uniform(0.25, 0.6)
    return rng.integers(-rng.integers(2), p, m)[:, None] == np.arange(p)


def draw_tables(rng, member, n, sides="both"):
    """Bounds around some ranking's counts, with gaps, and now and then a jolt that may clash."""
    counts = member[rng.permutation(len(member))[:n]].cumsum(axis=0)
    lower = counts - rng.integers(0, 2, counts.shape)
    upper = counts + rng.integers(0, 2, counts.shape)
    if rng.random() < 0.4:
        lower = lower + (rng.random(counts.shape) < 0.15) * rng.integers(1, 3, counts.shape)
        upper = upper - (rng.random(counts.shape) < 0.15) * rng.integers(1, 3, counts.shape)
    stated = rng.choice([0.3, 0.7, 1])
    lower = np.where((rng.random(counts.shape) < stated) & (sides != "caps"), lower.clip(0), 0)
    upper = np.where(
        (rng.random(counts.shape) < stated) & (sides != "floors"), upper.clip(0), np.inf
    )
    return lower, upper


def draw_instance(seed, overlapping, sides="both", most_groups=4):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(1, 9))
    n = int(rng.integers(1, min(m, 5 if m > 7 else 6) + 1))
    member = draw_membership(rng, m, int(rng.integers(1, most_groups + 1)), overlapping)
    return rng, member, *draw_tables(rng, member, n, sides)


def as_rules(member, lower, upper):
    """Groups and rules that state these tables; one more item carries every label."""
    cells = [np.flatnonzero(row).tolist() for row in member]
    cells += [[group] for group in range(member.shape[1])]
    rules = [
        ff.bounds("group", group, lower=lower[:, group], upper=upper[:, group])
        for group in range(member.shape[1])
    ]
    return cells, rules


def check(result, policy, values, member, lower, upper, pinned=()):
    """Hold a result under "skip", "relax" or "shorten" to brute force."""
    least, worth = oracle.best(values, member, lower, upper, pinned)
    length, status = values.shape[1], ff.Status.OPTIMAL
    if least and policy == "skip":
        length, worth, least, status = 0, 0.0, 0, ff.Status.INFEASIBLE
    elif least and policy == "shorten":
        length, worth = oracle.longest(values, member, lower, upper, pinned)
        least, status = 0, ff.Status.SHORTENED
    elif least:
        status = ff.Status.RELAXED
    close = pytest.approx(worth, rel=1e-14, abs=1e-10 * np.ptp(values))
    assert result.status == status
    assert len(set(result.order)) == len(result.order) == length
    assert result.order[: len(pinned)].tolist() == list(pinned)[:length]
    assert oracle.value(result.order, values) == close
    assert result.value == close
    assert oracle.violation(result.order, member, lower, upper) == least
    listed = result.violations
    if status == ff.Status.SHORTENED:  # it may miss a floor on the whole list, and nothing else
        assert all(each.prefix == length and each.count < each.bound for each in listed)
    else:
        assert sum(abs(broken.count - broken.bound) for broken in listed) == least
    if length:
        assert result.bound == close
