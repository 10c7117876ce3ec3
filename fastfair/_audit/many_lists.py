"""Auditing one ranking or many."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.boundary import Array
from .._model.catalogue import attribute_names, read_catalogue
from .._model.labels import BARE_ATTRIBUTE
from .._model.numbers import whole_number
from .._model.queries import Queries, check_query, query_arrays
from .._model.rulebook import Rulebook
from .._model.rules import Rule, as_rules
from .._model.scores import as_rows, as_scores, check_rows, check_same_order
from .._results import Ranking, Rankings
from .one_list import Audit, Auditor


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

    @property
    def passed(self) -> bool:
        """Whether every rule holds in every ranking."""
        return all(each.passed for each in self)

    def __bool__(self) -> bool:
        return self.passed

    def worst(self, count: int = 5) -> list[int]:
        """The numbers of the queries with the most violation, then with the lowest NDCG."""

        def merit(query: int) -> tuple[int, float]:
            return -self[query].total_violation, self[query].ndcg or 0.0

        return sorted(range(len(self)), key=merit)[:count]

    def summary(self) -> dict[str, Any]:
        """How many rankings fail, and the mean of each measure over those that are not empty."""
        ranked = [each for each in self if len(each.order)]
        scored = [each.ndcg for each in ranked if each.ndcg is not None]
        names = list(ranked[0].ndkl) if ranked else []
        return {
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
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Audits, (list(self),)

    def __repr__(self) -> str:
        return f"Audits(queries={len(self)}, failed={sum(not each.passed for each in self)})"


def _audit_query(
    auditor: Auditor, order: Array, rows: Array, scores: Array | None, name: str
) -> Audit:
    check_rows(name, order, auditor.rulebook.catalogue.size, least=-1)
    length = np.count_nonzero(order >= 0)
    if (order[:length] < 0).any():
        raise ValueError(f"{name} has -1 before an item; padding goes at the end")
    order = order[:length].astype(np.int64)
    strangers = order[~np.isin(order, rows)]
    if len(strangers):
        raise ValueError(
            f"{name} holds {strangers[0]}, which is not a candidate: "
            "its score is -inf, or it is not in items"
        )
    return auditor.audit(order, rows, scores)


def audit(
    order: ArrayLike | Ranking | Rankings,
    groups: Any,
    rules: Rule | Iterable[Rule] = (),
    *,
    scores: ArrayLike | None = None,
    items: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    n: int | None = None,
) -> Any:
    """Check any ranking against rules, and measure how it treats each group.

    The attributes measured are those that the rules name, or with no rules all of them.

    Args:
        order: Catalogue rows, best first, shape (n,), or a `Ranking`; the result is an `Audit`.
            Or shape (queries, n) padded with -1, or `Rankings`; the result is `Audits`.
        groups, rules: As in `Ranker`.
        scores, items, offsets: The candidates, as in `Ranker.rank` or `Ranker.rank_batch`. By
            default they are the whole catalogue, and there is no NDCG.
        n: The length that was asked for, by which a shortened list is judged.

    >>> ff.audit([0, 1], {"sex": ["m", "m", "f"]}, [ff.at_least("sex", "f", count=1)]).violations
    (Violation(attribute='sex', label='f', prefix=2, count=0, bound=1),)
    """
    orders = as_rows("order", order.order if isinstance(order, Ranking | Rankings) else order)
    if orders.ndim not in (1, 2):
        raise ValueError(f"order must be 1-D, or 2-D for many queries, not shape {orders.shape}")
    is_single, orders, rules = orders.ndim == 1, np.atleast_2d(orders), as_rules(rules)
    wanted = [rule.attribute for rule in rules] or attribute_names(groups) or [BARE_ATTRIBUTE]
    check_same_order(scores, groups)
    catalogue = read_catalogue(groups, wanted)
    n = None if n is None else whole_number("n", n)
    auditor, everything = Auditor(Rulebook(catalogue, rules, n), n), np.arange(catalogue.size)

    shape = (len(orders), catalogue.size) if items is None else np.shape(items)
    given = as_scores(np.broadcast_to(0.0, shape) if scores is None else scores)
    if offsets is not None and scores is None and items is None:
        given = np.zeros(catalogue.size)
    elif is_single and offsets is None:
        given, items = np.atleast_2d(given), None if items is None else np.atleast_2d(items)
    queries = Queries.read(given, items, offsets, catalogue.size)
    if queries.count != len(orders):
        raise ValueError(f"order has {len(orders)} rankings, but there are {queries.count} queries")

    audits = []
    for number, ranked in enumerate(orders):
        batch, query = queries.chunk(number, number + 1), None if is_single else number
        check_query(batch, 0, catalogue.size, query)
        own, rows = query_arrays(batch, 0)
        live = (rows >= 0) & (own > -np.inf)
        rows = everything if items is None and live.sum() == catalogue.size else rows[live]
        name = "order" if is_single else f"the order of query {number}"
        audits.append(
            _audit_query(auditor, ranked, rows, None if scores is None else own[live], name)
        )
    return audits[0] if is_single else Audits(audits)
