"""What a batch under exposure rules reports."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._results import Status


@dataclass(frozen=True, eq=False, repr=False)
class Exposure:
    """How a whole batch stands with its exposure rules.

    Attributes:
        status: OPTIMAL if no batch is better, FEASIBLE if every exposure bound holds and `bound`
            limits the loss, or RELAXED if some bound is missed.
        value: The lists' summed value.
        bound: A proven upper bound on that sum under all the rules.
        totals: `totals[attribute][label]` is the exposure given.
        violations: Each bound missed.
        prices: By catalogue row. Added to later queries' scores, they steer those toward the
            same totals.
    """

    class Violation(NamedTuple):
        """A group's `total` exposure is under its floor or over its cap, `bound`, in weights."""

        attribute: Hashable
        label: Hashable
        total: float
        bound: float

    status: Status
    value: float
    bound: float
    totals: dict[Hashable, dict[Hashable, float]]
    violations: tuple[Violation, ...]
    prices: NDArray[np.float64]

    def __repr__(self) -> str:
        missed = f", violations={len(self.violations)}" if self.violations else ""
        return (
            f"Exposure({self.status.name}, value={self.value:.6g}, bound={self.bound:.6g}{missed})"
        )


Exposure.Violation.__module__ = "fastfair"  # pickles then name the public path
