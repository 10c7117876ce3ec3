"""Lotteries by brute force: linear programs over every valid panel. It imports no fastfair."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog


def tiny_pool(seed):
    """Columns, quotas as (attribute, label, least, most), and n. Most such quotas can be met."""
    rng = np.random.default_rng(seed)
    m = int(rng.integers(5, 13))
    n = int(rng.integers(2, min(m, 6)))
    example = rng.choice(m, n, replace=False)
    groups = {}
    quotas = []
    for name in "abcde"[: rng.integers(1, 6)]:
        column = groups[name] = rng.integers(0, rng.integers(2, 4), m)
        for label in np.unique(column).tolist():
            count = int((column[example] == label).sum())
            below, above = (rng.random(2) < 0.55).tolist()
            shift = int(rng.random() < 0.02)
            quotas.append((name, label, max(count - below, 0) + shift, count + above + shift))
    return groups, quotas, n


def tight_pool(seed):
    """The same, with loose quotas on so many attributes that whole panels are scarce."""
    rng = np.random.default_rng(seed)
    m = int(rng.integers(9, 15))
    n = int(rng.integers(3, 7))
    example = rng.choice(m, n, replace=False)
    groups = {name: rng.permutation(np.arange(m) % 2) for name in "abcdefgh"[: rng.integers(4, 9)]}
    quotas = []
    for name, column in groups.items():
        count = int(column[example].sum())
        quotas.append((name, 1, count, count + int(rng.random() < 0.6)))
    return groups, quotas, n


def quota_arrays(groups, quotas):
    member = np.array([np.asarray(groups[name]) == label for name, label, *_ in quotas], int)
    low, high = np.array([quota[2:] for quota in quotas]).T
    return member, low, high


def are_valid(panels, groups, quotas):
    member, low, high = quota_arrays(groups, quotas)
    counts = member.T[panels].sum(axis=1)
    return np.diff(np.sort(panels)).all(axis=1) & ((low <= counts) & (counts <= high)).all(axis=1)


def valid_panels(groups, quotas, n, weights):
    """(rows, panels), of 0 and 1."""
    panels = np.array([*combinations(np.flatnonzero(weights), n)], int).reshape(-1, n)
    panels = panels[are_valid(panels, groups, quotas)]
    return (panels == np.arange(len(weights))[:, None, None]).any(axis=2) * 1.0


def leximin(holds, weights, cap=1.0):
    """The most even chances, or None if the cap cannot hold. Each row is tested for more alone."""
    m, panels = holds.shape
    total = {"A_eq": [[1] * panels + [0]], "b_eq": [1]}
    fixed = np.zeros(m)
    is_rising = holds.any(axis=1)
    while is_rising.any():
        rows = np.block([[-holds, (weights * is_rising)[:, None]], [holds, np.zeros((m, 1))]])
        limits = np.append(1e-10 - fixed, np.full(m, cap))
        best = linprog([0] * panels + [-1], rows, limits, **total)
        if best.status:
            return None
        level = best.x[-1]
        bounds = [(0, 1)] * panels + [(level, level)]
        for row in np.flatnonzero(is_rising & (holds @ best.x[:-1] < weights * level + 1e-6)):
            most = -linprog(np.append(-holds[row], 0), rows, limits, **total, bounds=bounds).fun
            if most < weights[row] * level + 1e-6:
                fixed[row] = weights[row] * level
                is_rising[row] = False
    return fixed
