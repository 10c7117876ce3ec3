"""What a ranking's value is."""

from typing import Any

import numpy as np

from .._kernels.arrays import Floats
from .._kernels.boundary import BRADLEY_TERRY, FOOTRULE, MATRIX, RHO, WEIGHTED, Metric
from .._wording import suggest
from .messages import Message, Option

_NAMED = {
    "dcg": WEIGHTED,
    "sum": WEIGHTED,
    "bradley_terry": BRADLEY_TERRY,
    "footrule": FOOTRULE,
    "rho": RHO,
}
_METRIC = Option("metric")
_NO_WEIGHTS = np.empty(0)
_NO_MATRIX = np.empty((0, 0))


def dcg_weights(length: int) -> Floats:
    return 1 / np.log2(np.arange(2, length + 2))


_DCG = Metric(WEIGHTED, dcg_weights(1024), _NO_MATRIX)  # long enough for most lists
_SUM = Metric(WEIGHTED, np.ones(1024), _NO_MATRIX)


def _check_weights(metric: Any, n: int | None) -> Floats:
    weights = np.asarray(metric)
    if weights.ndim != 1 or weights.dtype.kind not in "biuf":
        raise ValueError(
            Message(_METRIC, f" must be one of {', '.join(_NAMED)}, or a list of position weights")
        )
    weights = weights.astype(np.float64)
    if n is not None and len(weights) != n:
        raise ValueError(
            Message(_METRIC, f" has {len(weights)} position weights, but ", Option("n"), f" is {n}")
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and (np.diff(weights) <= 0).all()):
        raise ValueError("position weights must be finite, non-negative and non-increasing")
    return weights


class Valuation:
    """A metric by name, by position weights, or as a matrix of values.

    Attributes:
        is_flat: Whether every position has the same weight.
    """

    def __init__(self, metric: Any, n: int | None, matrix: Floats | None = None) -> None:
        self.weights = None
        self.is_flat = False
        if matrix is not None:
            self._metric = Metric(MATRIX, _NO_WEIGHTS, matrix)
        elif isinstance(metric, str):
            if metric not in _NAMED:
                asked = Option("metric", metric, " ")
                raise ValueError(Message("there is no ", asked, f". {suggest(metric, _NAMED)}"))
            if metric == "dcg":
                self._metric = _DCG
            elif metric == "sum":
                self._metric = _SUM
                self.is_flat = True
            else:
                self._metric = Metric(_NAMED[metric], _NO_WEIGHTS, _NO_MATRIX)
        else:
            self.weights = _check_weights(metric, n)
            self._metric = Metric(WEIGHTED, self.weights, _NO_MATRIX)
            self.is_flat = len(self.weights) > 1 and self.weights[0] == self.weights[-1]
        self.given = metric if self.weights is None else self.weights

    def metric(self, length: int) -> Metric:
        """The kernels' form, for lists up to this long."""
        metric = self._metric
        if metric.kind == WEIGHTED and len(metric.weight) < length:
            if self.weights is not None:
                given = len(self.weights)
                has = f" has {given} position weights for a list of {length}; pass "
                raise ValueError(
                    Message(_METRIC, has, Option("n", given), ", or a weight per position")
                )
            weights = np.ones(length) if self.is_flat else dcg_weights(length)
            metric = Metric(WEIGHTED, weights, _NO_MATRIX)
            self._metric = metric
        return metric
