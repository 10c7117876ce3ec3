"""Limits on a kernel's memory and time."""

from ..boundary import STOP, WORK, Array
from .intrinsics import read_shared
from .jit import inline


@inline
def overdrawn(arena: Array) -> bool:
    return arena[0] >= len(arena)


@inline
def clear(values: Array, indices: Array) -> None:
    """Put back the zeros of scratch from the zeroed arena, at a cost in step with its use."""
    for index in indices:
        values[index] = 0


@inline
def stopped(control: Array) -> bool:
    return read_shared(control, STOP) != 0


@inline
def spend(control: Array, steps: int) -> bool:
    """Charge for work, and say whether to go on. Steps, unlike seconds, repeat exactly."""
    control[WORK] -= steps
    return control[WORK] >= 0 and not stopped(control)
