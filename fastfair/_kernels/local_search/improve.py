"""Raise a list's value by ejection chains: a swap that gains, and repairs that cost less."""

import numpy as np

from ..boundary import WORK
from ..runtime.budget import spend
from ..runtime.intrinsics import integer
from ..runtime.jit import inline, kernel
from .conflicts import find_conflict
from .moves import (
    BROKEN,
    LOGGED,
    ONLY_PRICE,
    LocalSearch,
    can_swap,
    draw,
    gain_from,
    log_uniform,
    sort_spares,
    swap,
    swap_and_log,
    undo,
)
from .repair import best_repair

_MOST_REPAIRS = 4  # that may follow one swap for value
_TRIES_PER_POSITION = 150  # without a gain, after which improving stops
_STALLED_SHARE = 0.1  # of all that chains have gained; a spell that gains no more is the last
_KEPT_SHARE = 1e-9  # a chain must keep this much of its first gain, which is more than its rounding


@inline
def _draw_swap(search: LocalSearch) -> tuple[int, int]:
    """A position, and a later position or a spare. The caller must check them with `can_swap`."""
    n = len(search.is_free)
    spares = len(search.item) - n
    bits = draw(search)
    other_bits = draw(search)
    favours_top = bits & 1 != 0  # one time in two
    takes_spare = bits & 6 == 0  # one time in four
    one_bits = bits >> 3

    one = log_uniform(one_bits, n) if favours_top else one_bits % n
    if takes_spare and spares > 0:
        return one, n + log_uniform(other_bits, spares)
    return one, one + 1 + log_uniform(other_bits, n - one)


@inline
def _try_chain(search: LocalSearch, one: int, other: int, gain: float, most_repairs: int) -> float:
    """Make a swap that gains value, and spend less than that gain on repairs.

    Returns the gain that is left. If the list breaks more than it did, undo it all and return 0.
    """
    if most_repairs == 0 and swap(search, one, other, ONLY_PRICE) > 0:
        return 0.0
    least_gain = _KEPT_SHARE * gain
    excess = swap_and_log(search, one, other)  # what the chain has added to the true cost

    near = one
    for _ in range(most_repairs):
        if excess <= 0:
            break
        latest_broken = integer(search.broken[max(search.counters[BROKEN] - 1, 0)])
        conflict = find_conflict(search.groups, latest_broken, near)
        # The repair leaves `one` alone, or else it would simply undo the swap.
        first, second, change = best_repair(search, conflict, 0, gain - least_gain, one)
        if change > 0:
            break
        gain += gain_from(search, first, second)
        excess += swap_and_log(search, first, second)
        near = min(first, second)

    if excess > 0:
        undo(search)
    search.counters[LOGGED] = 0
    return gain if excess <= 0 else 0.0


@kernel
def improve(search: LocalSearch, spell: int) -> None:
    """Raise the value without breaking more: first by single swaps, and then by chains.

    The chains stop early once a `spell` of steps has gained next to nothing.
    """
    n = len(search.is_free)
    control = search.groups.control
    for most_repairs in (0, _MOST_REPAIRS):
        sort_spares(search)
        patience = (n + 20) * _TRIES_PER_POSITION
        if most_repairs == 0:
            patience //= 8

        tries = 0  # since the last gain
        gained = 0.0
        gained_before_spell = 0.0
        spell_end = control[WORK] - spell
        while tries < patience and spend(control, 20):
            if most_repairs and control[WORK] < spell_end:
                if gained - gained_before_spell <= _STALLED_SHARE * gained:
                    break
                gained_before_spell = gained
                spell_end -= spell

            tries += 1
            one, other = _draw_swap(search)
            if not can_swap(search, one, other):
                continue
            gain = gain_from(search, one, other)
            if 0 < gain < np.inf:
                gain = _try_chain(search, one, other, gain, most_repairs)
                gained += gain
                if gain > 0:
                    tries = 0
