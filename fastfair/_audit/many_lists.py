"""Auditing one ranking or many."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from statistics import fmean
from typing import Any, NotRequired, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from .._exposure.ledger import sum_by_group
from .._kernels.arrays import Array, Integers, Reals
from .._model.catalogue import attribute_names, read_catalogue
from .._model.hints import warn_of_misread_cells
from .._model.labels import BARE_ATTRIBUTE
from .._model.numbers import Length, read_lengths
from .._model.queries import Queries, check_query, query_arrays
from .._model.rulebook import Rulebook
from .._model.rules import Rule, as_rules, attributes_of, summed_by
from .._model.scores import (
    as_rows,
    as_scores,
    check_rows,
    check_same_order,
    is_candidate,
    is_sparse,
    unpack_sparse,
)
from .._model.sum_rules import caps_the_list
from .._model.targets import QueryTargets
from .._results import Exposure, Ranking, Rankings, Status
from . import measures
from .one_list import Audit, Auditor


class Pooled(TypedDict):
    exposure: dict[Hashable, float]
    coverage: float
    gini: float


class Summary(TypedDict):
    queries: int
    failed: int
    empty: int
    total_violation: int
    ndcg: float | None
    infeasible_index: float
    ndkl: dict[Hashable, float]
    exposure_ratio: dict[Hashable, float]
    impact_ratio: dict[Hashable, float]
    exposure_violations: NotRequired[list[dict[str, Hashable]]]


class Audits:
    """The audits of many rankings. `len()` counts them, and `audits[i]` is an `Audit`."""

    def __init__(self, audits: Sequence[Audit]) -> None:
        self._audits = audits

    def __len__(self) -> int:
        return len(self._audits)

    def __getitem__(self, query: int) -> Audit:
        return self._audits[query]

    def __iter__(self) -> Iterator[Audit]:
        return iter(self._audits)

    @cached_property
    def exposure_violations(self) -> tuple[Exposure.Violation, ...]:
        """Each bound on exposure that the batch as a whole misses."""
        orders = [each.order for each in self]
        return self[0]._auditor.exposure_violations(orders) if orders else ()

    @property
    def passed(self) -> bool:
        """Whether every query was ranked, and every rule holds."""
        return not self.exposure_violations and all(each.passed for each in self)

    def __bool__(self) -> bool:
        return self.passed

    def worst(self, count: int = 5) -> list[int]:
        """The queries with the most violation, then those skipped, then by lowest NDCG.

        Args:
            count: How many to give.

        Returns:
            Their numbers, the worst first.
        """

        def rank_of(query: int) -> tuple[int, bool, float]:
            each = self[query]
            return -each.total_violation, not each.skipped, each.ndcg or 0.0

        return sorted(range(len(self)), key=rank_of)[:count]

    def pooled(self) -> dict[Hashable, Pooled]:
        """The batch measured as one, by attribute, over all the labels of the catalogue.

        Returns:
            By attribute: "exposure", each label's summed position weight; "coverage", the share of
            labels that appear; and "gini", from 0 for even exposure toward 1.

        >>> ff.audit([[0], [1]], {"shop": ["a", "a", "b"]}).pooled()
        {'shop': {'exposure': {'a': 2.0, 'b': 0.0}, 'coverage': 0.5, 'gini': 0.5}}
        """
        if len(self) == 0:
            return {}
        auditor = self[0]._auditor
        found = dict[Hashable, Pooled]()
        rows, weights = auditor.placed([each.order for each in self])
        for name, types in auditor.label_types.items():
            column = auditor.rulebook.catalogue.columns[name]
            totals, appearances = (
                sum_by_group(types, rows, each, len(column.labels))[: column.ranged]
                for each in (weights, np.ones(len(rows)))
            )
            found[name] = {
                "exposure": dict(zip(column.labels, totals.tolist(), strict=False)),
                "coverage": float((appearances > 0).mean()) if column.ranged else 1.0,
                "gini": measures.gini(totals),
            }
        return found

    def summary(self) -> Summary:
        """How many rankings fail, and how they measure.

        Returns:
            The counts "queries", "failed", "empty" and "total_violation"; over the lists that are
            not empty, the means "ndcg" and "infeasible_index", and by attribute "ndkl",
            "exposure_ratio" and "impact_ratio"; and under exposure rules, "exposure_violations".
        """
        ranked = [each for each in self if len(each.order)]
        scored = [each.ndcg for each in ranked if each.ndcg is not None]
        names = list(ranked[0].ndkl) if ranked else []
        summary: Summary = {
            "queries": len(self),
            "failed": sum(not each.passed for each in self),
            "empty": len(self) - len(ranked),
            "total_violation": sum(each.total_violation for each in self),
            "ndcg": fmean(scored) if scored else None,
            "infeasible_index": fmean(each.infeasible_index for each in ranked) if ranked else 0.0,
            "ndkl": {name: fmean(each.ndkl[name] for each in ranked) for name in names},
            "exposure_ratio": {
                name: fmean(each.exposure_ratio[name] for each in ranked) for name in names
            },
            "impact_ratio": {
                name: fmean(each.impact_ratio[name] for each in ranked) for name in names
            },
        }
        if len(self) and self[0]._auditor.ledger is not None:
            summary["exposure_violations"] = [
                missed._asdict() for missed in self.exposure_violations
            ]
        return summary

    def __reduce__(self) -> tuple[Any, ...]:
        return Audits, (list(self),)

    def __repr__(self) -> str:
        parts = [f"queries={len(self)}", f"failed={sum(not each.passed for each in self)}"]
        if self.exposure_violations:
            parts.append(f"exposure_violations={len(self.exposure_violations)}")
        return f"Audits({', '.join(parts)})"


def _audit_query(
    auditor: Auditor,
    order: Integers,
    rows: Integers,
    scores: Reals | None,
    pins: Integers,
    name: str,
) -> Audit:
    """Those of `pins` that are ranked but not among `rows` are candidates with no score."""
    check_rows(name, order, auditor.rulebook.catalogue.size)
    length = np.count_nonzero(order >= 0)
    if (order[:length] < 0).any():
        raise ValueError(f"{name} has -1 before an item; padding goes at the end")
    order = order[:length].astype(np.int64)
    strangers = order[~np.isin(order, rows)]
    if len(strangers):
        unpinned = strangers[~np.isin(strangers, pins)]
        if len(unpinned):
            raise ValueError(
                f"{name} holds {unpinned[0]}, which is not a candidate: its score excludes it, or "
                "it is not in items. If it was pinned, say so with pinned="
            )
        rows = np.concatenate([rows, strangers])
        scores = None if scores is None else np.append(scores, np.full(len(strangers), -np.inf))
    return auditor.audit(order, rows, scores)


def _possible_pins(order: Any, orders: Integers, pinned: Any) -> Integers:
    """By query, the rows that may be ranked without a score."""
    if pinned is None:  # in a result of ours, only a pin can lack one
        return orders if isinstance(order, Ranking | Rankings) else orders[:, :0]
    pins = np.atleast_2d(as_rows("pinned", pinned))
    if pins.ndim != 2 or len(pins) != len(orders):
        raise ValueError(f"pinned has shape {pins.shape}, but order has {len(orders)} rankings")
    return pins


def _mark_skipped(audits: list[Audit], result: Ranking | Rankings) -> None:
    """A result of ours says why a list is empty."""
    for each, status in zip(audits, np.atleast_1d(result.status).tolist(), strict=True):
        gave_up = status in (Status.SHORTENED, Status.INFEASIBLE, Status.UNDECIDED)
        each.skipped = gave_up and len(each.order) == 0 and bool(each._auditor.rulebook.rules)


class _Options(TypedDict, total=False):
    scores: ArrayLike | None
    items: ArrayLike | None
    offsets: ArrayLike | None
    n: Length
    pinned: ArrayLike | None
    targets: Mapping[Any, Any] | None
    metric: str | ArrayLike
    labels: Mapping[Any, Any] | None


_Rules = Rule | Iterable[Rule]
_Rows = Sequence[int | np.integer[Any]]
_Lists = Rankings | Sequence[_Rows | Array]


@overload
def audit(
    order: Ranking | _Rows, groups: Any, rules: _Rules = (), **_: Unpack[_Options]
) -> Audit: ...
@overload
def audit(order: _Lists, groups: Any, rules: _Rules = (), **_: Unpack[_Options]) -> Audits: ...
@overload
def audit(
    order: ArrayLike, groups: Any, rules: _Rules = (), **_: Unpack[_Options]
) -> Audit | Audits: ...
def audit(
    order: ArrayLike | Ranking | _Lists | _Rows,
    groups: Any,
    rules: Rule | Iterable[Rule] = (),
    *,
    scores: ArrayLike | None = None,
    items: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    n: Length = None,
    pinned: ArrayLike | None = None,
    targets: Mapping[Any, Any] | None = None,
    metric: str | ArrayLike = "dcg",
    labels: Mapping[Any, Any] | None = None,
) -> Audit | Audits:
    """Check any ranking against rules, and measure how it treats each group.

    The attributes measured are those that the rules name, or with no rules all of them.

    Args:
        order: Catalogue rows, best first, shape (n,), or a `Ranking`. For many queries, shape
            (queries, n) padded with -1, or `Rankings`.
        groups, rules: As in `Ranker`.
        scores, items, offsets: The candidates, as in `Ranker.rank` or `Ranker.rank_batch`. By
            default they are the whole catalogue, and there is no NDCG.
        n: The length or (least, most) that was asked for, by which a shortened list is judged.
        pinned: Rows that may be ranked without a score. A `Ranking` or `Rankings` needs none.
        targets: As in `Ranker.rank` or `Ranker.rank_batch`. Violations, skew and NDKL then go by
            those shares.
        metric: "dcg" or position weights, which exposure rules and `pooled` add up.
        labels: As in `Ranker`.

    Returns:
        An `Audit` for one ranking, and `Audits` for many.

    Raises:
        ValueError: A row is out of range, repeats or is no candidate, or the shapes disagree.

    >>> ff.audit([0, 1], {"sex": ["m", "m", "f"]}, [ff.at_least("sex", "f", count=1)]).violations
    (Violation(attribute='sex', label='f', prefix=2, count=0, bound=1),)
    """
    orders = as_rows("order", order.order if isinstance(order, Ranking | Rankings) else order)
    if orders.ndim not in (1, 2):
        raise ValueError(f"order must be 1-D, or 2-D for many queries, not shape {orders.shape}")
    is_single = orders.ndim == 1
    orders = np.atleast_2d(orders)
    rules = as_rules(rules)
    wanted = attributes_of(rules) if rules else attribute_names(groups) or [BARE_ATTRIBUTE]
    check_same_order(scores, groups)
    catalogue = read_catalogue(groups, wanted, labels=labels, summed=summed_by(rules))
    least, most = read_lengths(n)
    if n is None and caps_the_list(rules):
        least = 0
    shortest = most if least is None else least  # a longer list is judged at its own length
    shares = QueryTargets.read(
        {} if targets is None else targets, None if is_single else len(orders)
    )
    auditor = Auditor(Rulebook(catalogue, rules, most), shortest, metric, shares.named)
    warn_of_misread_cells(rules, catalogue.columns)
    fractions = shares.chunk(0, len(orders))
    longest = int((orders >= 0).sum(axis=1).max(initial=0))
    auditor.valuation.metric(longest)  # which refuses too few weights
    everything = np.arange(catalogue.size)
    pins = _possible_pins(order, orders, pinned)

    if is_sparse(scores):
        scores, items, offsets = unpack_sparse(scores, items, offsets, catalogue.size)
    items = None if items is None else as_rows("items", items)
    shape = (len(orders), catalogue.size) if items is None else items.shape
    given = as_scores(np.broadcast_to(0.0, shape) if scores is None else scores)
    if offsets is not None and scores is None and items is None:
        given = np.zeros(catalogue.size)
    elif is_single and offsets is None:
        given = np.atleast_2d(given)
        items = None if items is None else np.atleast_2d(items)
    queries = Queries.read(given, items, offsets, catalogue.size)
    if queries.count != len(orders):
        raise ValueError(f"order has {len(orders)} rankings, but there are {queries.count} queries")

    audits = []
    for number, ranked in enumerate(orders):
        batch = queries.chunk(number, number + 1)
        query = None if is_single else number
        check_query(batch, 0, catalogue.size, query)
        query_scores, rows = query_arrays(batch, 0)
        live = (rows >= 0) & is_candidate(query_scores)
        rows = everything if items is None and live.sum() == catalogue.size else rows[live]
        name = "order" if is_single else f"the order of query {number}"
        scored = None if scores is None else query_scores[live]
        audits.append(_audit_query(auditor, ranked, rows, scored, pins[number], name))
        audits[-1]._is_whole_batch = is_single
        audits[-1]._targets = fractions[number]
    if isinstance(order, Ranking | Rankings):
        _mark_skipped(audits, order)
    return audits[0] if is_single else Audits(audits)
