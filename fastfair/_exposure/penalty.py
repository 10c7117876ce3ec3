"""Steering the sweeps, by changing the penalty on each group's total between them."""

from collections.abc import Callable, Iterator

import numpy as np

from .._kernels.boundary import Array
from .._kernels.exposure.market import Market
from .._kernels.exposure.tolerances import MASK_DISTANCE
from .ledger import TOLERANCE, Ledger, Quotas
from .passes import Passes
from .shortlists import Shortlists

_LEARNING_SWEEPS, _MOST_SETTLING_SWEEPS, _MOST_REFUNDING_SWEEPS = 20, 400, 5
_REDRAW_EVERY, _PATIENCE = 10, 40  # sweeps
_STIFFEST = 2.0  # spreads by which all the positions that a bound asks for may move its price
_BOOST, FIRST_STEP, _SAMPLED_ROUNDS = 8, 0.2, 4
_NEAR = 2.0  # spreads; prices that need go no further are learned from the benches
# Annealing: the factor by which the penalty softens in each sweep, the most sweeps, and the last
# move of a price in gaps allowed. The bound was found to be off by about a seventh of that move.
_COOLING, _MOST_ANNEALING_SWEEPS, _COLDEST = 0.6, 18, 4.5


class Penalty:
    """The lists, and the penalty that they answer to. Prices are measured in `_spread`.

    Args:
        aim: The bounds to press toward.
        scores: Those of the first lists.
        stride: Above 1, only that fraction of the batch takes part, under its share of the bounds.
    """

    def __init__(
        self, passes: Passes, ledger: Ledger, aim: Quotas, scores: Array, stride: int = 1
    ) -> None:
        self.lists = Shortlists(passes, ledger, scores, passes.chunks[::stride])
        weights, p = self.lists.weights, ledger.p
        aim = Quotas(*(side * (weights.sum() / passes.weights.sum()) for side in aim))
        self._weight, self._is_capped = float(weights[weights > 0].mean()), aim.cap < np.inf
        self._is_flat = weights.max() == weights[weights > 0].min()
        self._aim = aim = Quotas(aim.floor, np.minimum(aim.cap, aim.floor + 2 * weights.sum()))
        self._positions = np.maximum(np.where(aim.floor > 0, aim.floor, aim.cap) / self._weight, 1)
        self.market = Market(
            total=ledger.totals(self.lists.rows, weights),
            slope=np.zeros(p),
            offer=np.zeros(p + 1),
            ask=np.zeros(p + 1),
            floor=aim.floor * (1 - TOLERANCE / 4),
            cap=aim.cap * (1 + TOLERANCE / 4) + 1e-11 * self._weight,  # totals drift by rounding
            price=np.zeros(p),
            stiffness=np.full(p, 1e-300),
            fine=np.zeros(p),
            least_weight=float(weights[weights > 0].min()),
        )
        self._spread = self.lists.spread(self.market)
        self.lists.least_gain = 1e-11 * self._spread * self._weight
        self._stiffest = _STIFFEST
        self._first_redraws: tuple[int, ...] = (0, 2, 12)  # prices move most at first
        self._boost = np.ones(p)  # stiffens a group's penalty while its price has far to go

    @property
    def has_far_to_go(self) -> bool:
        return bool(self._boost.max() > 1)

    def start_from(self, sample: "Penalty") -> None:
        """Move every list to a sample's prices. A stiff penalty would overshoot on the way."""
        for _ in range(_SAMPLED_ROUNDS):
            sample.learn(FIRST_STEP, may_boost=True, enough=0)
            if not sample.has_far_to_go:
                break
        prices = sample.market.price
        self.market.price[:], self.market.stiffness[:] = prices, 1e-12 * self._spread / self._weight
        self.lists.sweep(self.market, redraw=True)
        # Prices draw scores together; and near the answer, a softer penalty gets there sooner.
        self._spread = max(self.lists.spread(self.market), self._spread / 8)
        self._stiffest, self._first_redraws = _STIFFEST / 2, (1, 12)

    def _move_prices(self, share: float = 0.5) -> Array:
        """Go part way to the penalty's slopes. Returns the pull on each price, in weights."""
        market, (floor, cap) = self.market, self._aim
        pull = (-market.price / market.stiffness).clip(floor - market.total, cap - market.total)
        market.price[:] += share * market.stiffness * pull
        return pull

    def reach(self) -> float:
        """In spreads, how far prices must go, or 0 if not far: what lists lose if each in turn
        just keeps the bounds. Masks that this forces in do not count."""
        before, self.market.fine[:] = self.lists.scores, 1e3 * self._overriding_fine()
        self.lists.sweep(self.market, redraw=True)
        self.market.fine[:], lost = 0, (before - self.lists.scores) / self._spread
        lost = lost[(lost > 0) & (lost < MASK_DISTANCE)]
        reach = float(np.quantile(lost, 0.9)) if len(lost) else 0.0
        return reach if reach > _NEAR else 0.0

    def anneal(self, reach: float, gap: float) -> Array:
        """Learn prices that have far to go, as an auction scales its increment. Returns the pull.

        Where users are alike, all want the same candidates, so every sweep reads all the scores.
        """
        market, lists, move = self.market, self.lists, reach * self._spread
        for _ in range(_MOST_ANNEALING_SWEEPS):
            market.stiffness[:] = move / np.sqrt(self._positions) / self._weight
            lists.sweep(market, redraw=True)
            pull = self._move_prices(0.8)
            if move < _COLDEST * gap * abs(np.average(lists.scores, weights=lists.weights)):
                break
            move *= _COOLING
        self._spread = max(lists.spread(market), 4 * move)
        return pull

    def learn(self, step: float, may_boost: bool, enough: float) -> Array:
        """Let lists and prices answer each other, and return the pull that is left on average.

        Args:
            step: How far one position more moves a group's price.
            enough: Above 0 for a first try, which ends when a sweep has less than this to gain.
        """
        market, half = self.market, _LEARNING_SWEEPS // 2
        steps = self._boost * np.minimum(step, self._stiffest / self._positions)
        market.stiffness[:] = steps * self._spread / self._weight
        prices, drift, sides = np.zeros((3, len(steps)))
        noticeable = self._weight * np.maximum(self._positions / 100, 0.25)
        for number in range(_LEARNING_SWEEPS):
            is_due = number in self._first_redraws if enough else number % _REDRAW_EVERY == 0
            self.lists.sweep(market, redraw=is_due)
            pull = self._move_prices()
            sides += np.sign(pull) * (np.abs(pull) > noticeable)
            if number > 3 and market.stiffness * pull @ pull < enough:
                prices, drift = market.price, pull
                break
            if number >= half:  # whole positions keep prices swinging, and their mean is truer
                prices, drift = prices + market.price / half, drift + pull / half
        market.price[:] = np.where(self._is_capped, prices, np.maximum(prices, 0))
        is_stuck = (np.abs(sides) == number + 1) & (np.abs(pull) > 0.8 * np.abs(drift)) & may_boost
        self._boost = np.where(is_stuck, self._boost * _BOOST, np.maximum(self._boost / _BOOST, 1))
        return drift

    def _shortfall(self) -> Array:
        market = self.market
        return market.total.clip(market.floor, market.cap) - market.total

    def _affordable_fine(self, room: float) -> float:
        """A fine at which mending today's misses, in whichever lists come first, loses `room`."""
        misses = np.abs(self._shortfall())
        return room / float(misses.sum() + np.count_nonzero(misses) * self._weight)

    def _overriding_fine(self) -> float:
        return 1e3 * (self._spread + float(np.abs(self.market.price).max()))

    def _while_missing(self, patience: int, is_hasty: bool = False) -> Iterator[tuple[bool, int]]:
        """For each sweep to make: whether to redraw, and since how many no miss has shrunk."""
        least, stalled = np.inf, 0
        for number in range(1, _MOST_SETTLING_SWEEPS):
            missed = np.abs(self._shortfall()).sum()
            least, stalled = (missed, 0) if missed < least * (1 - 1e-6) else (least, stalled + 1)
            if missed == 0 or stalled > patience:
                return
            yield number % _REDRAW_EVERY == 0 or (is_hasty and number < 5), stalled

    def bid(self, room: float) -> None:
        """Where positions weigh the same, prices can land on the bounds, as in an auction."""
        for redraw, _ in self._while_missing(4 * _PATIENCE) if self._is_flat else ():
            if self._affordable_fine(room) > self._spread / 4:
                break
            self.lists.sweep(self.market, redraw)
            self._move_prices()

    def enforce(self, room: float, is_hasty: bool) -> None:
        """Raise the fines on missed bounds until none is, or the misses stop shrinking.

        The slower they rise, the surer it is that the lists that lose least give way.
        """
        market = self.market
        for redraw, stalled in self._while_missing(_PATIENCE, is_hasty):
            growth = 1 if is_hasty or stalled > _PATIENCE // 2 else 0.1
            fines = (1 + growth) * market.fine + market.stiffness * self._weight / 2
            fines = fines.clip(self._affordable_fine(room), 1e15 * self._spread)
            market.fine[:] = fines = np.where(self._shortfall(), fines, market.fine)
            if stalled == _PATIENCE // 2:  # a last miss can wander long from group to group
                market.fine[:], redraw = self._overriding_fine(), True
            self.lists.sweep(market, redraw)
            market.fine[:] = fines
        market.fine[:] = 0

    def refund(self, is_enough: Callable[[], bool]) -> None:
        """Let lists take back what they overpaid: fade the prices out, but allow no new miss.

        `is_enough` is asked after each sweep that moves something.
        """
        market = self.market
        prices, stiffness = market.price.copy(), market.stiffness.copy()
        # With misses, an endless fine would turn their rounding errors into gains.
        market.fine[:] = self._overriding_fine() * (1 if self._shortfall().any() else 1e15)
        market.stiffness[:] = 1e-12 * self._spread / self._weight
        is_done = False
        for share in (0.9, 0.6, 0):
            market.price[:] = share * prices
            for _ in range(_MOST_REFUNDING_SWEEPS):
                if is_done or self.lists.sweep(market, redraw=False) == 0:
                    break
                is_done = is_enough()
        market.price[:], market.stiffness[:], market.fine[:] = prices, stiffness, 0
