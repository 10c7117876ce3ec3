"""The measures that the fair-ranking literature reports. docs/audits.md defines them."""

from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Floats, Int64s, Integers
from .._model.item_types import ranks_within
from .._model.metrics import dcg_weights


class Placements(NamedTuple):
    """Where one attribute's labels stand in a ranking. Labels are those of its candidates."""

    position: Integers  # of each membership, rising
    label: Integers
    sizes: Int64s  # by label, among the candidates
    n: int
    m: int
    targets: Floats | None = None  # by label, the share that it should have; NaN if it is free


def ndcg(ranked: Floats, plain: Floats, lowest: float) -> float:
    """From the scores of a ranking and of the plain order, and the lowest of any candidate."""
    weights = dcg_weights(len(ranked))
    shift = min(lowest, 0.0)
    ideal = (plain - shift) @ weights
    return float((ranked - shift) @ weights / ideal) if ideal > 0 else 1.0


def _wanted_shares(placed: Placements, whole: int) -> Floats:
    """Each label's target, or without one its candidates' share of `whole`."""
    shares = placed.sizes / max(whole, 1)
    if placed.targets is None:
        return shares
    return np.where(np.isnan(placed.targets), shares, placed.targets)


def skew(placed: Placements) -> Floats:
    shown = np.bincount(placed.label, minlength=len(placed.sizes)) / max(placed.n, 1)
    wanted = _wanted_shares(placed, placed.m)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shown == wanted, 0.0, np.log(shown / wanted))


def selection_rates(placed: Placements) -> Floats:
    """The share of each group's candidates that made the list."""
    return np.bincount(placed.label, minlength=len(placed.sizes)) / placed.sizes


def exposure(placed: Placements) -> Floats:
    weights = dcg_weights(placed.n)[placed.position]
    return np.bincount(placed.label, weights, len(placed.sizes)) / placed.sizes


def min_max_ratio(values: Floats) -> float:
    return float(values.min() / values.max()) if values.any() else 1.0


def gini(totals: Floats) -> float:
    p = len(totals)
    whole = totals.sum()
    if not whole:
        return 0.0
    weights = 2 * np.arange(1, p + 1) - p - 1
    return float(weights @ np.sort(totals) / (p * whole))


def ndkl(placed: Placements) -> float:
    """With counts c that sum to t, KL = (Σ c·ln(c / share)) / t - ln t; each item adds a term."""
    if len(placed.label) == 0:
        return 0.0
    count = ranks_within(placed.label) + 1
    shares = placed.sizes / placed.sizes.sum()
    added = count * np.log(count) - (count - 1) * np.log(np.maximum(count - 1, 1))
    added -= np.log(shares[placed.label])
    sums = np.bincount(placed.position, added, placed.n).cumsum()
    totals = np.maximum(np.bincount(placed.position, minlength=placed.n).cumsum(), 1)
    weights = dcg_weights(placed.n)
    return float(np.maximum(sums / totals - np.log(totals), 0) @ weights / weights.sum())
