"""What an audit of one ranking finds."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from .._exposure.ledger import Ledger, check_weighted, slot_weights
from .._exposure.rule import exposure_rules
from .._kernels.arrays import Floats, Int64s, Integers, Reals
from .._limits import TABLE_CELLS
from .._model.census import NO_TARGETS, Census
from .._model.item_types import groups_of, types_by_labels
from .._model.metrics import Valuation
from .._model.rulebook import Rulebook
from .._model.targets import Named, aim_rulebook, shares_by_label
from .._model.violations import Breaches
from .._results import Exposure, Violation
from .._wording import counted
from . import measures
from .chance import chance
from .measures import Placements

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ByLabel = dict[Hashable, dict[Hashable, float]]


class AttributeFindings(TypedDict):
    ndkl: float
    exposure_ratio: float
    impact_ratio: float
    groups: list[dict[str, object]]


class Findings(TypedDict):
    passed: bool
    skipped: bool
    n: int
    ndcg: float | None
    infeasible_index: int
    total_violation: int
    violations: list[dict[str, Hashable]]
    exposure_violations: list[dict[str, Hashable]]
    attributes: dict[Hashable, AttributeFindings]


class Auditor:
    """A catalogue and its rules, which the audits of many queries share."""

    def __init__(
        self, rulebook: Rulebook, n: int | None, metric: Any = "dcg", targeted: Named = ()
    ) -> None:
        rulebook = aim_rulebook(rulebook, targeted) if targeted else rulebook
        self.rulebook = rulebook
        self.targeted = targeted  # the labels for which each query brings its own shares
        self.n = n
        catalogue = rulebook.catalogue
        self.valuation = Valuation(metric, None)
        check_weighted(self.valuation)
        bounding = exposure_rules(rulebook.rules)
        self.ledger = Ledger(catalogue, bounding) if bounding else None
        # Measures cover every label, while the rulebook's types know only those that rules bound.
        self.label_types = {
            name: types_by_labels(catalogue.size, [column])[0]
            for name, column in catalogue.columns.items()
        }

    def audit(self, order: Int64s, rows: Integers, scores: Reals | None) -> "Audit":
        """Audit an order of some of the candidates `rows`. A score of -inf is an unscored pin's."""
        if scores is None:
            return Audit(self, order, rows, None, None)
        scores = scores.astype(np.float64)
        by_row = np.argsort(rows, kind="stable")
        lowest = scores.min(initial=0, where=scores > -np.inf)
        plain = np.argsort(-scores, kind="stable")[: len(order)]
        scores = np.maximum(scores, lowest)  # so that an unscored pin gains nothing
        ranked = scores[by_row[np.searchsorted(rows[by_row], order)]]
        return Audit(self, order, rows, rows[plain], measures.ndcg(ranked, scores[plain], lowest))

    def placed(self, orders: Sequence[Integers]) -> tuple[Integers, Floats]:
        """The catalogue row and the weight of every position of some lists."""
        lengths = np.array([len(order) for order in orders])
        return np.concatenate(orders), slot_weights(self.valuation, lengths)

    def exposure_violations(self, orders: Sequence[Integers]) -> tuple[Exposure.Violation, ...]:
        if self.ledger is None:
            return ()
        rows, weights = self.placed(orders)
        quotas = self.ledger.quotas(weights.sum())
        return self.ledger.violations(self.ledger.totals(rows, weights), quotas)


class Audit:
    """How one ranking treats its groups, from `audit`. Figures are worked out on first use.

    Those by group are nested dictionaries, such as `skew["sex"]["female"]`, over the labels that
    the ranking's candidates have.

    Attributes:
        order: The catalogue rows audited, shape (n,).
        ndcg: Its DCG over that of the unconstrained order; None without scores.
        skipped: Whether the list is empty because its query could not be ranked.
    """

    def __init__(
        self,
        auditor: Auditor,
        order: Int64s,
        rows: Integers,
        plain: Integers | None,
        ndcg: float | None,
    ) -> None:
        self._auditor = auditor
        self._rows = rows
        self._plain = plain
        self.order: NDArray[np.int64] = order
        self.ndcg = ndcg
        self._length = max(min(auditor.n or 0, len(rows)), len(order))
        had_work = len(rows) > 0 and auditor.n != 0 and bool(auditor.rulebook.rules)
        self.skipped = had_work and len(order) == 0
        self._is_whole_batch = False
        self._targets = NO_TARGETS  # the query's row of `Batch.targets`

    @cached_property
    def _census(self) -> Census:
        return Census.of_rows(self._auditor.rulebook.types, self._rows, self._targets)

    @cached_property
    def _placements(self) -> dict[Hashable, tuple[list[Hashable], Placements]]:
        found = {}
        targets = shares_by_label(self._auditor.targeted, self._targets)
        for name, types in self._auditor.label_types.items():
            census = Census.of_rows(types, self._rows)
            position, code = groups_of(types, types.of_item[self.order])
            label = np.searchsorted(census.groups, code)
            placed = Placements(position, label, census.sizes, len(self.order), len(self._rows))
            labels = self._auditor.rulebook.catalogue.columns[name].labels
            labels = [labels[code] for code in census.groups.tolist()]
            if shares := targets.get(name):
                by_label = np.array([shares.get(label, np.nan) for label in labels])
                placed = placed._replace(targets=by_label, targeted=sum(shares.values()))
            found[name] = labels, placed
        return found

    def _by_label(self, measure: Callable[[Placements], Floats]) -> ByLabel:
        return {
            name: dict(zip(labels, measure(placed).tolist(), strict=True))
            for name, (labels, placed) in self._placements.items()
        }

    @cached_property
    def _breaches(self) -> Breaches:
        return Breaches(self._auditor.rulebook, self.order, self._census, self._length)

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Each broken bound, by the last position of its span."""
        return self._breaches.listed()

    @cached_property
    def exposure_violations(self) -> tuple[Exposure.Violation, ...]:
        """Each exposure bound missed by a list audited alone. `Audits` has those of a batch."""
        return self._auditor.exposure_violations([self.order]) if self._is_whole_batch else ()

    @property
    def passed(self) -> bool:
        """Whether the query was ranked, and every rule holds."""
        return not (self.skipped or self._breaches.count or self.exposure_violations)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def total_violation(self) -> int:
        """The shortfalls and excesses, summed over spans and groups."""
        return self._breaches.total

    @property
    def infeasible_index(self) -> int:
        """The number of positions at which a span that breaks its bound ends."""
        return self._breaches.prefixes

    @cached_property
    def counts(self) -> dict[Hashable, dict[Hashable, NDArray[np.int32]]]:
        """Each group's count in every top k, shape (n,)."""
        found = {}
        for name, (labels, placed) in self._placements.items():
            TABLE_CELLS.check(len(labels) * placed.n)
            table = np.zeros((len(labels), placed.n), np.int32)
            table[placed.label, placed.position] = 1
            found[name] = dict(zip(labels, table.cumsum(axis=1, dtype=np.int32), strict=True))
        return found

    @cached_property
    def skew(self) -> ByLabel:
        """ln(a group's share of the ranking / its share of the candidates, or its target)."""
        return self._by_label(measures.skew)

    @cached_property
    def exposure(self) -> ByLabel:
        """The mean of 1 / log2(k + 1) over a group's candidates; one left out has 0."""
        return self._by_label(measures.exposure)

    @cached_property
    def exposure_ratio(self) -> dict[Hashable, float]:
        """By attribute, the least exposure of a group over the most. 1 is even."""
        return {
            name: measures.min_max_ratio(measures.exposure(placed))
            for name, (_, placed) in self._placements.items()
        }

    @cached_property
    def impact_ratio(self) -> dict[Hashable, float]:
        """By attribute, the least share of a group's candidates that is listed over the most."""
        return {
            name: measures.min_max_ratio(measures.selection_rates(placed))
            for name, (_, placed) in self._placements.items()
        }

    @cached_property
    def ndkl(self) -> dict[Hashable, float]:
        """By attribute, the prefixes' discounted divergence from the candidates or the targets."""
        return {name: measures.ndkl(placed) for name, (_, placed) in self._placements.items()}

    @cached_property
    def chance(self) -> ByLabel:
        """How likely a random order is to have a prefix as unfavourable as this list's worst."""
        return self._by_label(chance)

    def _group_findings(self, name: Hashable, label: Hashable, size: int) -> dict[str, object]:
        skew = self.skew[name][label]
        return {
            "label": label,
            "candidates": size,
            "counts": self.counts[name][label].tolist(),
            "skew": skew if math.isfinite(skew) else None,
            "exposure": self.exposure[name][label],
        }

    def to_dict(self) -> Findings:
        """Returns all the findings but `chance`, in types for JSON. An infinite skew is None."""
        attributes: dict[Hashable, AttributeFindings] = {
            name: {
                "ndkl": self.ndkl[name],
                "exposure_ratio": self.exposure_ratio[name],
                "impact_ratio": self.impact_ratio[name],
                "groups": [
                    self._group_findings(name, label, size)
                    for label, size in zip(labels, placed.sizes.tolist(), strict=True)
                ],
            }
            for name, (labels, placed) in self._placements.items()
        }
        return {
            "passed": self.passed,
            "skipped": self.skipped,
            "n": len(self.order),
            "ndcg": self.ndcg,
            "infeasible_index": self.infeasible_index,
            "total_violation": self.total_violation,
            "violations": [broken._asdict() for broken in self.violations],
            "exposure_violations": [missed._asdict() for missed in self.exposure_violations],
            "attributes": attributes,
        }

    @property
    def _can_plot(self) -> bool:
        bounds = self._auditor.rulebook.bounds(self._length)
        return len(self.order) > 0 and len(self._census.ruled_groups(bounds)) > 0

    def plot(self) -> "Figure":
        """Each ruled group's count by prefix, inside its allowed band. Needs the extra `plot`.

        Returns:
            A Matplotlib figure. With scores, it shows the unconstrained order too.

        Raises:
            ValueError: The ranking is empty, or no rule bounds one of its groups.
        """
        from .plots import draw_bands

        if not self._can_plot:
            raise ValueError("there is nothing to plot: no rule bounds a group of this ranking")
        return draw_bands(
            self._auditor.rulebook, self._census, self._length, self.order, self._plain
        )

    def __getstate__(self) -> dict[str, Any]:
        arguments = self.order, self._rows, self._plain, self.ndcg
        return self._auditor.rulebook.store() | {
            "n": self._auditor.n,
            "metric": self._auditor.valuation.given,
            "audit": arguments,
            "skipped": self.skipped,
            "is_whole_batch": self._is_whole_batch,
            "targeted": self._auditor.targeted,
            "targets": self._targets,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        rulebook = Rulebook.restore(state, None)
        auditor = Auditor(
            rulebook, state["n"], state.get("metric", "dcg"), state.get("targeted", ())
        )
        Audit.__init__(self, auditor, *state["audit"])
        self._targets = state.get("targets", NO_TARGETS)
        self.skipped = state.get("skipped", self.skipped)
        self._is_whole_batch = state.get("is_whole_batch", False)

    def __repr__(self) -> str:
        if self.passed:
            verdict = "passed"
        elif self.skipped:
            verdict = "skipped"
        else:
            verdict = counted(self._breaches.count + len(self.exposure_violations), "violation")
        ndcg = "" if self.ndcg is None else f", ndcg={self.ndcg:.4f}"
        return f"Audit({verdict}, n={len(self.order)}{ndcg})"
