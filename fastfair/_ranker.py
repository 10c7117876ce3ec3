"""Ranking scored items under rules."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict, Unpack

from numpy.typing import ArrayLike

from ._engine.batches import rank_many, rank_one
from ._engine.plan import Options, Plan
from ._model.catalogue import read_catalogue
from ._model.metrics import Valuation
from ._model.queries import Queries, single_query
from ._model.rulebook import Rulebook
from ._model.rules import Rule, as_rules
from ._model.scores import as_scores, check_same_order
from ._results import Ranking, Rankings
from ._wording import suggest

Method = Literal["auto", "greedy", "flow", "dp", "approx", "milp"]
Policy = Literal["raise", "relax", "shorten", "skip"]


class RankOptions(TypedDict, total=False):
    metric: str | ArrayLike
    method: Method
    on_infeasible: Policy
    time_limit: float | None
    memory_limit: float
    labels: Mapping[Any, Iterable[Any]] | None


def read_options(n: int | None, options: Mapping[str, Any]) -> tuple[Valuation, Options]:
    for name in options.keys() - RankOptions.__optional_keys__:
        raise TypeError(
            f"there is no option {name!r}. {suggest(name, ['n', *RankOptions.__annotations__])}"
        )
    checked = Options.read(
        n, **{name: value for name, value in options.items() if name not in ("metric", "labels")}
    )
    return Valuation(options.get("metric", "dcg"), checked.n), checked


def _make_plan(
    groups: Any, rules: Any, n: int | None, options: RankOptions, size: int | None = None
) -> Plan:
    if isinstance(groups[0] if isinstance(groups, list) and groups else groups, Rule):
        raise TypeError("the items' groups come before the rules, and are missing")
    rules, (valuation, checked) = as_rules(rules), read_options(n, options)
    catalogue = read_catalogue(
        groups, (rule.attribute for rule in rules), size, options.get("labels")
    )
    return Plan(
        Rulebook(catalogue, rules, checked.n, checked.on_infeasible == "relax"), valuation, checked
    )


class Ranker:
    """A catalogue and rules, bound once to rank many queries. Threads may share it; it pickles.

    Args:
        groups: Attribute names mapped to columns with one cell per item; a data frame; or one
            bare column, the attribute "group". A cell is a label, a list of them, or missing.
        rules: The rules to keep.
        n: How many positions to fill; by default, all of each query's candidates.
        metric: "dcg" (default), "bradley_terry", "footrule", "rho", or n position weights.
        method: "auto" (default), "greedy", "flow", "dp", "approx" or "milp".
        on_infeasible: "raise" (default), "relax", "shorten" or "skip".
        time_limit: Seconds per query for overlapping groups; default 10.
        memory_limit: Bytes for one query's search under overlapping groups; default 2**30.
        labels: By attribute, labels that rules may name though no item has them.

    >>> ranker = ff.Ranker({"seller": ["a", "a", "b"]}, [ff.at_most("seller", count=1)], n=2)
    >>> ranker.rank([0.9, 0.8, 0.1]).order
    array([0, 2])
    """

    def __init__(
        self,
        groups: Any,
        rules: Rule | Iterable[Rule] = (),
        n: int | None = None,
        **options: Unpack[RankOptions],
    ) -> None:
        self._plan = _make_plan(groups, rules, n, options)
        self._plan.is_eager = True

    def rank(
        self, scores: ArrayLike, items: ArrayLike | None = None, *, pinned: ArrayLike | None = None
    ) -> Ranking:
        """Rank one query.

        Args:
            scores: Shape (catalogue,), or (c,) with `items`. Higher is better; -inf excludes.
            items: Shape (c,): each score's catalogue row, or -1 for padding.
            pinned: Catalogue rows that hold the first positions, in order, and count toward n
                and every bound. One with no score adds nothing to the value.

        >>> ff.Ranker(["a", "a", "b"], ff.at_most(count=1), n=2).rank([3, 2, 1], pinned=[1]).order
        array([1, 2])
        """
        plan = self._plan
        size = plan.rulebook.catalogue.size
        return rank_one(plan, single_query(scores, items, pinned, size, plan.options.n))

    def rank_batch(
        self,
        scores: ArrayLike,
        items: ArrayLike | None = None,
        *,
        offsets: ArrayLike | None = None,
        threads: int | None = None,
        progress: bool = False,
    ) -> Rankings:
        """Rank many queries.

        Args:
            scores: Dense, (queries, catalogue); candidate lists, (queries, c) with `items`; or
                ragged, flat with `offsets`. Or a SciPy sparse matrix, whose stored entries are
                the candidates.
            items: Each score's catalogue row, or -1 for padding, in the shape of `scores`. Ragged
                without it, score i belongs to row i.
            offsets: Shape (queries + 1,): query j has the scores from offsets[j] to offsets[j + 1].
            threads: By default, the cores that the process may use.
            progress: Show a bar on standard error.

        >>> ranker = ff.Ranker(["a", "a", "b"], ff.at_most(count=1), n=2)
        >>> ranker.rank_batch([[3, 2, 1], [1, 2, 3]]).order
        array([[0, 2],
               [2, 1]])
        """
        queries = Queries.read(scores, items, offsets, self._plan.rulebook.catalogue.size)
        return rank_many(self._plan, queries, threads, progress)

    def __getstate__(self) -> dict[str, Any]:
        options = self._plan.options.keywords() | {"metric": self._plan.valuation.given}
        return self._plan.rulebook.store() | {"options": options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        options = dict(state["options"])
        rulebook = Rulebook.restore(state, options["n"], options["on_infeasible"] == "relax")
        self._plan = Plan(rulebook, *read_options(options.pop("n"), options))
        self._plan.is_eager = True

    def __repr__(self) -> str:
        rulebook = self._plan.rulebook
        return (
            f"Ranker(items={rulebook.catalogue.size}, n={self._plan.options.n}, "
            f"rules={list(rulebook.rules)})"
        )


def rank(
    scores: ArrayLike,
    groups: Any,
    rules: Rule | Iterable[Rule] = (),
    n: int | None = None,
    *,
    pinned: ArrayLike | None = None,
    **options: Unpack[RankOptions],
) -> Ranking:
    """The best ranking of one list that keeps the rules.

    `scores` has shape (m,). The other arguments are those of `Ranker` and `Ranker.rank`.

    >>> sex = ["m", "m", "m", "f"]
    >>> ff.rank([4, 3, 2, 1], {"sex": sex}, [ff.at_least("sex", "f", count=1, top=2)], n=3).order
    array([0, 3, 1])
    """
    check_same_order(scores, groups)
    scores = as_scores(scores)
    plan = _make_plan(groups, rules, n, options, scores.size)
    size = plan.rulebook.catalogue.size
    return rank_one(plan, single_query(scores, None, pinned, size, plan.options.n))
