"""The step that gives a whole chunk to the knapsack kernel, under the rules on the whole list."""

import weakref
from functools import partial

import numpy as np

from ..._kernels.arrays import Array, Integers
from ..._kernels.boundary import LOWER, NO_ROOM, UNBOUNDED, UPPER, Batch
from ..._kernels.knapsack.batch import Request, rank_knapsacks
from ..._kernels.knapsack.problem import Terms
from ..._kernels.runtime.jit import Outgrown, can_compile
from ..._model.item_types import groups_of
from ..._model.rulebook import Rulebook
from ..._model.scores import in_its_slot
from ..calls import STEPS_PER_SECOND
from ..job import ENDLESS, Chunk
from ..plan import Plan

_MOST_CELLS = 2**23  # of one query's table
_SHARE_OF_TIME = 0.5
_SECONDS_FOR_A_START = 0.1  # where other rules may yet spoil the best set
_NOT_WORTH_LEAVING = 0.006  # seconds; the steps in Python take about half of this just to start
_UNWATCHED_SCORES = 10_000  # a call on so few need not be open to Ctrl-C
_terms: "weakref.WeakKeyDictionary[Rulebook, Terms]" = weakref.WeakKeyDictionary()


class _Keys:
    """The sums that are bounded, numbered from 1, and the entries of each."""

    def __init__(self) -> None:
        self.entries: list[tuple[Integers, Integers, Array]] = []
        self.keys: list[Array] = [np.array([[-np.inf], [np.inf], [-1]])]
        self._count = 1

    def add(self, item: Integers, code: Integers, amounts: Array, bounds: Array) -> None:
        """`bounds` has a column for each code: its floor, its cap, and its `distinct` or -1."""
        self.entries.append((item, self._count + code, amounts))
        self.keys.append(bounds)
        self._count += bounds.shape[1]


def _make_terms(rulebook: Rulebook) -> Terms:
    everyone = np.arange(rulebook.catalogue.size)
    keys = _Keys()
    quotas = rulebook.rows.quotas()[rulebook.row[:-1]]
    floors = np.where(quotas[:, LOWER] > 0, quotas[:, LOWER], -np.inf)
    caps = np.where(quotas[:, UPPER] < UNBOUNDED, quotas[:, UPPER], np.inf)
    item, group = groups_of(rulebook.types, rulebook.types.of_item)
    is_bounded = ((floors > 0) | (caps < np.inf))[group]
    bounds = np.array([floors, caps, np.full(len(caps), -1)])
    keys.add(item[is_bounded], group[is_bounded], np.ones(is_bounded.sum()), bounds)

    label_bounds: list[tuple[float, float]] = []
    for of_sum in rulebook.sums:
        rule = of_sum.rule
        if rule._tops:
            continue
        floor = -np.inf if rule._floor is None else float(rule._floor)
        cap = np.inf if rule._cap is None else float(rule._cap)
        item, code = of_sum.memberships(everyone)
        if of_sum.is_distinct:
            column = np.array([[-np.inf], [np.inf], [len(label_bounds)]])
            label_bounds.append((floor, cap))
            amounts = np.ones(len(item))
        else:
            column = np.array([[floor], [cap], [-1]])
            amounts = of_sum.amounts[item]
        keys.add(item, code, amounts, np.repeat(column, len(of_sum.labels), axis=1))

    item, key, amount = map(np.concatenate, zip(*keys.entries, strict=True))
    by_item = np.argsort(item, kind="stable")
    counts = np.bincount(item, minlength=len(everyone))
    lower, upper, distinct = np.concatenate(keys.keys, axis=1)
    fewest_labels, most_labels = np.array(label_bounds, np.float64).reshape(-1, 2).T
    return Terms(
        start=np.append(0, counts.cumsum()),
        key=key[by_item].astype(np.int32),
        amount=amount[by_item].astype(np.float64),
        lower=lower.copy(),
        upper=upper.copy(),
        distinct=distinct.astype(np.int32),
        needed=np.flatnonzero((lower > 0) | (upper < 0)).astype(np.int32),
        fewest_labels=fewest_labels.copy(),
        most_labels=most_labels.copy(),
        most_entries=int(counts.max(initial=0)),
    )


def terms_of(rulebook: Rulebook) -> Terms:
    terms = _terms.get(rulebook)
    if terms is None:
        terms = _terms[rulebook] = _make_terms(rulebook)
    return terms


def has_all_the_time(plan: Plan) -> bool:
    """If so, a query that gets a list in the kernel goes no further."""
    return plan.options.time_limit <= _NOT_WORTH_LEAVING


def search_knapsacks(chunk: Chunk) -> int:
    """Returns a bit for each status. A list may break the rules that are not on all of it."""
    plan = chunk.plan
    options = plan.options
    workspace = chunk.workspace
    batch = Batch(in_its_slot(chunk.batch.scores), *chunk.batch[1:])
    most = plan.longest(batch.width + batch.pinned.shape[1])
    seconds = options.time_limit * (1 if has_all_the_time(plan) else _SHARE_OF_TIME)
    if not plan.rulebook.is_only_a_set:
        seconds = min(seconds, _SECONDS_FOR_A_START)
    request = Request(
        least=min(most if plan.least is None else plan.least, ENDLESS),
        most=most,
        weight=plan.valuation.metric(min(most, plan.rulebook.catalogue.size)).weight,
        gap=options.gap,
        work_limit=int(min(seconds * STEPS_PER_SECOND, ENDLESS)),
        most_cells=0 if plan.valuation.is_flat else min(_MOST_CELLS, options.memory_limit // 8),
    )
    given = batch, terms_of(plan.rulebook), request, chunk.outcome
    # A step takes longer once a query outgrows the cache, so then the clock is the backstop.
    backstop = seconds * len(chunk.outcome.order) if batch.width > _UNWATCHED_SCORES else np.inf
    is_long = len(chunk.batch.scores) > _UNWATCHED_SCORES
    needs_watching = backstop < np.inf or (is_long and not workspace.in_pool)
    while True:
        memory = workspace.memory(0)
        try:
            # An interpreted call that could be compiled needs no watch: it raises `Outgrown`.
            if needs_watching and (rank_knapsacks.prepare(*given, memory) or not can_compile()):
                statuses = workspace.watch(partial(rank_knapsacks, *given, memory), backstop)
            else:
                statuses = rank_knapsacks(*given, memory)
                workspace.check()
        except Outgrown:
            statuses = 1 << NO_ROOM
        if statuses != 1 << NO_ROOM:
            return statuses
        workspace.make_room(memory, 0)
