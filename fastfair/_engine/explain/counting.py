"""Clashes between bounds that counting alone can show, put in the user's words."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Bools, Int64s
from ..._kernels.boundary import LOWER, UPPER
from ..._model.clauses import span_name, span_starts
from ..._model.item_types import groups_of
from ..._wording import counted, joined, shorten_list
from .situation import Bound, SideTally, Situation

_MOST_NAMED = 6


class Clash(NamedTuple):
    reason: str
    bounds: Iterable[Bound]  # to be read once. There may be many, and a bisection needs none.


def listing(words: Callable[[int], str], indices: Int64s, separator: str = ", ") -> str:
    """The first few in words, and how many more there are."""
    named = [words(index) for index in indices[:_MOST_NAMED].tolist()]
    return shorten_list(named + [""] * (len(indices) - len(named)), _MOST_NAMED, separator)


def _first_true(flags: Bools) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _does(verb: str, first: int, last: int) -> str:
    """A span as the subject of a verb: "the top 3 needs", "positions 2 to 3 need"."""
    return f"{span_name(first, last)} {verb}{'' if 1 < first < last else 's'}"


class _Count:
    """The four ways in which counting can show a clash on one span.

    A label may be several groups. The one with the strictest bound then stands for it.
    """

    def __init__(self, situation: Situation, floors: SideTally, caps: SideTally) -> None:
        self.situation = situation
        self.floors = floors
        self.caps = caps
        self.first = floors.first
        self.last = situation.prefix
        self.width = self.last - self.first + 1
        self.available = situation.available
        rulebook = situation.rulebook
        groups = situation.groups
        self.attribute_of = rulebook.attribute_of[groups]
        label = situation.labels
        firsts = np.flatnonzero(np.diff(np.sort(label), prepend=-1))
        # By label, in the same order: the group with the largest floor, and with the least cap.
        self.floored = np.lexsort((situation.windows, -floors.implied, label))[firsts]
        self.capped = np.lexsort((situation.windows, caps.implied, label))[firsts]

    def _amount(self, side: int, index: int) -> str:
        """A count with its group, and the bound that it follows from if that is another."""
        situation = self.situation
        tally = self.floors if side == LOWER else self.caps
        bound = tally.bound(side, index)
        amount = tally.implied[index]
        same_start = situation.first_of(index, bound.last) == self.first
        spans = situation.chain_of(tally, index)
        if same_start and bound.count == amount and not (situation.windows[index] or spans):
            return f"{amount} with {situation.name(index)}"
        among = f"of its {self.available[index]} items, " if side == UPPER else ""
        if spans:
            links = spans.links
            within = span_name(links[0].origin + 1, links[-1].last)
            cause = f"{sum(link.amount for link in links)} in {len(links)} spans of {within}"
        else:
            cause = f"{bound.count} in {situation.where(bound)}"
        limit = "most" if side == UPPER else "least"
        return f"{amount} with {situation.name(index)} ({among}at {limit} {cause})"

    def _behind(self, side: int, indices: Iterable[int]) -> Iterator[Bound]:
        return self.situation.bounds_behind(
            self.floors if side == LOWER else self.caps, side, indices
        )

    def _by_attribute(self, indices: Int64s) -> Iterator[tuple[str, Int64s]]:
        """Split these groups by attribute, leaving out any attribute whose labels share items."""
        rulebook = self.situation.rulebook
        for number, attribute in enumerate(rulebook.attributes):
            if rulebook.catalogue.columns[attribute].items is None:
                yield joined(attribute), indices[self.attribute_of[indices] == number]

    def too_few_items(self) -> Clash | None:
        needs = self.floors.implied
        index = _first_true(needs > np.minimum(self.available, self.width))
        if index is None:
            return None
        if self.available[index] < needs[index]:
            fact = f"this query has {self.available[index]}"
        else:
            subject = "there are" if 1 < self.first < self.last else "it has"
            fact = f"{subject} only {counted(self.width, 'position')}"
        floor = f"{_does('need', self.first, self.last)} {self._amount(LOWER, index)}"
        return Clash(f"{floor}, but {fact}", self._behind(LOWER, [index]))

    def _says(self, verb: str, bound: Bound) -> str:
        if self.situation.windows[bound.index]:
            where = self.situation.where(bound)
            return f"{where} {verb}{'s' if where == 'any position' else ''}"
        return _does(verb, self.situation.first_of(bound.index, bound.last), bound.last)

    def floor_above_cap(self) -> Clash | None:
        clashes = self.floors.implied[self.floored] > self.caps.implied[self.capped]
        label = _first_true(clashes)
        if label is None:
            return None
        floored = int(self.floored[label])
        capped = int(self.capped[label])
        situation = self.situation
        if situation.chain_of(self.floors, floored) or situation.chain_of(self.caps, capped):
            return Clash(
                f"{_does('need', self.first, self.last)} {self._amount(LOWER, floored)}, "
                f"but allows at most {self._amount(UPPER, capped)}",
                chain(self._behind(LOWER, [floored]), self._behind(UPPER, [capped])),
            )
        floor = self.floors.bound(LOWER, floored)
        cap = self.caps.bound(UPPER, capped)
        return Clash(
            f"{self._says('need', floor)} {floor.count} with {self.situation.name(floor.index)}"
            f", but {self._says('allow', cap)} at most {cap.count}",
            [floor, cap],
        )

    def floors_past_span(self) -> Clash | None:
        needs = self.floors.implied
        for _, groups in self._by_attribute(self.floored):
            if needs[groups].sum() > self.width:
                # Name only the largest floors, as many as it takes to overfill the span.
                by_need = groups[np.argsort(-needs[groups], kind="stable")]
                fitting = np.searchsorted(needs[by_need].cumsum(), self.width, "right")
                named = by_need[: fitting + 1]
                amounts = listing(lambda index: self._amount(LOWER, index), named)
                return Clash(
                    f"{_does('need', self.first, self.last)} {amounts}: "
                    f"{needs[named].sum()} items in all",
                    self._behind(LOWER, named),
                )
        return None

    def caps_below_span(self) -> Clash | None:
        allows = self.caps.implied
        for attribute, groups in self._by_attribute(self.capped):
            binding = groups[allows[groups] < self.available[groups]]
            others = self.situation.census.candidates - self.available[binding].sum()
            room = allows[binding].sum() + others
            if room < self.width:
                amounts = listing(lambda index: self._amount(UPPER, index), binding)
                return Clash(
                    f"{_does('allow', self.first, self.last)} at most {amounts}, and this query "
                    f"has {counted(others, 'other item')}, so the caps on {attribute} leave room "
                    f"for {room}",
                    self._behind(UPPER, binding),
                )
        return None


def _pins_break_a_bound(situation: Situation) -> Clash | None:
    """Of the spans that end at the prefix, one whose pins pass its cap or crowd out its floor."""
    types = situation.rulebook.types
    groups = situation.groups
    last = situation.prefix
    held = np.flatnonzero(situation.pinned >= 0)
    if len(held) == 0:
        return None
    starts = span_starts(situation.windows, situation.origins, last)
    pin, group = groups_of(types, types.of_item[situation.pinned[held]])
    owner = np.searchsorted(groups, group)
    inside = held[pin] >= starts[owner]
    counts = np.bincount(owner[inside], minlength=len(groups))
    taken = len(held) - np.searchsorted(held, starts)
    lower, upper = situation.stated
    free = last - starts - taken
    crowded = (counts + free < lower) & (lower <= last - starts)
    if (index := _first_true(crowded)) is not None:
        bound = Bound(LOWER, index, last, int(lower[index]))
        verb = "need"
        detail = f" and leave {counted(free[index], 'position')} free" if free[index] else ""
    elif (index := _first_true(counts > upper)) is not None:
        bound = Bound(UPPER, index, last, int(upper[index]))
        verb = "allow"
        rows = situation.pinned[held[pin[inside & (owner == index)]]]
        detail = f" ({'row' if len(rows) == 1 else 'rows'} {listing(str, rows)})"
    else:
        return None
    return Clash(
        f"{_does(verb, starts[index] + 1, last)} {bound.count} with {situation.name(index)}, "
        f"but the pinned items put {counts[index]} there{detail}",
        [bound],
    )


def _clashes(situation: Situation) -> Iterator[Clash | None]:
    yield _pins_break_a_bound(situation)
    for floors, caps in situation.tallies():
        count = _Count(situation, floors, caps)
        yield count.too_few_items()
        yield count.floor_above_cap()
        yield count.floors_past_span()
        yield count.caps_below_span()


def counted_clash(situation: Situation) -> Clash | None:
    return next(filter(None, _clashes(situation)), None)


def first_failure(
    situation: Situation, is_refuted: Callable[[Situation], bool] | None = None, passes: int = 0
) -> Situation:
    """Bisect for the first prefix that fails: by counting alone, or by proofs too.

    The top `passes` is known to hold.
    """
    fails = situation.prefix
    # Counting has most often found the first already, which one proof then shows.
    middle = fails - 1 if is_refuted else (passes + fails) // 2
    while fails - passes > 1:
        shorter = situation.cut(middle)
        if counted_clash(shorter) or (is_refuted and is_refuted(shorter)):
            fails = middle
        else:
            passes = middle
        middle = (passes + fails) // 2
    return situation.cut(fails)


def has_counted_clash(situation: Situation) -> bool:
    """Whether counting alone shows a clash, on the whole list or on an early prefix."""
    return bool(counted_clash(situation) or counted_clash(first_failure(situation)))


def first_counted_end(situation: Situation, passes: int) -> int | None:
    """An early end past `passes` that counting alone rules out for a shortened list, if any."""
    shortest = first_failure(replace(situation, is_shortened=True), passes=passes)
    return shortest.prefix if counted_clash(shortest) else None
