"""A state of the DP, held exactly in as many words as it takes.

It is each type's count, and what open spans must remember: for a window, which of the last
positions hold its group, a bit each; for a span with an origin, its count so far.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int32s, Int64s
from ..problem.constraints import Constraints, can_bind
from ..problem.query import groups_of
from ..problem.values import Problem, size_of, value_at
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import bit_length, count_bits, integer, lowest_bit, take
from ..runtime.jit import inline, kernel
from .lagrangian import Lagrangian, span_charge, value_to_go
from .lookahead import Families

_BITS = 62  # of a word, so that no shift reaches the sign
_WORD_MASK = (1 << _BITS) - 1
_WORD, _SHIFT, _SIZE, _LAST = range(4)  # the columns of a field in an `Encoding`
ITEM, TYPE = range(2)  # the columns of `Model.by_score`
PIN = -1  # in place of a type, at a pinned position


class Encoding(NamedTuple):
    """Where a key holds each thing. The windows' bits lie end to end, newest first, in words of
    their own, so that one shift ages them all."""

    types: Int64s  # (types, 4): the word, shift and size of its count
    spans: Int64s  # (rows, 4): the same, and the last prefix that needs it
    first_window: int  # word
    words: int


class Model(NamedTuple):
    """All that a sweep reads."""

    problem: Problem
    constraints: Constraints
    duals: Lagrangian
    families: Families
    encoding: Encoding
    by_score: Int32s  # (shortlist, 2): each entry's ITEM and TYPE
    horizon: int  # past this prefix no bound can bind, and the rest is a sort


class Parent(NamedTuple):
    """A state, decoded."""

    used: Int64s  # by type
    step: Floats  # by type: what its next item would add to the values to go; -inf if it has none
    held: Int64s  # by row: its count in the span that ends at the next prefix
    key: Int64s  # of the next state, before an item is added
    relief: Floats  # by row: the violation that one more item would undo
    owed: Floats  # by type: what an item placed next will owe


@inline
def new_parent(model: Model, arena: Arena) -> Parent:
    q = len(model.problem.start) - 1
    p = model.problem.lower.shape[1]
    return Parent(
        used=take(arena, q, np.int64),
        step=take(arena, q, np.float64),
        held=take(arena, p, np.int64),
        key=take(arena, model.encoding.words, np.int64),
        relief=take(arena, p, np.float64),
        owed=take(arena, q, np.float64),
    )


@inline
def _words_for(bits: int) -> int:
    return (bits + _BITS - 1) // _BITS


@inline
def _place_count(field: Int64s, most: int, bit: int) -> int:
    """Give a count a field within one word, from a bit on. Returns the next free bit."""
    size = max(bit_length(most), 1)
    if bit % _BITS + size > _BITS:
        bit += _BITS - bit % _BITS
    field[_WORD] = bit // _BITS
    field[_SHIFT] = bit % _BITS
    field[_SIZE] = size
    return bit + size


@kernel
def new_encoding(problem: Problem, constraints: Constraints, arena: Arena) -> Encoding:
    """Lay out a key. The result may not fit: check `overdrawn(arena)`."""
    n = len(problem.weight)
    q = len(problem.start) - 1
    p = problem.lower.shape[1]
    types = take(arena, (q, 4), np.int64)
    spans = take(arena, (p, 4), np.int64)
    if overdrawn(arena):
        return Encoding(types=types, spans=spans, first_window=0, words=0)

    # The counts come first.
    bit = 0
    for type_ in range(q):
        bit = _place_count(types[type_], size_of(problem, type_), bit)
    for row in range(constraints.cardinality + 1, p):
        last = n
        while last > 0 and not can_bind(problem, constraints, row, last):
            last -= 1
        spans[row, _LAST] = last
        if constraints.window[row] == 0:
            bit = _place_count(spans[row], n, bit)

    # Each window remembers one position fewer than its length.
    first_window = _words_for(bit)
    bit = first_window * _BITS
    for row in range(constraints.cardinality + 1, p):
        if constraints.window[row]:
            spans[row, _WORD] = bit // _BITS
            spans[row, _SHIFT] = bit % _BITS
            spans[row, _SIZE] = min(constraints.window[row], n + 1) - 1
            bit += spans[row, _SIZE]
    return Encoding(types=types, spans=spans, first_window=first_window, words=_words_for(bit))


@inline
def count_in(key: Int64s, field: Int64s) -> int:
    mask = (1 << integer(field[_SIZE])) - 1
    return integer(key[field[_WORD]] >> field[_SHIFT]) & mask


@kernel
def _to_go_at_edge(
    problem: Problem, duals: Lagrangian, prefix: int, type_: int, used: int
) -> tuple[float, float]:
    """A type's value to go without its next item, and with it. Either may lie outside its band."""
    item = problem.start[type_] + used
    stay = value_to_go(problem, duals, prefix, type_, used)
    if item == problem.start[type_ + 1]:
        return stay, -np.inf
    after = value_to_go(problem, duals, prefix, type_, used + 1)
    return stay, after + value_at(problem, item, prefix - 1)


@inline
def read_counts(model: Model, key: Int64s, prefix: int, parent: Parent) -> tuple[float, float]:
    """Decode the types' counts of a state just before `prefix`.

    Returns its values to go if no item is added, and its distance from the LP's counts.
    """
    problem = model.problem
    duals = model.duals
    encoding = model.encoding
    total = 0.0
    distance = 0.0
    to_go = duals.to_go[prefix]
    low = duals.low[min(prefix, len(duals.low) - 1)]
    for type_ in range(len(parent.used)):
        used = count_in(key, encoding.types[type_])
        parent.used[type_] = used
        item = problem.start[type_] + used
        cell = duals.band[type_] + used - low[type_]
        last_cell = duals.band[type_ + 1] - 1
        if duals.band[type_] <= cell < last_cell:
            stay = to_go[cell]
            step = to_go[cell + 1] + value_at(problem, item, prefix - 1)
        elif cell == last_cell and item == problem.start[type_ + 1]:  # the type has no item left
            stay = to_go[cell]
            step = -np.inf
        else:
            stay, step = _to_go_at_edge(problem, duals, prefix, type_, used)
        parent.step[type_] = step - stay
        total += stay
        distance += abs(used - duals.lp_count[prefix, type_])

    for word in range(len(key)):
        parent.key[word] = key[word]
    return total, distance


@inline
def _read_window(model: Model, prefix: int, row: int, parent: Parent, owed: float) -> float:
    """Count a window's items, and forget its oldest position. Adds what they owe to `owed`."""
    field = model.encoding.spans[row]
    key = parent.key
    word = field[_WORD]
    shift = field[_SHIFT]
    age = 0  # of the next bit to read; the newest position has age 0
    parent.held[row] = 0
    while age < field[_SIZE]:  # a word at a time
        size = min(field[_SIZE] - age, _BITS - shift)
        bits = (key[word] >> shift) & ((1 << size) - 1)
        parent.held[row] += count_bits(bits)
        if age + size == field[_SIZE]:
            oldest = 1 << (shift + size - 1)
            key[word] &= ~oldest
        while bits:
            position = prefix - 2 - age - lowest_bit(bits)
            owed += span_charge(model.constraints, model.duals.later, row, position, prefix + 1)
            bits &= bits - 1
        word += 1
        shift = 0
        age += size
    return owed


@inline
def read_spans(model: Model, prefix: int, parent: Parent) -> float:
    """Decode what a state remembers, and age that by one position. Returns what it owes."""
    constraints = model.constraints
    encoding = model.encoding
    key = parent.key
    owed = 0.0
    for row in range(constraints.cardinality + 1, len(parent.held)):
        if constraints.window[row]:
            owed = _read_window(model, prefix, row, parent, owed)
        else:
            field = encoding.spans[row]
            parent.held[row] = count_in(key, field)
            owed += parent.held[row] * model.duals.later[prefix + 1, row]
            if prefix >= field[_LAST]:  # forget the count, so that more states merge
                key[field[_WORD]] -= parent.held[row] << field[_SHIFT]

    # Shift all the windows' bits by one.
    carry = 0
    for word in range(encoding.first_window, encoding.words):
        top_bit = key[word] >> (_BITS - 1)
        key[word] = ((key[word] << 1) | carry) & _WORD_MASK
        carry = top_bit
    return owed


@inline
def write_child(model: Model, parent: Parent, type_: int, prefix: int, key: Int64s) -> None:
    """Write the key that follows the parent's, after an item of this type or a PIN."""
    constraints = model.constraints
    encoding = model.encoding
    for word in range(len(key)):
        key[word] = parent.key[word]
    if type_ >= 0:
        key[encoding.types[type_, _WORD]] += 1 << encoding.types[type_, _SHIFT]
        for row in groups_of(constraints.spans, type_):
            field = encoding.spans[row]
            if field[_SIZE] and constraints.origin[row] < prefix < field[_LAST]:
                key[field[_WORD]] += 1 << field[_SHIFT]
