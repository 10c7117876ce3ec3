"""The terms of a lottery: the caller's arguments, checked, and the quotas as arrays."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.arrays import Floats, Int64s
from .._kernels.boundary import LOWER, UPPER
from .._limits import PANEL_COUNTS, PANEL_SEATS
from .._model.catalogue import Catalogue
from .._model.clauses import Checkpoints, EveryPrefix
from .._model.item_types import groups_of
from .._model.numbers import exact_fraction, real_number, whole_number
from .._model.rulebook import Rulebook
from .._model.rules import Rule, at_least, at_most
from .pool import Matrix, VolunteerPool

_USUAL_PANELS = 1000
_AVERAGE_SEATS = 20  # so that one seat is at most a twentieth of the average chance
# HiGHS takes a coefficient below 1e-9 of the greatest for 0.
_WIDEST_WEIGHTS = 1e9


def on_whole_panel(rule: Rule, n: int) -> Rule:
    """A floor or cap by a share alone, as a share of the panel. Any other rule is left as it is."""
    is_quota = rule._maker in (at_least, at_most)
    if is_quota and isinstance(rule._clauses[0][1], EveryPrefix):
        return rule._maker(*rule._names(), **rule._options, top=n)
    return rule


def refusal(rule: Rule, n: int) -> str | None:
    """Why a lottery cannot keep a rule, if it cannot."""
    if rule._maker not in (at_least, at_most):
        return "it is no floor or cap on the number of a group's members"
    ((_, clause),) = rule._clauses
    if isinstance(clause, EveryPrefix):
        return f"a share alone holds in every top k, and a panel has no order. Add top={n}"
    if not isinstance(clause, Checkpoints) or min(clause.tops, default=n) < n:
        return "it is about positions, and a panel has no order"
    return None


def _read_weights(weights: Any, size: int) -> Floats:
    if weights is None:
        return np.ones(size)
    try:
        numbers = np.ma.asarray(weights, np.float64).filled(np.nan)
    except (TypeError, ValueError):
        raise ValueError("weights must be numbers, one for each row") from None
    if numbers.shape != (size,):
        raise ValueError(f"weights has shape {numbers.shape}, but there are {size:,} rows")
    for row in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        raise ValueError(f"weights[{row}] is {numbers[row]:g}; a weight is finite and at least 0")
    least = numbers.min(where=numbers > 0, initial=np.inf)
    if numbers.max(initial=0) / _WIDEST_WEIGHTS > least:
        raise ValueError(
            f"the weights run from {least:g} to {numbers.max():g}, and may differ by a factor of "
            f"{_WIDEST_WEIGHTS:,.0f} at most. To keep a row out, give it 0."
        )
    return numbers


def _default_panels(people: int, n: int) -> int:
    panels = _USUAL_PANELS
    while panels * n < _AVERAGE_SEATS * people:
        panels *= 10
    return panels


@dataclass(frozen=True)
class LotteryTerms:
    """All that the panels depend on, and the time for finding them.

    Attributes:
        member: (rows, groups), of 0 and 1, for the groups of `rulebook`.
        low, high: By group, its quota.
        weights: By row.
        order: All the rows. The panels depend on this order, and not on the rows' own.
        kept: The rows that are on every panel, whatever their weights and `max_chance` say.
    """

    rulebook: Rulebook
    member: Matrix
    low: Int64s
    high: Int64s
    n: int
    weights: Floats
    order: Int64s
    kept: Int64s
    max_chance: Fraction
    panels: int
    seconds: float

    @classmethod
    def read(
        cls,
        catalogue: Catalogue,
        rules: tuple[Rule, ...],
        n: Any,
        weights: Any,
        max_chance: Any,
        panels: Any,
        time_limit: Any,
    ) -> "LotteryTerms":
        n = whole_number("n", n, least=1)
        for rule in rules:
            if cause := refusal(rule, n):
                raise ValueError(f"a lottery cannot keep {rule!r}: {cause}.")
        weights = _read_weights(weights, catalogue.size)
        if panels is None:
            panels = _default_panels(int(np.count_nonzero(weights)), n)
        panels = whole_number("panels", panels, least=1)
        PANEL_SEATS.check(panels * n)

        rulebook = Rulebook(catalogue, rules, n, by_priority=False)
        rows, groups = groups_of(rulebook.types, rulebook.types.of_item)
        ones = np.ones(len(rows), np.int32)
        quotas = rulebook.bounds(n).tables[rulebook.row[:-1], :, n].astype(np.int64)
        return cls(
            rulebook=rulebook,
            member=sparse.csr_array((ones, (rows, groups)), (catalogue.size, rulebook.p)),
            low=quotas[:, LOWER],
            high=quotas[:, UPPER],
            n=n,
            weights=weights,
            order=np.arange(catalogue.size),
            kept=np.empty(0, np.int64),
            max_chance=exact_fraction("max_chance", 1 if max_chance is None else max_chance),
            panels=panels,
            seconds=np.inf if time_limit is None else real_number("time_limit", time_limit),
        )

    @property
    def most_seats(self) -> int:
        """`max_chance`, in whole panels."""
        return int(self.max_chance * self.panels)

    def open_seats(self) -> tuple[Int64s, Int64s, Int64s, int]:
        """What is left to chance: the rows that may be drawn, the quotas on them, and how many."""
        taken = self.member[self.kept].sum(axis=0)
        high = self.high - taken
        is_open = (self.weights > 0) & (self.member @ (high <= 0).astype(np.int64) == 0)
        is_open[self.kept] = False
        rows = self.order[is_open[self.order]]
        return rows, (self.low - taken).clip(0), high, self.n - len(self.kept)

    def pool(self) -> VolunteerPool:
        rows, low, high, n = self.open_seats()
        pool = VolunteerPool.of(rows, self.member, low, high, n, self.weights)
        PANEL_COUNTS.check(self.panels * len(pool.low))
        return pool
