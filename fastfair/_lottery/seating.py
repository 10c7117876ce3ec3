"""From chances to panels: round them to seats, deal those out, and swap until the quotas hold."""

from typing import NamedTuple

import numpy as np

from .._kernels import swaps
from .._kernels.arrays import Floats, Int64s
from .._kernels.runtime.jit import clock
from .pool import VolunteerPool, fixed_lots

# Chances are good to about 1e-12, so among a million panels this many seats are rounding.
_SEAT_ROUNDING = 1e-6
_STEPS_PER_CALL = 1000  # between two looks at the clock; a call takes about a millisecond
# A narrow step is cheap, which counts most where it is interpreted. A broad one finds more.
_NARROW = 8
_BROAD = 128
# Stirring tries a swap for every two seats. Under loose quotas that moves most of them, and under
# tight ones the repairs have done so.
_MOST_STIRRING_STEPS = 1_000_000


class Due(NamedTuple):
    """The seats that chances stand for, and the whole numbers on either side."""

    exact: Floats
    low: Int64s
    high: Int64s

    @classmethod
    def of(cls, chances: Floats, panels: int) -> "Due":
        exact = chances * panels
        low = np.floor(exact + _SEAT_ROUNDING).astype(np.int64)
        return cls(exact, low, np.ceil(exact - _SEAT_ROUNDING).astype(np.int64))

    def rounded(self, total: int, salt: int = 0) -> Int64s:
        """Whole numbers with this sum. The nearer one is to its next, the likelier it goes up."""
        lots = fixed_lots(len(self.low), salt)
        claims = np.where(self.high > self.low, self.exact - self.low, -2) - lots
        seats = self.low.copy()
        seats[np.argsort(-claims, kind="stable")[: total - seats.sum()]] += 1
        return seats

    def is_met(self, seats: Int64s | Floats) -> bool:
        """Whether everyone is within one seat of it."""
        return bool((np.abs(seats - self.exact) <= 1 + _SEAT_ROUNDING).all())


class Leeway(NamedTuple):
    """By person, the seats that swaps may leave them with."""

    fewest: Int64s
    most: Int64s


def deal(pool: VolunteerPool, seats: Int64s) -> Int64s:
    """Panels of people, dealt in turn by type, so that each has its share of the largest groups.

    A person's seats are consecutive, and no more than the panels, so no panel holds them twice.
    """
    return pool.by_type.repeat(seats[pool.by_type]).reshape(pool.n, -1).T


def _set_out(pool: VolunteerPool, panels: Int64s, due: Due, leeway: Leeway) -> swaps.Seating:
    seats = pool.seats(panels)
    first_ticket = np.append(0, np.maximum(leeway.most, seats).cumsum())
    people = panels.ravel()
    order = people.argsort(kind="stable")
    unused_before = first_ticket[:-1] - (seats.cumsum() - seats)
    tickets = np.empty(len(people), np.int32)
    tickets[order] = np.arange(len(people)) + unused_before[people[order]]
    panel_of = np.full(first_ticket[-1], swaps.BENCH, np.int32)
    place_of = np.zeros(first_ticket[-1], np.int32)
    panel_of[tickets], place_of[tickets] = np.divmod(np.arange(len(people)), pool.n)

    counts = pool.counts(panels).astype(np.int32).toarray(order="C")
    low = pool.low.astype(np.int32)
    high = pool.high.astype(np.int32)
    violation = np.abs(counts - counts.clip(low, high)).sum(axis=1, dtype=np.int64)
    tally = np.zeros(swaps.TALLIES, np.int64)
    tally[swaps.VIOLATION] = violation.sum()
    tally[swaps.QUEUED] = len(panels)
    return swaps.Seating(
        first_group=pool.member.indptr.astype(np.int64),
        groups=pool.member.indices.astype(np.int32),
        low=low,
        high=high,
        counts=counts,
        violation=violation,
        person_at=panels.astype(np.int32, order="C"),
        ticket_at=tickets.reshape(panels.shape),
        first_ticket=first_ticket,
        panel_of=panel_of,
        place_of=place_of,
        seats=seats,
        fewest=leeway.fewest,
        due_low=due.low,
        due_high=due.high,
        queue=np.arange(len(panels)),
        is_queued=np.ones(len(panels), np.int8),
        changes=np.zeros((2, 2 * np.diff(pool.member.indptr).max() + 1), np.int64),
        tally=tally,
    )


def repair(
    pool: VolunteerPool, panels: Int64s, due: Due, leeway: Leeway, patience: int, deadline: float
) -> tuple[Int64s, int]:
    """Swap until no panel is broken, or `patience` steps have gained next to nothing.

    Returns the panels and their violation.
    """
    seating = _set_out(pool, panels, due, leeway)
    violation = int(seating.tally[swaps.VIOLATION])
    to_beat = violation
    idle_steps = 0
    while violation and idle_steps < patience and clock() < deadline:
        violation = swaps.swap_people(seating, _STEPS_PER_CALL, _BROAD if idle_steps else _NARROW)
        idle_steps += _STEPS_PER_CALL
        if violation < to_beat:
            to_beat = violation - violation // 16
            idle_steps = 0
    return seating.person_at.astype(np.int64), violation


def stir(pool: VolunteerPool, panels: Int64s, due: Due, deadline: float) -> Int64s:
    """Swap among valid panels, so that dealing keeps no two people apart or together.

    Seats move between people only where that takes them no further from their due.
    """
    seats = pool.seats(panels)
    seating = _set_out(pool, panels, due, Leeway(np.minimum(seats, due.low), due.high))
    steps = min(panels.size // 2, _MOST_STIRRING_STEPS)
    for done in range(0, steps, _STEPS_PER_CALL):
        if clock() >= deadline:
            break
        swaps.swap_people(seating, min(steps - done, _STEPS_PER_CALL), _NARROW)
    return seating.person_at.astype(np.int64)
