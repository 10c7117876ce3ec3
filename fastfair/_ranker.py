"""Ranking scored items under rules."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, Self, TypedDict, Unpack

from numpy.typing import ArrayLike

from ._engine.plan import RELAXING, Options, Plan
from ._engine.run import rank_many, rank_one
from ._engine.warm_up import warm_up
from ._exposure import bind_exposure
from ._kernels.runtime.jit import eagerly
from ._model.catalogue import read_catalogue
from ._model.hints import warn_of_misread_cells
from ._model.memo import Memo
from ._model.metrics import Valuation
from ._model.numbers import Length, read_lengths
from ._model.pins import read_pins
from ._model.queries import Queries, single_query
from ._model.rulebook import Rulebook
from ._model.rules import Rule, as_rules, attributes_of, summed_by
from ._model.scores import as_scores, check_same_order
from ._model.targets import QueryTargets, aim_rulebook
from ._results import Ranking, Rankings
from ._wording import suggest

Method = Literal["auto", "greedy", "flow", "dp", "approx", "milp"]
Policy = Literal["raise", "relax", "shorten", "defer", "skip"]
_KEPT_ENGINES = 64
_KEPT_RULEBOOKS = 4
# With more items than this, a Ranker compiles at its first request, so that no later one waits.
_SMALL_CATALOGUE = 1000


class RankOptions(TypedDict, total=False):
    metric: str | ArrayLike
    method: Method
    on_infeasible: Policy
    time_limit: float | None
    memory_limit: float
    gap: float
    exposure_gap: float
    labels: Mapping[Any, Iterable[Any]] | None


_default_options = lru_cache(maxsize=64)(Options.read)


def read_options(n: Length, options: Mapping[str, Any]) -> tuple[Valuation, Options]:
    if not options and type(n) is int:
        return Valuation("dcg", n), _default_options(n)
    unknown = options.keys() - RankOptions.__optional_keys__
    if unknown:
        name = unknown.pop()
        raise TypeError(
            f"there is no option {name!r}. {suggest(name, ['n', *RankOptions.__annotations__])}"
        )
    checked = Options.read(
        n, **{name: value for name, value in options.items() if name not in ("metric", "labels")}
    )
    return Valuation(options.get("metric", "dcg"), checked.n), checked


def _make_plan(
    groups: Any, rules: Any, n: Length, options: RankOptions, size: int | None = None
) -> Plan:
    first = groups[0] if isinstance(groups, list) and groups else groups
    if isinstance(first, Rule):
        raise TypeError("the items' groups come before the rules, and are missing")
    rules = as_rules(rules)
    valuation, checked = read_options(n, options)
    labels = options.get("labels")
    catalogue = read_catalogue(groups, attributes_of(rules), size, labels, summed_by(rules))
    rulebook = Rulebook(catalogue, rules, checked.n, by_priority=checked.on_infeasible in RELAXING)
    warn_of_misread_cells(rules, catalogue.columns)
    return Plan(rulebook, valuation, checked)


class _Engine:
    """A plan, and whatever ranks under it: the batch engine, or the balancer of exposure."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.balancer = bind_exposure(plan)
        self._size = plan.rulebook.catalogue.size
        self._compiles_next = plan.is_reused and self._size > _SMALL_CATALOGUE

    def rank(
        self, scores: Any, items: Any, pinned: Any, targets: QueryTargets | None = None
    ) -> Ranking:
        plan = self.plan
        batch = single_query(scores, items, pinned, self._size, plan.options.n)
        if self.balancer:
            return self.balancer.rank_one(plan, Queries.of_one(batch, targets))
        if targets:
            batch = batch._replace(targets=targets.chunk(0, 1))
        if self._compiles_next:
            self._compiles_next = False
            with eagerly():
                return rank_one(plan, batch)
        return rank_one(plan, batch)

    def rank_batch(self, queries: Queries, pinned: Any, threads: Any, progress: bool) -> Rankings:
        if pinned is not None:
            pins = read_pins(pinned, queries.count, self._size, self.plan.options.n)
            queries = replace(queries, pinned=pins)
        rank = self.balancer.rank_many if self.balancer else rank_many
        return rank(self.plan, queries, threads, progress)


class Ranker:
    """A catalogue and rules, bound once to rank many queries. Threads may share it; it pickles.

    Args:
        groups: Attribute names mapped to columns with one cell per item; a data frame; or one
            bare column, the attribute "group". A cell is a label, a list of them, or missing.
        rules: The rules to keep.
        n: How many positions to fill, or (least, most) for the best list of any such length. By
            default all of each query's candidates, or any number of them under a cap on a sum.
        metric: "dcg" (default), "sum", "bradley_terry", "footrule", "rho", or n position weights.
        method: "auto" (default), "greedy", "flow", "dp", "approx" or "milp".
        on_infeasible: "raise" (default), "relax", "shorten", "defer" or "skip".
        time_limit: Seconds for a query that needs a search; default 10.
        memory_limit: Bytes for one query's search; default 2**30.
        gap: A search may stop, FEASIBLE, once bound - value is this share of |value|; default 0.
        exposure_gap: The same for a batch under `exposure` rules; default 0.001.
        labels: By attribute, labels that rules may name though no item has them.

    Raises:
        ValueError: A rule names an unknown attribute or label, or an option is out of range.
        TypeError: There is no such option, or an argument is of the wrong kind.

    >>> ranker = ff.Ranker({"seller": ["a", "a", "b"]}, [ff.at_most("seller", count=1)], n=2)
    >>> ranker.rank([0.9, 0.8, 0.1]).order
    array([0, 2])
    """

    def __init__(
        self,
        groups: Any,
        rules: Rule | Iterable[Rule] = (),
        n: Length = None,
        **options: Unpack[RankOptions],
    ) -> None:
        self._bind(_make_plan(groups, rules, n, options))

    def _bind(self, plan: Plan) -> None:
        plan.is_reused = True
        self._plan = plan
        self._engine = _Engine(plan)
        self._engines = Memo[_Engine](_KEPT_ENGINES)
        self._rulebooks = Memo[Rulebook](_KEPT_RULEBOOKS)

    def _engine_for(self, n: Any, targets: QueryTargets | None) -> _Engine:
        """The engine for a call that may have its own n, or its own targets."""
        if n is None and targets is None:
            return self._engine
        least, n = read_lengths(self._plan.options.lengths if n is None else n)
        named = () if targets is None else targets.named
        engine = self._engines.get((least, n, named))
        if engine is None:
            rulebook = self._plan.rulebook
            valuation = self._plan.valuation
            rulebook.check_fits(n)
            if n is not None and valuation.weights is not None:
                valuation.metric(n)  # which refuses too few weights
            rulebook = aim_rulebook(rulebook, named, self._rulebooks) if named else rulebook
            plan = self._plan.varied(rulebook, n=n, least=least)
            engine = self._engines.keep((least, n, named), _Engine(plan))
        return engine

    def warm_up(self) -> Self:
        """Make ready all that this Ranker can need, so that no request waits.

        Returns:
            The Ranker itself.
        """
        warm_up(self._plan)
        self._plan.first_pass()
        if self._plan.has_sums_or_free_length:
            from ._engine.sums import warm_up_sums

            warm_up_sums(self._plan)
        if self._engine.balancer:
            from ._exposure.warm_up import compile_exposure

            compile_exposure()
        return self

    def rank(
        self,
        scores: ArrayLike,
        items: ArrayLike | None = None,
        *,
        pinned: ArrayLike | None = None,
        n: Length = None,
        targets: Mapping[Any, Any] | None = None,
    ) -> Ranking:
        """Rank one query.

        Args:
            scores: Shape (catalogue,), or (c,) with `items`. Higher is better; -inf excludes.
            items: Shape (c,): each score's catalogue row, or -1 for padding.
            pinned: The catalogue row to hold at each position from the first, or -1 to leave it
                free. Pins count toward n and every bound. One with no score adds no value.
            n: In place of the Ranker's, for this call.
            targets: By attribute, shares by label, in place of those of its `proportional` rule.
                Labels left out are free.

        Returns:
            The best ranking found, whose `status` says how far it is proved.

        Raises:
            InfeasibleError: The query cannot keep the rules, and `on_infeasible` is "raise".
            UndecidedError: Time ran out with neither a ranking nor a proof that there is none.
            ValueError: A score is NaN or +inf, a row is out of range or repeated, or shapes differ.

        >>> ff.Ranker(["a", "a", "b"], ff.at_most(count=1), n=2).rank([3, 2, 1], pinned=[1]).order
        array([1, 2])
        """
        if n is None and targets is None:
            return self._engine.rank(scores, items, pinned)
        shares = None if targets is None else QueryTargets.read(targets, None)
        return self._engine_for(n, shares).rank(scores, items, pinned, shares)

    def rank_batch(
        self,
        scores: ArrayLike,
        items: ArrayLike | None = None,
        *,
        offsets: ArrayLike | None = None,
        pinned: ArrayLike | None = None,
        n: Length = None,
        targets: Mapping[Any, Any] | None = None,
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
            pinned, n: As in `Ranker.rank`, with `pinned` of shape (queries, k).
            targets: As in `Ranker.rank`. A share may be an array with one per query. A data frame
                with a column per label, or a mapping per query, serves for the shares by label.
            threads: By default, the cores that the process may use.
            progress: Show a bar on standard error.

        Returns:
            A ranking for each query, as arrays.

        Raises:
            InfeasibleError: A query cannot keep the rules, and `on_infeasible` is "raise".
            UndecidedError: Time ran out with neither a ranking nor a proof that there is none.
            ValueError: A score is NaN or +inf, a row is out of range or repeated, or shapes differ.

        >>> ranker = ff.Ranker(["a", "a", "b"], ff.at_most(count=1), n=2)
        >>> ranker.rank_batch([[3, 2, 1], [1, 2, 3]]).order
        array([[0, 2],
               [2, 1]])
        """
        queries = Queries.read(scores, items, offsets, self._plan.rulebook.catalogue.size)
        if targets is not None:
            queries = replace(queries, targets=QueryTargets.read(targets, queries.count))
        return self._engine_for(n, queries.targets).rank_batch(queries, pinned, threads, progress)

    def __getstate__(self) -> dict[str, Any]:
        options = self._plan.options.keywords() | {"metric": self._plan.valuation.given}
        return self._plan.rulebook.store() | {"options": options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        options = dict(state["options"])
        valuation, checked = read_options(options.pop("n"), options)
        rulebook = Rulebook.restore(state, checked.n, checked.on_infeasible in RELAXING)
        self._bind(Plan(rulebook, valuation, checked))

    def __repr__(self) -> str:
        rulebook = self._plan.rulebook
        return (
            f"Ranker(items={rulebook.catalogue.size}, n={self._plan.options.lengths}, "
            f"rules={list(rulebook.rules)})"
        )


def rank(
    scores: ArrayLike,
    groups: Any,
    rules: Rule | Iterable[Rule] = (),
    n: Length = None,
    *,
    pinned: ArrayLike | None = None,
    **options: Unpack[RankOptions],
) -> Ranking:
    """The best ranking of one list that keeps the rules.

    For many lists of the same items, a `Ranker` is quicker.

    Args:
        scores: Shape (m,). Higher is better; -inf excludes an item.
        groups: Attribute names mapped to columns with one cell per item; a data frame; or one
            bare column, the attribute "group". A cell is a label, a list of them, or missing.
        rules: The rules to keep.
        n: How many positions to fill, or (least, most) for the best list of any such length. By
            default all, or any number under a cap on a sum.
        pinned: The item to hold at each position from the first, or -1 to leave it free.
        metric: "dcg" (default), "sum", "bradley_terry", "footrule", "rho", or n position weights.
        method: "auto" (default), "greedy", "flow", "dp", "approx" or "milp".
        on_infeasible: "raise" (default), "relax", "shorten", "defer" or "skip".
        time_limit: Seconds for a query that needs a search; default 10.
        memory_limit: Bytes for the search; default 2**30.
        gap: A search may stop, FEASIBLE, once bound - value is this share of |value|; default 0.
        exposure_gap: The same under `exposure` rules; default 0.001.
        labels: By attribute, labels that rules may name though no item has them.

    Returns:
        The best ranking found, whose `status` says how far it is proved.

    Raises:
        InfeasibleError: The rules cannot all hold, and `on_infeasible` is "raise".
        UndecidedError: Time ran out with neither a ranking nor a proof that there is none.
        ValueError: A score is NaN or +inf, a label is unknown, or an option is out of range.
        TypeError: There is no such option, or an argument is of the wrong kind.

    >>> sex = ["m", "m", "m", "f"]
    >>> ff.rank([4, 3, 2, 1], {"sex": sex}, [ff.at_least("sex", "f", count=1, top=2)], n=3).order
    array([0, 3, 1])
    """
    check_same_order(scores, groups)
    scores = as_scores(scores)
    return _Engine(_make_plan(groups, rules, n, options, scores.size)).rank(scores, None, pinned)
