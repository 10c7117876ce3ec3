"""Values far from the rest, as a mask of -1e9 or a boost of 1e9 makes them.

A solver's tolerance is a share of the range of values, so one outlier blurs all the others. Values
are therefore kept as the gaps between neighbours, from which the wide ones can be split off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.boundary import Array

_OUTLYING = 1e3  # a gap this many times all the smaller ones together sets outliers apart
_MOSTLY_OUTLIERS = 1000  # the others are at least one gap in this many
_ROUNDING, _ALIKE = 2e-15, 1e-6  # relative


def unit_of(values: Array) -> float:
    """A power of two, which divides exactly, so large that no sum of values overflows."""
    return 2.0**64 if max(values.max(initial=0), -values.min(initial=0)) > 2.0**900 else 1.0


@dataclass(frozen=True)
class Gaps:
    """What each item is worth less than the one before it, in `unit`s.

    The gaps are `sizes` times `weights`: a column of scores times position weights, or a matrix.
    """

    order: Array  # the items, best first: one column for Monge values, else one per position
    sizes: Array
    weights: Array
    errors: Array  # what rounding took from each size
    is_real: Array  # whether a size is more than the rounding of its values
    unit: float

    @classmethod
    def of_matrix(cls, values: Array, order: Array | None = None) -> "Gaps":
        """`order` is given for Monge values."""
        unit = unit_of(values)
        by_value = np.argsort(-values, axis=0, kind="stable") if order is None else order[:, None]
        ordered = np.take_along_axis(values, by_value, axis=0) / unit
        above, below = ordered[:-1], ordered[1:]
        sizes = np.maximum(above - below, 0)
        errors = np.where(above > -below, (above - sizes) - below, above - (below + sizes))
        is_real = sizes > _ROUNDING * np.abs(below)
        return cls(by_value, sizes, np.ones(values.shape[1]), errors, is_real, unit)

    @classmethod
    def of_scores(cls, scores: Array, weights: Array, order: Array) -> "Gaps":
        """For values that are products, without the rounding of each product."""
        own, heaviest = cls.of_matrix(scores[:, None], order), float(weights.max()) or 1.0
        return replace(own, weights=weights / heaviest, unit=own.unit * heaviest)

    def regrets(self) -> Array:
        """What each item is worth less than the best at each position, (items, positions)."""
        ordered = np.zeros((len(self.order), len(self.weights)))
        np.cumsum(self.sizes * self.weights, axis=0, out=ordered[1:])
        regrets = np.empty_like(ordered)
        np.put_along_axis(regrets, self.order, ordered, axis=0)
        return regrets

    def ordinary_range(self) -> float | None:
        """The sum of the gaps below the widest outlying ones; None if none is outlying."""
        sizes = self.sizes[self.is_real]
        is_small = sizes * _OUTLYING < sizes.max(initial=0)
        small = np.sort(sizes[is_small])
        below, above = (
            small.cumsum(),
            np.append(small[1:], sizes.min(where=~is_small, initial=np.inf)),
        )
        least = len(sizes) // _MOSTLY_OUTLIERS  # among many gaps, a few are tiny by chance
        apart = least + np.flatnonzero((above > _OUTLYING * below)[least : len(small)])
        return float(below[apart[-1]]) if len(apart) else None

    def split(self, width: float) -> tuple["Gaps", "Gaps"]:
        """Two parts that sum to these gaps: most of each that is above `width`, and the rest.

        Wide gaps that are nearly equal give the same to the first part, so that the second can
        tell which is cheaper. A Monge matrix is only clipped, which leaves both parts Monge.
        """
        is_wide, rest = self.sizes > width, np.minimum(self.sizes, width)
        if self.order.shape[1] == self.sizes.shape[1]:
            wide = np.unique(self.sizes[is_wide])
            bases = wide[np.diff(wide, prepend=0) > np.maximum(width, _ALIKE * wide)]
            own = self.sizes[is_wide]
            above = own - bases[np.searchsorted(bases, own, "right") - 1] + self.errors[is_wide]
            rest[is_wide] = above - above.min(initial=0)
        is_real = self.is_real & (rest > 0)
        finer = replace(self, sizes=rest, errors=self.errors * ~is_wide, is_real=is_real)
        return replace(self, sizes=self.sizes - rest), finer

    def scales(self) -> Iterator[tuple["Gaps", "Gaps"]]:
        """Split again and again, for as long as outlying gaps are left."""
        gaps = self
        while width := gaps.ordinary_range():
            wide, finer = gaps.split(width)
            if finer.sizes.max() * 2 > gaps.sizes.max():
                return
            yield wide, finer
            gaps = finer
