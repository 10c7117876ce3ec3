"""The method of multipliers: between sweeps, move each group's price, rho and penalty.

Prices are measured in *spreads*: how far the scores of a list and its candidates typically range.
A group's *pull* is how far its total is from where its price would stand still, in weights.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._kernels.arrays import Floats
from .._kernels.exposure.lagrangian import GroupTerms
from .._kernels.exposure.tolerances import BOUND_TOLERANCE, LEAST_MOVE, SLIGHT
from .._kernels.tolerances import OUTLYING
from .candidate_lists import CandidateLists
from .ledger import Ledger, Quotas
from .passes import Passes

_LEARNING_SWEEPS = 20
_LEAST_LEARNING_SWEEPS = 5
_MOST_SETTLING_SWEEPS = 400
_MOST_FADING_SWEEPS = 5
_REDRAW_EVERY = 10  # sweeps
_HASTY_REDRAWS = 4  # in haste, so many first sweeps all redraw their candidates
_PATIENCE = 40  # sweeps in which no miss shrinks

FIRST_STEP = 0.2  # one position more moves its group's price by so many spreads
_STIFFEST = 2.0  # the step is at most this, over the number of positions that the bound asks for
_BOOST = 8  # the step of a price that keeps going one way grows by this factor in each round
_SAMPLED_ROUNDS = 4
_NEAR = 2.0  # spreads; prices that need go no further are learned from the candidate lists
_NEGLIGIBLE_STEP = 1e-12  # with this, lists answer to the prices alone
_OVERRIDING = 1e3  # a penalty of so many times the spread and the prices outweighs them
_ENDLESS = 1e15  # a penalty of so many times something makes it a rounding error

_COOLING = 0.6  # in annealing, rho falls by this factor in each sweep
_MOST_ANNEALING_SWEEPS = 18
# Annealing ends when a price moves by less than so many allowed gaps. The bound was found to be off
# by about a seventh of that move.
_COLDEST = 4.5


class Multipliers:
    """The lists, and the terms that they answer to.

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
        positive = weights[weights > 0]
        self._mean_weight = float(positive.mean())
        self._is_flat = positive.max() == positive.min()

        part = weights.sum() / passes.weights.sum()
        floor = aim.floor * part
        cap = aim.cap * part
        self._is_capped = cap < np.inf
        cap = np.minimum(cap, floor + 2 * weights.sum())  # the kernels need it finite
        self._aim = Quotas(floor, cap)
        # How many positions each group's bound asks for.
        self._positions = np.maximum(np.where(floor > 0, floor, cap) / self._mean_weight, 1)

        p = ledger.p
        drift = LEAST_MOVE * self._mean_weight  # by rounding, so a total need not return to 0
        self.terms = GroupTerms(
            total=ledger.totals(self.lists.rows, weights),
            slope=np.zeros(p),
            offer=np.zeros(p + 1),
            ask=np.zeros(p + 1),
            floor=floor * (1 - BOUND_TOLERANCE / 4),
            cap=cap * (1 + BOUND_TOLERANCE / 4) + drift,
            price=np.zeros(p),
            rho=np.full(p, 1e-300),
            penalty=np.zeros(p),
            least_weight=float(positive.min()),
            are_disjoint=not ledger.overlapping,
        )
        self._spread = self.lists.spread(self.terms)
        self.lists.least_gain = LEAST_MOVE * self._spread * self._mean_weight
        self._stiffest = _STIFFEST
        self._first_redraws: tuple[int, ...] = (0, 2, 12)  # prices move most at first
        self._boost = np.ones(p)  # raises a group's rho while its price has far to go

    @property
    def has_far_to_go(self) -> bool:
        return bool(self._boost.max() > 1)

    def _set_step(self, step: float | Floats) -> None:
        """Set rho so that one position more moves a group's price by so many spreads."""
        self.terms.rho[:] = step * self._spread / self._mean_weight

    def start_from(self, sample: "Multipliers") -> None:
        """Move every list to a sample's prices. A large rho would overshoot on the way."""
        for _ in range(_SAMPLED_ROUNDS):
            sample.learn(FIRST_STEP, may_boost=True, enough=0)
            if not sample.has_far_to_go:
                break
        self.terms.price[:] = sample.terms.price
        self._set_step(_NEGLIGIBLE_STEP)
        self.lists.sweep(self.terms, redraw=True)
        # Prices draw scores together; and near the answer, a smaller rho gets there sooner.
        self._spread = max(self.lists.spread(self.terms), self._spread / 8)
        self._stiffest = _STIFFEST / 2
        self._first_redraws = (1, 12)

    def _move_prices(self, share: float = 0.5) -> Floats:
        """Go part way to the terms' slopes. Returns the pull on each price."""
        terms = self.terms
        floor, cap = self._aim
        pull_to_zero = -terms.price / terms.rho
        pull = pull_to_zero.clip(floor - terms.total, cap - terms.total)
        terms.price[:] += share * terms.rho * pull
        return pull

    def reach(self) -> float:
        """How many spreads prices must go, or 0 if that is not far.

        It is judged by what lists lose if each in turn just keeps the bounds. Masks that this
        forces in do not count.
        """
        before = self.lists.scores
        self.terms.penalty[:] = _OVERRIDING * self._overriding_penalty()
        self.lists.sweep(self.terms, redraw=True)
        self.terms.penalty[:] = 0
        lost = (before - self.lists.scores) / self._spread
        lost = lost[(lost > 0) & (lost < OUTLYING)]
        if len(lost) == 0:
            return 0.0
        reach = float(np.quantile(lost, 0.9))
        return reach if reach > _NEAR else 0.0

    def anneal(self, reach: float, gap: float) -> Floats:
        """Learn prices that have far to go, as an auction scales its increment. Returns the pull.

        Where users are alike, all want the same candidates, so every sweep reads all the scores.
        """
        terms = self.terms
        lists = self.lists
        move = reach * self._spread
        for _ in range(_MOST_ANNEALING_SWEEPS):
            terms.rho[:] = move / np.sqrt(self._positions) / self._mean_weight
            lists.sweep(terms, redraw=True)
            pull = self._move_prices(share=0.8)
            mean_score = np.average(lists.scores, weights=lists.weights)
            if move < _COLDEST * gap * abs(mean_score):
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
        self._set_step(self._boost * np.minimum(step, self._stiffest / self._positions))
        redraws = self._first_redraws if enough else range(0, _LEARNING_SWEEPS, _REDRAW_EVERY)
        noticeable = self._mean_weight * np.maximum(self._positions / 100, 0.25)
        half = _LEARNING_SWEEPS // 2
        prices = np.zeros(len(terms.price))
        mean_pull = np.zeros(len(terms.price))
        net_pulls = np.zeros(len(terms.price))  # sweeps that pulled up, less those that pulled down
        for sweeps in range(1, _LEARNING_SWEEPS + 1):
            self.lists.sweep(terms, redraw=sweeps - 1 in redraws)
            pull = self._move_prices()
            net_pulls += np.sign(pull) * (np.abs(pull) > noticeable)
            if sweeps >= _LEAST_LEARNING_SWEEPS and (terms.rho * pull) @ pull < enough:
                prices = terms.price
                mean_pull = pull
                break
            if sweeps > half:  # whole positions keep prices swinging, and their mean is truer
                prices += terms.price / half
                mean_pull += pull / half
        terms.price[:] = np.where(self._is_capped, prices, np.maximum(prices, 0))

        pulled_one_way = np.abs(net_pulls) == sweeps
        still_pulls = np.abs(pull) > 0.8 * np.abs(mean_pull)
        is_stuck = pulled_one_way & still_pulls & may_boost
        self._boost = np.where(is_stuck, self._boost * _BOOST, np.maximum(self._boost / _BOOST, 1))
        return mean_pull

    def _shortfall(self) -> Floats:
        terms = self.terms
        return terms.total.clip(terms.floor, terms.cap) - terms.total

    def _affordable_penalty(self, room: float) -> float:
        """One at which mending today's misses, in whichever lists come first, loses `room`."""
        misses = np.abs(self._shortfall())
        return room / float(misses.sum() + np.count_nonzero(misses) * self._mean_weight)

    def _overriding_penalty(self) -> float:
        return _OVERRIDING * (self._spread + float(np.abs(self.terms.price).max()))

    def _while_missing(self, patience: int, is_hasty: bool = False) -> Iterator[tuple[bool, int]]:
        """For each sweep to make: whether to redraw, and for how many no miss has shrunk."""
        least = np.inf
        stalled = 0
        for number in range(1, _MOST_SETTLING_SWEEPS):
            missed = np.abs(self._shortfall()).sum()
            if missed < least * (1 - SLIGHT):
                least = missed
                stalled = 0
            else:
                stalled += 1
            if missed == 0 or stalled > patience:
                return
            redraw = number % _REDRAW_EVERY == 0 or (is_hasty and number <= _HASTY_REDRAWS)
            yield redraw, stalled

    def bid(self, room: float) -> None:
        """Where positions weigh the same, prices can land on the bounds, as in an auction."""
        if not self._is_flat:
            return
        for redraw, _ in self._while_missing(4 * _PATIENCE):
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
            raised = (1 + growth) * terms.penalty + terms.rho * self._mean_weight / 2
            raised = raised.clip(self._affordable_penalty(room), _ENDLESS * self._spread)
            penalties = np.where(self._shortfall(), raised, terms.penalty)
            terms.penalty[:] = penalties
            if stalled == _PATIENCE // 2:
                # A last miss can wander long from group to group, so for one sweep forbid them all.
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
        penalty = self._overriding_penalty()
        # With misses, an endless penalty would turn their rounding errors into gains.
        if not self._shortfall().any():
            penalty *= _ENDLESS
        terms.penalty[:] = penalty
        self._set_step(_NEGLIGIBLE_STEP)
        self._fade(prices, is_enough)
        terms.price[:] = prices
        terms.rho[:] = rho
        terms.penalty[:] = 0

    def _fade(self, prices: Floats, is_enough: Callable[[], bool]) -> None:
        for share in (0.9, 0.6, 0):
            self.terms.price[:] = share * prices
            for _ in range(_MOST_FADING_SWEEPS):
                if self.lists.sweep(self.terms, redraw=False) == 0:
                    break
                if is_enough():
                    return
