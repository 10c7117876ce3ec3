"""The method of multipliers: between sweeps, move each group's price, rho and penalty."""

from collections.abc import Callable, Iterator

import numpy as np

from .._kernels.arrays import Floats
from .._kernels.exposure.lagrangian import Lagrangian
from .._kernels.exposure.tolerances import BOUND_TOLERANCE, LEAST_MOVE, MASK_DISTANCE, SLIGHT
from .candidate_lists import CandidateLists
from .ledger import Ledger, Quotas
from .passes import Passes

_LEARNING_SWEEPS = 20
_MOST_SETTLING_SWEEPS = 400
_MOST_FADING_SWEEPS = 5
_REDRAW_EVERY, _PATIENCE = 10, 40  # sweeps
_STIFFEST = 2.0  # spreads by which all the positions that a bound asks for may move its price
_BOOST = 8
FIRST_STEP = 0.2
_SAMPLED_ROUNDS = 4
_NEAR = 2.0  # spreads; prices that need go no further are learned from the candidate lists
# Annealing: the factor by which rho falls in each sweep, the most sweeps, and the last
# move of a price in gaps allowed. The bound was found to be off by about a seventh of that move.
_COOLING = 0.6
_MOST_ANNEALING_SWEEPS = 18
_COLDEST = 4.5


class Multipliers:
    """The lists, and the terms that they answer to. Prices are measured in `_spread`.

    Args:
        aim: The bounds to press toward.
        scores: Those of the first lists.
        stride: Above 1, only that fraction of the batch takes part, under its share of the bounds.
    """

    def __init__(
        self, passes: Passes, ledger: Ledger, aim: Quotas, scores: Floats, stride: int = 1
    ) -> None:
        self.lists = CandidateLists(passes, ledger, scores, passes.chunks[::stride])
        weights = self.lists.weights
        p = ledger.p
        aim = Quotas(*(side * (weights.sum() / passes.weights.sum()) for side in aim))
        self._weight = float(weights[weights > 0].mean())
        self._is_capped = aim.cap < np.inf
        self._is_flat = weights.max() == weights[weights > 0].min()
        self._aim = aim = Quotas(aim.floor, np.minimum(aim.cap, aim.floor + 2 * weights.sum()))
        self._positions = np.maximum(np.where(aim.floor > 0, aim.floor, aim.cap) / self._weight, 1)
        self.terms = Lagrangian(
            total=ledger.totals(self.lists.rows, weights),
            slope=np.zeros(p),
            offer=np.zeros(p + 1),
            ask=np.zeros(p + 1),
            floor=aim.floor * (1 - BOUND_TOLERANCE / 4),
            cap=aim.cap * (1 + BOUND_TOLERANCE / 4) + LEAST_MOVE * self._weight,  # totals drift
            price=np.zeros(p),
            rho=np.full(p, 1e-300),
            penalty=np.zeros(p),
            least_weight=float(weights[weights > 0].min()),
            are_disjoint=not ledger.overlapping,
        )
        self._spread = self.lists.spread(self.terms)
        self.lists.least_gain = LEAST_MOVE * self._spread * self._weight
        self._stiffest = _STIFFEST
        self._first_redraws: tuple[int, ...] = (0, 2, 12)  # prices move most at first
        self._boost = np.ones(p)  # raises a group's rho while its price has far to go

    @property
    def has_far_to_go(self) -> bool:
        return bool(self._boost.max() > 1)

    def start_from(self, sample: "Multipliers") -> None:
        """Move every list to a sample's prices. A large rho would overshoot on the way."""
        for _ in range(_SAMPLED_ROUNDS):
            sample.learn(FIRST_STEP, may_boost=True, enough=0)
            if not sample.has_far_to_go:
                break
        prices = sample.terms.price
        self.terms.price[:], self.terms.rho[:] = prices, 1e-12 * self._spread / self._weight
        self.lists.sweep(self.terms, redraw=True)
        # Prices draw scores together; and near the answer, a smaller rho gets there sooner.
        self._spread = max(self.lists.spread(self.terms), self._spread / 8)
        self._stiffest = _STIFFEST / 2
        self._first_redraws = (1, 12)

    def _move_prices(self, share: float = 0.5) -> Floats:
        """Go part way to the terms' slopes. Returns the pull on each price, in weights."""
        terms = self.terms
        (floor, cap) = self._aim
        pull = (-terms.price / terms.rho).clip(floor - terms.total, cap - terms.total)
        terms.price[:] += share * terms.rho * pull
        return pull

    def reach(self) -> float:
        """In spreads, how far prices must go, or 0 if not far: what lists lose if each in turn
        just keeps the bounds. Masks that this forces in do not count."""
        before = self.lists.scores
        self.terms.penalty[:] = 1e3 * self._overriding_penalty()
        self.lists.sweep(self.terms, redraw=True)
        self.terms.penalty[:], lost = 0, (before - self.lists.scores) / self._spread
        lost = lost[(lost > 0) & (lost < MASK_DISTANCE)]
        reach = float(np.quantile(lost, 0.9)) if len(lost) else 0.0
        return reach if reach > _NEAR else 0.0

    def anneal(self, reach: float, gap: float) -> Floats:
        """Learn prices that have far to go, as an auction scales its increment. Returns the pull.

        Where users are alike, all want the same candidates, so every sweep reads all the scores.
        """
        terms = self.terms
        lists = self.lists
        move = reach * self._spread
        for _ in range(_MOST_ANNEALING_SWEEPS):
            terms.rho[:] = move / np.sqrt(self._positions) / self._weight
            lists.sweep(terms, redraw=True)
            pull = self._move_prices(0.8)
            if move < _COLDEST * gap * abs(np.average(lists.scores, weights=lists.weights)):
                break
            move *= _COOLING
        self._spread = max(lists.spread(terms), 4 * move)
        return pull

    def learn(self, step: float, may_boost: bool, enough: float) -> Floats:
        """Let lists and prices answer each other, and return the pull that is left on average.

        Args:
            step: How far one position more moves a group's price.
            enough: Above 0 for a first try, which ends when a sweep has less than this to gain.
        """
        terms = self.terms
        half = _LEARNING_SWEEPS // 2
        steps = self._boost * np.minimum(step, self._stiffest / self._positions)
        terms.rho[:] = steps * self._spread / self._weight
        prices, drift, sides = np.zeros((3, len(steps)))
        noticeable = self._weight * np.maximum(self._positions / 100, 0.25)
        for number in range(_LEARNING_SWEEPS):
            is_due = number in self._first_redraws if enough else number % _REDRAW_EVERY == 0
            self.lists.sweep(terms, redraw=is_due)
            pull = self._move_prices()
            sides += np.sign(pull) * (np.abs(pull) > noticeable)
            if number > 3 and terms.rho * pull @ pull < enough:
                prices = terms.price
                drift = pull
                break
            if number >= half:  # whole positions keep prices swinging, and their mean is truer
                prices = prices + terms.price / half
                drift = drift + pull / half
        terms.price[:] = np.where(self._is_capped, prices, np.maximum(prices, 0))
        is_stuck = (np.abs(sides) == number + 1) & (np.abs(pull) > 0.8 * np.abs(drift)) & may_boost
        self._boost = np.where(is_stuck, self._boost * _BOOST, np.maximum(self._boost / _BOOST, 1))
        return drift

    def _shortfall(self) -> Floats:
        terms = self.terms
        return terms.total.clip(terms.floor, terms.cap) - terms.total

    def _affordable_penalty(self, room: float) -> float:
        """One at which mending today's misses, in whichever lists come first, loses `room`."""
        misses = np.abs(self._shortfall())
        return room / float(misses.sum() + np.count_nonzero(misses) * self._weight)

    def _overriding_penalty(self) -> float:
        return 1e3 * (self._spread + float(np.abs(self.terms.price).max()))

    def _while_missing(self, patience: int, is_hasty: bool = False) -> Iterator[tuple[bool, int]]:
        """For each sweep to make: whether to redraw, and since how many no miss has shrunk."""
        least = np.inf
        stalled = 0
        for number in range(1, _MOST_SETTLING_SWEEPS):
            missed = np.abs(self._shortfall()).sum()
            least, stalled = (missed, 0) if missed < least * (1 - SLIGHT) else (least, stalled + 1)
            if missed == 0 or stalled > patience:
                return
            yield number % _REDRAW_EVERY == 0 or (is_hasty and number < 5), stalled

    def bid(self, room: float) -> None:
        """Where positions weigh the same, prices can land on the bounds, as in an auction."""
        for redraw, _ in self._while_missing(4 * _PATIENCE) if self._is_flat else ():
            if self._affordable_penalty(room) > self._spread / 4:
                break
            self.lists.sweep(self.terms, redraw)
            self._move_prices()

    def enforce(self, room: float, is_hasty: bool) -> None:
        """Raise the penalties on missed bounds until none is, or the misses stop shrinking.

        The slower they rise, the surer it is that the lists that lose least give way.
        """
        terms = self.terms
        for redraw, stalled in self._while_missing(_PATIENCE, is_hasty):
            growth = 1 if is_hasty or stalled > _PATIENCE // 2 else 0.1
            penalties = (1 + growth) * terms.penalty + terms.rho * self._weight / 2
            penalties = penalties.clip(self._affordable_penalty(room), 1e15 * self._spread)
            terms.penalty[:] = penalties = np.where(self._shortfall(), penalties, terms.penalty)
            if stalled == _PATIENCE // 2:  # a last miss can wander long from group to group
                terms.penalty[:] = self._overriding_penalty()
                redraw = True
            self.lists.sweep(terms, redraw)
            terms.penalty[:] = penalties
        terms.penalty[:] = 0

    def fade_prices(self, is_enough: Callable[[], bool]) -> None:
        """Let lists take back what they overpaid: fade the prices out, but allow no new miss.

        `is_enough` is asked after each sweep that moves something.
        """
        terms = self.terms
        prices = terms.price.copy()
        rho = terms.rho.copy()
        # With misses, an endless penalty would turn their rounding errors into gains.
        terms.penalty[:] = self._overriding_penalty() * (1 if self._shortfall().any() else 1e15)
        terms.rho[:] = 1e-12 * self._spread / self._weight
        is_done = False
        for share in (0.9, 0.6, 0):
            terms.price[:] = share * prices
            for _ in range(_MOST_FADING_SWEEPS):
                if is_done or self.lists.sweep(terms, redraw=False) == 0:
                    break
                is_done = is_enough()
        terms.price[:] = prices
        terms.rho[:] = rho
        terms.penalty[:] = 0
