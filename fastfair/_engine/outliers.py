"""Values far from the rest, as a mask of -1e9 or a boost of 1e9 makes them.

A solver's tolerance is a share of the range of values, so one outlier blurs all the others. Values
are therefore kept as the gaps between neighbours, and the wide gaps can be narrowed.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.boundary import Array

_OUTLYING = 1e3  # a gap this many times all the smaller ones together sets outliers apart
_NARROWED = 10  # and is narrowed to this many times
_MOSTLY_OUTLIERS = 1000  # the others are at least one gap in this many
_ROUNDING = 2e-15  # relative


@dataclass(frozen=True)
class Gaps:
    """What each item is worth less than the one before it, at each position, in `unit`s.

    Under Monge values all positions share one order, and the values stay Monge when gaps are
    narrowed. Where they are products, a gap's size is that between the two scores.
    """

    order: Array  # the items, best first
    gaps: Array  # (items - 1, positions)
    sizes: Array
    is_real: Array  # by size: whether it is more than rounding
    unit: float

    @classmethod
    def of_matrix(cls, values: Array, order: Array | None = None) -> "Gaps":
        """`order` is given for Monge values."""
        unit = unit_of(values)
        by_value = np.argsort(-values, axis=0, kind="stable") if order is None else order[:, None]
        ordered = np.take_along_axis(values, by_value, axis=0) / unit
        gaps = np.maximum(ordered[:-1] - ordered[1:], 0)
        return cls(by_value, gaps, gaps, gaps > _ROUNDING * np.abs(ordered[1:]), unit)

    @classmethod
    def of_scores(cls, scores: Array, weights: Array, order: Array) -> "Gaps":
        """For values that are products, without the rounding of each product."""
        own, heaviest = cls.of_matrix(scores[:, None], order), float(weights.max()) or 1.0
        gaps = own.gaps * (weights / heaviest)
        return cls(own.order, gaps, own.sizes, own.is_real, own.unit * heaviest)

    def regrets(self, width: float = np.inf, least: float = 0) -> Array:
        """What each item is worth less than the best at each position, (items, positions).

        Of each gap, only the part from `least` to `width` counts.
        """
        kept = (self.sizes.clip(least, width) - least) / np.where(self.sizes > 0, self.sizes, 1)
        ordered = np.zeros((len(self.order), self.gaps.shape[1]))
        np.cumsum(self.gaps * kept, axis=0, out=ordered[1:])
        regrets = np.empty_like(ordered)
        np.put_along_axis(regrets, self.order, ordered, axis=0)
        return regrets

    def narrower(self, width: float = np.inf) -> float | None:
        """The width for the widest outlying gaps that are left at this one; None if none is."""
        sizes = np.minimum(self.sizes[self.is_real], width)
        is_small = sizes * _OUTLYING < sizes.max(initial=0)
        small = np.sort(sizes[is_small])
        below, above = (
            small.cumsum(),
            np.append(small[1:], sizes.min(where=~is_small, initial=np.inf)),
        )
        # Among many gaps, a few are tiny by chance.
        least = len(sizes) // _MOSTLY_OUTLIERS
        apart = least + np.flatnonzero((above > _OUTLYING * below)[least : len(small)])
        return _NARROWED * float(below[apart[-1]]) if len(apart) else None

    def narrowest(self) -> float:
        """The width at which no outlying gap is left; inf if there is none."""
        width = np.inf
        while finer := self.narrower(width):
            width = finer
        return width


def unit_of(values: Array) -> float:
    """A power of two, which divides exactly, so large that no sum of gaps overflows."""
    return 2.0**64 if np.abs(values).max(initial=0) > 2.0**900 else 1.0
