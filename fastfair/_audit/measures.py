"""The measures that the fair-ranking literature reports. docs/audits.md defines them."""

from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Floats, Int64s, Integers
from .._model.item_types import ranks_within
from .._model.metrics import dcg_weights

_FINEST_SHARE = 1e-6  # no target is finer; in NDKL it stands for 0, which would make that infinite


class Placements(NamedTuple):
    """Where one attribute's labels stand in a ranking. Labels are those of its candidates."""

    position: Integers  # of each membership, rising
    label: Integers
    sizes: Int64s  # by label, among the candidates
    n: int
    m: int
    targets: Floats | None = None  # by label, the share that it should have; NaN if it is free
    targeted: float = 0.0  # the sum of the targets, with those of labels that no candidate has


def ndcg(ranked: Floats, plain: Floats, lowest: float) -> float:
    """From the scores of a ranking and of the plain order, and the lowest of any candidate."""
    weights = dcg_weights(len(ranked))
    shift = min(lowest, 0.0)
    ideal = (plain - shift) @ weights
    return float((ranked - shift) @ weights / ideal) if ideal > 0 else 1.0


def skew(placed: Placements) -> Floats:
    shown = np.bincount(placed.label, minlength=len(placed.sizes)) / max(placed.n, 1)
    wanted = placed.sizes / max(placed.m, 1)
    if placed.targets is not None:
        wanted = np.where(np.isnan(placed.targets), wanted, placed.targets)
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


def _wanted_mix(placed: Placements) -> Floats:
    """By label, what NDKL measures against; 0 for a label that it leaves out."""
    if placed.targets is None:
        return placed.sizes / placed.sizes.sum()
    # Free labels divide what the targets leave, in proportion to their candidates.
    is_free = np.isnan(placed.targets)
    left = 1 - placed.targeted
    if left < _FINEST_SHARE * len(is_free) or not is_free.any():  # nothing, but for rounding
        left = 0.0
    of_free = left * placed.sizes / max(placed.sizes[is_free].sum(), 1)
    mix = np.where(is_free, of_free, np.maximum(placed.targets, _FINEST_SHARE))
    return mix / max(placed.targeted + left, _FINEST_SHARE)


def ndkl(placed: Placements) -> float:
    """With counts c that sum to t, KL = (Σ c·ln(c / share)) / t - ln t; each item adds a term."""
    shares = _wanted_mix(placed)
    is_measured = shares[placed.label] > 0
    placed = placed._replace(position=placed.position[is_measured], label=placed.label[is_measured])
    if len(placed.label) == 0:
        return 0.0
    count = ranks_within(placed.label) + 1
    added = count * np.log(count) - (count - 1) * np.log(np.maximum(count - 1, 1))
    added -= np.log(shares[placed.label])
    sums = np.bincount(placed.position, added, placed.n).cumsum()
    totals = np.maximum(np.bincount(placed.position, minlength=placed.n).cumsum(), 1)
    weights = dcg_weights(placed.n)
    return float(np.maximum(sums / totals - np.log(totals), 0) @ weights / weights.sum())
