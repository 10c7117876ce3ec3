"""A state of the DP, held exactly in as many words as it takes.

It is each type's count, and what open spans must remember: for a window, which of the last
positions hold its group, a bit each; for a span with an origin, its count so far.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Arena, Floats, Int64s
from ..problem.constraints import Columns, can_bind, columns_of
from ..problem.values import Problem, worth
from ..runtime.budget import overdrawn
from ..runtime.intrinsics import bit_length, count_bits, integer, lowest_bit, take
from ..runtime.jit import inline, kernel
from .lagrangian import Prices, future_of, span_charge

_BITS = 62  # of a word, so that no shift reaches the sign
_WORD, _SHIFT, _SIZE, _LAST = range(4)


class Encoding(NamedTuple):
    """Where a key holds each thing. The windows' bits lie end to end, newest first, in words of
    their own, so that one shift ages them all."""

    types: Int64s  # (types, 4): the word, shift and size of its count
    spans: Int64s  # (columns, 4): the same, and the last prefix that needs it
    first_window: int  # word
    words: int


class Parent(NamedTuple):
    """A state, decoded."""

    used: Int64s  # by type
    step: Floats  # by type: what its next item would add to the futures; -inf if it has none
    held: Int64s  # by column: its count in the span that ends at the next prefix
    key: Int64s  # of the next state, before an item is added


@inline
def _place_count(field: Int64s, most: int, bit: int) -> int:
    """Give a count a field within one word, from a bit on. Returns the next free bit."""
    size = max(bit_length(most), 1)
    if bit % _BITS + size > _BITS:
        bit += _BITS - bit % _BITS
    field[_WORD], field[_SHIFT], field[_SIZE] = bit // _BITS, bit % _BITS, size
    return bit + size


@kernel
def new_encoding(problem: Problem, columns: Columns, arena: Arena) -> Encoding:
    """It may not fit: check `overdrawn(arena)`."""
    n, q, p = len(problem.weight), len(problem.start) - 1, problem.lower.shape[1]
    types, spans = take(arena, (q, 4), np.int64), take(arena, (p, 4), np.int64)
    if overdrawn(arena):
        return Encoding(types, spans, 0, 0)
    bit = 0
    for kind in range(q):
        bit = _place_count(types[kind], problem.start[kind + 1] - problem.start[kind], bit)
    for column in range(columns.everyone + 1, p):
        last = n
        while last > 0 and not can_bind(problem, columns, column, last):
            last -= 1
        spans[column, _LAST] = last
        if columns.window[column] == 0:
            bit = _place_count(spans[column], n, bit)
    first_window = -(-bit // _BITS)
    bit = first_window * _BITS
    for column in range(columns.everyone + 1, p):
        if columns.window[column]:
            spans[column, _WORD], spans[column, _SHIFT] = bit // _BITS, bit % _BITS
            spans[column, _SIZE] = min(columns.window[column], n + 1) - 1
            bit += spans[column, _SIZE]
    return Encoding(types, spans, first_window, -(-bit // _BITS))


@inline
def count_in(key: Int64s, field: Int64s) -> int:
    return integer(key[field[_WORD]] >> field[_SHIFT]) & ((1 << integer(field[_SIZE])) - 1)


@kernel
def _futures_at_edge(
    problem: Problem, prices: Prices, prefix: int, kind: int, used: int
) -> tuple[float, float]:
    item, stay = problem.start[kind] + used, future_of(problem, prices, prefix, kind, used)
    if item == problem.start[kind + 1]:
        return stay, -np.inf
    return stay, future_of(problem, prices, prefix, kind, used + 1) + worth(
        problem, item, prefix - 1
    )


@inline
def read_counts(
    problem: Problem, prices: Prices, encoding: Encoding, key: Int64s, prefix: int, parent: Parent
) -> tuple[float, float]:
    """Decode the types' counts of a state just before `prefix`.

    Returns its futures if no item is added, and its distance from the guide.
    """
    total, strayed = 0.0, 0.0
    future, low = prices.future[prefix], prices.low[min(prefix, len(prices.low) - 1)]
    for kind in range(len(parent.used)):
        used = parent.used[kind] = count_in(key, encoding.types[kind])
        item, cell = problem.start[kind] + used, prices.band[kind] + used - low[kind]
        if prices.band[kind] <= cell < prices.band[kind + 1] - 1:
            stay, step = future[cell], future[cell + 1] + worth(problem, item, prefix - 1)
        elif cell == prices.band[kind + 1] - 1 and item == problem.start[kind + 1]:
            stay, step = future[cell], -np.inf
        else:
            stay, step = _futures_at_edge(problem, prices, prefix, kind, used)
        parent.step[kind] = step - stay
        total, strayed = total + stay, strayed + abs(used - prices.guide[prefix, kind])
    for word in range(len(key)):
        parent.key[word] = key[word]
    return total, strayed


@inline
def read_spans(
    columns: Columns, prices: Prices, encoding: Encoding, prefix: int, parent: Parent
) -> float:
    """Decode what a state remembers, and age that by one position. Returns what it owes."""
    key, owed = parent.key, 0.0
    for column in range(columns.everyone + 1, len(parent.held)):
        field = encoding.spans[column]
        if columns.window[column] == 0:
            parent.held[column] = count_in(key, field)
            owed += parent.held[column] * prices.later[prefix + 1, column]
            if prefix >= field[_LAST]:
                key[field[_WORD]] -= parent.held[column] << field[_SHIFT]
            continue
        word, shift, age, parent.held[column] = field[_WORD], field[_SHIFT], 0, 0
        while age < field[_SIZE]:  # a word at a time
            size = min(field[_SIZE] - age, _BITS - shift)
            bits = key[word] >> shift & (1 << size) - 1
            parent.held[column] += count_bits(bits)
            if age + size == field[_SIZE]:
                key[word] &= ~(1 << shift + size - 1)
            while bits:
                position = prefix - 2 - age - lowest_bit(bits)
                owed += span_charge(columns, prices.later, column, position, prefix + 1)
                bits &= bits - 1
            word, shift, age = word + 1, 0, age + size
    carry = 0
    for word in range(encoding.first_window, encoding.words):
        key[word], carry = (key[word] << 1 | carry) & ((1 << _BITS) - 1), key[word] >> (_BITS - 1)
    return owed


@inline
def write_child(
    columns: Columns, encoding: Encoding, parent: Parent, kind: int, prefix: int, key: Int64s
) -> None:
    """The key after an item of this type, or after a pin if the type is -1."""
    for word in range(len(key)):
        key[word] = parent.key[word]
    if kind >= 0:
        key[encoding.types[kind, _WORD]] += 1 << encoding.types[kind, _SHIFT]
        for column in columns_of(columns.spans, kind):
            field = encoding.spans[column]
            if field[_SIZE] and columns.origin[column] < prefix < field[_LAST]:
                key[field[_WORD]] += 1 << field[_SHIFT]
