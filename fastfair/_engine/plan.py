"""Checked options, and the facts about them and the rules that `dispatch` goes by."""

import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._kernels.boundary import APPROX, AUTO, DP, FLOW, GREEDY, MILP, WEIGHTED, runs_in_kernel
from .._limits import MEMORY_BUDGET
from .._model.messages import Message, Option, method_error
from .._model.metrics import Valuation
from .._model.numbers import read_lengths, real_number
from .._model.rulebook import Rulebook
from .._model.rules import EXPOSURE
from .._results import METHODS
from .._wording import suggest

POLICIES = ("raise", "relax", "shorten", "defer", "skip")
RELAXING = ("relax", "defer")  # the policies that break rules, and so keep priorities apart


@dataclass(frozen=True)
class Options:
    n: int | None  # or under a free length, the most
    method: int
    on_infeasible: str
    time_limit: float
    memory_limit: int
    gap: float
    exposure_gap: float
    least: int | None = None  # of a length that was asked to be free

    @classmethod
    def read(
        cls,
        n: Any = None,
        method: Any = "auto",
        on_infeasible: Any = "raise",
        time_limit: Any = 10,
        memory_limit: Any = MEMORY_BUDGET,
        gap: Any = 0,
        exposure_gap: Any = 0.001,
    ) -> "Options":
        for name, value, known in (
            ("method", method, METHODS),
            ("on_infeasible", on_infeasible, POLICIES),
        ):
            if not isinstance(value, str) or value not in known:
                raise ValueError(f"{name} cannot be {value!r}. {suggest(value, known)}")
        memory = real_number("memory_limit", memory_limit, 2**50)
        least, most = read_lengths(n)
        return cls(
            n=most,
            least=least,
            method=METHODS.index(method),
            on_infeasible=on_infeasible,
            time_limit=np.inf if time_limit is None else real_number("time_limit", time_limit),
            memory_limit=int(memory),
            gap=real_number("gap", gap),
            exposure_gap=real_number("exposure_gap", exposure_gap),
        )

    def keywords(self) -> dict[str, Any]:
        """What `read` takes to give these options back."""
        keywords = asdict(self) | {"n": self.lengths, "method": METHODS[self.method]}
        del keywords["least"]
        return keywords

    @property
    def lengths(self) -> Any:
        """The option n, as it was given."""
        return self.n if self.least is None else (self.least, self.n)


class Plan:
    """All that stays the same from query to query. Threads share one, so it holds no scratch.

    Attributes:
        searches: Whether queries go to the search for overlapping groups.
        least: The least length of a list, if the length is free; and else None.
        has_sums_or_free_length: Whether queries go to `sums/`, and not down `dispatch.STEPS`.
        monge: Whether the values allow a shortlist, and so the kernels.
        is_reused: Whether it serves request after request, so that a call is worth keeping.
    """

    def __init__(
        self,
        rulebook: Rulebook,
        valuation: Valuation,
        options: Options,
        *,
        monge: bool = True,
        always_search: bool = False,
    ) -> None:
        self.valuation = valuation
        self.monge = monge
        self._always_search = always_search
        self.is_reused = False
        self.idle_workspaces: list[Any] = []
        self._bind(rulebook, options)

    def varied(self, rulebook: Rulebook | None = None, **options: Any) -> "Plan":
        """This plan under another rulebook or other options. The two share their workspaces."""
        plan = copy.copy(self)
        plan._bind(rulebook or self.rulebook, replace(self.options, **options))
        return plan

    def _bind(self, rulebook: Rulebook, options: Options) -> None:
        self.least = options.least
        if rulebook.sums and options.n is None and self.least is None and rulebook.caps_the_list:
            self.least = 0
        self.has_sums_or_free_length = bool(rulebook.sums) or self.least is not None
        if self.has_sums_or_free_length:
            _check_sums(rulebook, self.valuation, options)
        _check_method(rulebook, options, self.monge)
        self.rulebook = rulebook
        self.options = options
        self._merged: Plan | None = None
        self.method = MILP if options.method == AUTO and not self.monge else options.method
        overlapping = rulebook.overlapping or rulebook.has_spans or rulebook.levels > 1
        overlapping |= self._always_search
        self.searches = self.method == DP or (self.method == AUTO and overlapping)
        self.in_kernel = runs_in_kernel(self.method)
        self.may_need_flow = self.method == FLOW or (rulebook.has_floors and rulebook.has_caps)

    @property
    def orders_by_dcg(self) -> bool:
        """Whether lists are ranked again, since the weights say nothing of their order.

        Under exposure rules the scores have prices in them, so `_exposure` sees to that.
        """
        return self.valuation.is_flat and all(
            rule._kind != EXPOSURE for rule in self.rulebook.rules
        )

    def first_pass(self) -> "Plan":
        """The plan for rules that hold: without priorities, if that spares queries the search."""
        if self.rulebook.levels == 1 or self.method != AUTO or self.rulebook.has_spans:
            return self
        if self._merged is None:
            self._merged = self.varied(self.rulebook.without_priorities())
        return self if self._merged.searches else self._merged

    def longest(self, candidates: int) -> int:
        """The length of a ranking of this many candidates."""
        return candidates if self.options.n is None else min(self.options.n, candidates)


def _check_sums(rulebook: Rulebook, valuation: Valuation, options: Options) -> None:
    """Refuse what cannot be kept beside a sum or a free length."""
    what = f"the rule {rulebook.sums[0].rule._maker.__name__}" if rulebook.sums else "a free length"
    if any(rule._kind == EXPOSURE for rule in rulebook.rules):
        raise ValueError(
            f"exposure cannot be kept beside {what}, as its prices need lists that are ruled by "
            "counts alone and have one length"
        )
    if valuation.metric(0).kind != WEIGHTED:
        metric = Option("metric", valuation.given, " ")
        advice = "use 'dcg' or 'sum', or give the weights"
        raise ValueError(
            Message(f"{what} needs position weights, and ", metric, f" has none; {advice}")
        )
    if options.method not in (AUTO, MILP):
        problem = f"ranks under counts alone and to one length, so it cannot take {what}"
        raise method_error(METHODS[options.method], problem)


def _check_method(rulebook: Rulebook, options: Options, monge: bool) -> None:
    method = options.method
    problem = None
    if method in (GREEDY, FLOW, DP) and not monge:
        problem = "monotone Monge values, and these are not"
    elif method in (GREEDY, FLOW, APPROX) and rulebook.has_spans:
        problem = "rules on prefixes, but one has window= or between="
    elif method == FLOW and rulebook.levels > 1:
        problem = "rules of one priority to relax them"
    elif method in (GREEDY, FLOW) and rulebook.overlapping:
        problem = "disjoint groups, but some item is in several"
    elif method == APPROX and rulebook.has_floors:
        problem = "caps alone, but these rules have floors"
    elif method in (GREEDY, APPROX) and options.on_infeasible in RELAXING:
        problem = "rules that can hold, so it cannot relax them"
    elif method == GREEDY and rulebook.has_floors and rulebook.has_caps:
        types = np.count_nonzero(np.bincount(rulebook.types.of_item))
        if types > 2:
            problem = f"caps alone, floors alone or two types, but has both on {types} types"
    if problem:
        raise method_error(METHODS[method], f"needs {problem}")
