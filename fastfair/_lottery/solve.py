"""From a pool to its panels: find the most even chances, and then panels that give them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.arrays import Bools, Floats, Int64s
from .._kernels.runtime.jit import clock
from . import mending, whole_panels
from .leximin import ROUNDING, Region, Unsolved, least_cap, leximin, raise_level
from .pool import VolunteerPool, scrambled
from .seating import Due, Leeway, deal, repair, stir

# How many valid panels are listed in full: at once, and once the swaps have failed.
_FEW_PANELS = 500
_MANY_PANELS = 10_000
# A mended lottery is evened again over the panels that it has met, if types x panels is this few.
_FEW_CELLS = 100_000
# Swaps give up after this many idle steps for each pair of types, within these limits.
_PATIENCE_PER_PAIR = 20
_LEAST_PATIENCE = 3000
_MOST_PATIENCE = 400_000
# The shares of the time limit by which each kind of work must end, so that the next has its turn.
_PROGRAMS_END = 0.4
_SWAPS_END = 0.6
_LOOSENING_END = 0.75
_REPAIRS_END = 0.9
_MENDING_END = 0.95
# The last ways to any valid panel get this long, however little time is left.
_GRACE_SECONDS = 0.5


class NoPanel(Exception):
    """The quotas clash."""


class CapTooLow(Exception):
    """Someone's chance must be at least `needed`; or with None, no panels were found within it."""

    def __init__(self, needed: float | None) -> None:
        self.needed = needed


class Drawn(NamedTuple):
    """As in `Lottery`, by person."""

    panels: Int64s
    bound: float
    cannot_sit: Bools
    is_leximin: bool
    timed_out: bool


class LotterySearch:
    """The search for one lottery. `most_seats` is `max_chance` in whole panels."""

    def __init__(
        self,
        pool: VolunteerPool,
        count: int,
        max_chance: float,
        most_seats: int,
        seconds: float,
        tell: Callable[[str], None],
    ) -> None:
        self._pool = pool
        self._count = count
        self._max_chance = max_chance
        self._most_seats = most_seats
        self._seconds = seconds
        self._tell = tell
        self._started = clock()
        self._timed_out = False
        types = len(pool.sizes)
        self._patience = min(max(_PATIENCE_PER_PAIR * types**2, _LEAST_PATIENCE), _MOST_PATIENCE)
        self._region = Region.of_quotas(pool)
        self._listed: Int64s | None = None  # every valid panel of types, if they are few
        self._witnesses = np.empty((0, pool.n), np.int64)  # valid panels of types, met on the way
        self._is_barred = np.zeros(types, bool)  # proved to be on no valid panel

    def _by(self, share: float) -> float:
        return self._started + share * self._seconds

    def _note_time(self, deadline: float) -> None:
        self._timed_out |= clock() >= deadline

    def run(self) -> Drawn:
        """Start again whenever something new is learnt of the panels that exist: twice at most."""
        pool = self._pool
        self._list_panels(_FEW_PANELS)
        while True:
            chances, is_even = self._even_chances()
            due = Due.of(chances[pool.type_of], self._count)
            self._tell("Filling the panels")
            panels = deal(pool, due.rounded(self._count * pool.n))
            leeway = Leeway(due.low, due.high)
            deadline = self._by(_SWAPS_END)
            panels, violation = self._repair(panels, due, leeway, self._patience, deadline)
            if violation and self._listed is None and self._list_panels(_MANY_PANELS):
                continue
            if violation and self._listed is None:
                panels = self._loosen(panels, due)
            panels = panels[pool.are_valid(panels)]
            # A chance of 0 in the leximin point is one of 0 in every lottery.
            has_no_chance = is_even & (chances <= ROUNDING * pool.weights / pool.weights.max())
            if not self._bars_anyone(panels, has_no_chance, will_mend=violation > 0):
                break
            self._witnesses = np.vstack([self._witnesses, np.sort(pool.type_of[panels])])
        if violation:
            panels = self._mend(panels, chances, due)
        return self._finish(panels, due, is_even, has_no_chance)

    def _list_panels(self, most: int) -> bool:
        listed = self._listed = whole_panels.list_all(self._pool, most)
        if listed is None:
            return False
        if len(listed) == 0:
            raise NoPanel
        self._region = Region.of_panels(self._pool, listed)
        self._is_barred = ~whole_panels.types_on(self._pool, listed)
        self._witnesses = listed
        return True

    def _caps(self) -> Floats:
        return np.where(self._is_barred, 0, self._most_seats / self._count)

    def _even_chances(self) -> tuple[Floats, bool]:
        self._tell("Evening out the chances")
        deadline = self._by(_PROGRAMS_END)
        found = leximin(self._pool, self._region, self._caps(), deadline)
        if found is None:
            needed = least_cap(self._region, ~self._is_barred, deadline)
            raise NoPanel if needed is None else CapTooLow(needed)
        if not found[1]:
            self._note_time(deadline)
        return found

    def _repair(
        self, panels: Int64s, due: Due, leeway: Leeway, patience: int, deadline: float
    ) -> tuple[Int64s, int]:
        panels, violation = repair(self._pool, panels, due, leeway, patience, deadline)
        if violation:
            self._note_time(deadline)
        return panels, violation

    def _loosen(self, panels: Int64s, due: Due) -> Int64s:
        """Go on repairing, and let seats move ever further from those who are due them."""
        self._tell("Mending the panels")
        *narrower, widest = mending.leeways(self._pool, due, self._most_seats)
        deadline = self._by(_LOOSENING_END)
        for leeway in narrower:
            panels, violation = self._repair(panels, due, leeway, self._patience // 4, deadline)
            if not violation:
                return panels
            if clock() >= deadline:
                break
        deadline = max(self._by(_REPAIRS_END), clock() + _GRACE_SECONDS)
        return self._repair(panels, due, widest, self._patience, deadline)[0]

    def _can_sit(self, panels: Int64s) -> Bools:
        """The types that are known to be on a valid panel."""
        known = np.vstack([self._pool.type_of[panels], self._witnesses])
        return whole_panels.types_on(self._pool, known)

    def _bars_anyone(self, panels: Int64s, has_no_chance: Bools, will_mend: bool) -> bool:
        """Seek a panel for everyone who is on none of these, and say whether someone has none."""
        wanted = ~(self._can_sit(panels) | has_no_chance | self._is_barred)
        if not wanted.any():
            return False
        self._tell("Finding who can sit")
        deadline = self._by(_MENDING_END)
        if len(panels) == 0:
            deadline = max(deadline, clock() + _GRACE_SECONDS)
        found, is_barred = whole_panels.find_seats_for(self._pool, wanted, will_mend, deadline)
        self._note_time(deadline)
        self._witnesses = np.vstack([self._witnesses, found])
        self._is_barred |= is_barred
        if (self._is_barred | has_no_chance).all():
            raise NoPanel
        return bool(is_barred.any()) and not self._timed_out

    def _even_among(self, known: Int64s, deadline: float) -> Floats | None:
        """The most even chances that these panels of types can give, if they are few enough."""
        pool = self._pool
        if len(pool.sizes) * len(known) > _FEW_CELLS or self._timed_out:
            return None
        found = leximin(pool, Region.of_panels(pool, known), self._caps(), deadline)
        return None if found is None else found[0]

    def _mend(self, valid: Int64s, chances: Floats, due: Due) -> Int64s:
        """All the panels, from the valid ones so far and from copies of any that are known."""
        pool = self._pool
        deadline = self._by(_MENDING_END)
        if len(valid) == self._count:
            valid = stir(pool, valid, due, deadline)
            self._note_time(deadline)
        panels = np.sort(pool.type_of[valid])
        if len(valid) == self._count and due.is_met(pool.seats(pool.people_for(panels))):
            return pool.people_for(panels)
        known = np.unique(np.vstack([panels, self._witnesses]), axis=0)
        if len(known) == 0:
            raise Unsolved
        in_reach = chances if self._listed is not None else self._even_among(known, deadline)
        count = self._count
        most_seats = self._most_seats
        if in_reach is None:
            by_type = Due.of(chances, count)
            panels = mending.exchange(pool, panels, known, count, by_type, most_seats, deadline)
        else:
            panels = mending.mixture(pool, known, in_reach, count, most_seats, deadline)
        self._note_time(deadline)
        return pool.people_for(panels)

    def _finish(self, panels: Int64s, due: Due, is_even: bool, has_no_chance: Bools) -> Drawn:
        pool = self._pool
        self._tell("Stirring the panels")
        seats = pool.seats(panels)
        panels = stir(pool, panels, Due.of(seats.astype(float), 1), self._by(1))
        self._note_time(self._by(1))
        panels = panels[scrambled(np.arange(len(panels))).argsort()]
        if len(panels) != self._count or not pool.are_valid(panels).all():
            raise RuntimeError("a panel failed its final check, which is a fault in fastfair")
        if seats.max() > self._most_seats:
            raise CapTooLow(None)

        # Whoever may or may not be able to sit is left free, which can only raise the bound.
        weights = pool.weights * (self._can_sit(panels) & ~has_no_chance)
        caps = np.where(self._is_barred, 0, self._max_chance)
        level = raise_level(self._region, weights, np.zeros(len(caps)), caps, self._by(1))
        if level is None:
            raise Unsolved
        at_bound = Due.of(level.bound * weights[pool.type_of], self._count)
        is_leximin = is_even and due.is_met(seats) and bool((seats >= at_bound.high - 1).all())
        cannot_sit = (self._is_barred | has_no_chance)[pool.type_of]
        return Drawn(panels, level.bound, cannot_sit, is_leximin, self._timed_out)
