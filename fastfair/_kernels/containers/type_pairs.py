"""The types of a long catalogue under two attributes, from its types under each.

An item's pair of types is the key `left * width + right`. A bitmap marks the keys that occur, and
a key's new type is the number of marks before it. So types come in order, with no sort or hash.
"""

from typing import NamedTuple

from ..arrays import Int32s, Int64s
from ..runtime.intrinsics import count_bits, integer, lowest_bit, view
from ..runtime.jit import entry, inline

KEYS_PER_WORD = 32  # half of a word holds their marks, and the other half counts earlier marks
_MARKS = 2**KEYS_PER_WORD - 1
_SHIFT = 5  # key >> _SHIFT is its word
_PLACE = KEYS_PER_WORD - 1  # key & _PLACE is its bit there


class Side(NamedTuple):
    """Types that items reach through a code. `start` and `groups` are as in `Types`."""

    codes: Int32s  # by item; -1 for none
    type_of: Int32s  # by code + 1
    start: Int32s
    groups: Int32s


@entry(steps=lambda left, right, words, _: 8 * len(left.codes) + 3 * len(words))
def number_pairs(left: Side, right: Side, words: Int64s, of_item: Int32s) -> int:
    """Write each item's type, and return how many types there are. `words` comes zeroed."""
    left = view(left)
    right = view(right)
    words = view(words)
    of_item = view(of_item)
    width = len(right.start) - 1
    for item in range(len(of_item)):
        key = integer(left.type_of[left.codes[item] + 1]) * width
        key += integer(right.type_of[right.codes[item] + 1])
        of_item[item] = key
        words[key >> _SHIFT] |= 1 << (key & _PLACE)

    count = 0
    for index in range(len(words)):
        marks = words[index]
        words[index] |= count << KEYS_PER_WORD
        count += count_bits(marks)

    for item in range(len(of_item)):
        key = integer(of_item[item])
        word = integer(words[key >> _SHIFT])
        earlier_in_word = word & ((1 << (key & _PLACE)) - 1)
        of_item[item] = (word >> KEYS_PER_WORD) + count_bits(earlier_in_word)
    return count


@inline
def _append_groups(side: Side, type_: int, groups: Int32s, end: int) -> int:
    for member in range(side.start[type_], side.start[type_ + 1]):
        groups[end] = side.groups[member]
        end += 1
    return end


@entry(steps=lambda left, right, words, start, _: 12 * len(start) + 2 * len(words))
def list_pair_groups(left: Side, right: Side, words: Int64s, start: Int32s, groups: Int32s) -> int:
    """Write the groups of the types that `number_pairs` found. Returns the most that one has."""
    left = view(left)
    right = view(right)
    words = view(words)
    start = view(start)
    groups = view(groups)
    width = len(right.start) - 1
    left_type = 0
    type_ = 0
    end = 0
    most = 0
    start[0] = 0
    for index in range(len(words)):
        marks = integer(words[index]) & _MARKS
        while marks:
            key = index * KEYS_PER_WORD + lowest_bit(marks)
            marks &= marks - 1
            while key >= (left_type + 1) * width:  # keys rise, so this spares a division
                left_type += 1
            end = _append_groups(left, left_type, groups, end)
            end = _append_groups(right, key - left_type * width, groups, end)
            most = max(most, end - integer(start[type_]))
            type_ += 1
            start[type_] = end
    return most
