"""Ranking with the rows of `--keep` held in their lists, as a floor above every other rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._engine.run import FlatRankings
from .._errors import InfeasibleError
from .._exposure.rule import exposure_rules
from .._frames.request import FrameRequest
from .._frames.rows import QueryRows, pick_lists, rank_rows
from .._kernels.boundary import Array
from .._model.catalogue import Catalogue
from .._model.rules import at_least
from .._wording import counted

# The attribute and the label that mark a kept row. An explanation of a clash shows them.
KEPT_ATTRIBUTE = "--keep"
KEPT_LABEL = "yes"


def _count_by_list(is_kept: Array, lengths: Array) -> Array:
    """For lists that are laid end to end."""
    before = np.append(0, is_kept.cumsum())
    ends = lengths.cumsum()
    return before[ends] - before[ends - lengths]


class Keeping(NamedTuple):
    is_kept: Array  # by row
    catalogue: Catalogue  # the job's, with KEPT_ATTRIBUTE too

    def rank(self, scores: Array, queries: QueryRows, request: FrameRequest) -> FlatRankings:
        """A rule has one count, so the queries that keep equally many rows go together."""
        wanted = _count_by_list(queries.by_query(self.is_kept), np.diff(queries.offsets))
        counts = np.unique(wanted).tolist()
        if len(counts) == 1:
            return self._rank_alike(scores, queries, request, counts[0])
        if exposure_rules(request.rules):
            raise ValueError("beside --exposure, --keep must hold as many rows in every query.")
        numbers = [np.flatnonzero(wanted == count) for count in counts]
        parts = [
            self._rank_alike(scores, queries.select(alike), request, count)
            for alike, count in zip(numbers, counts, strict=True)
        ]
        return pick_lists(parts, np.concatenate(numbers).argsort())

    def _rank_alike(
        self, scores: Array, queries: QueryRows, request: FrameRequest, count: int
    ) -> FlatRankings:
        if count == 0:
            return rank_rows(self.catalogue, scores, queries, request)
        priority = max((rule.priority + 1 for rule in request.rules), default=0)
        floor = at_least(KEPT_ATTRIBUTE, KEPT_LABEL, count=count, priority=priority)
        request = replace(request, rules=(*request.rules, floor))
        ranked = rank_rows(self.catalogue, scores, queries, request)
        # A policy may give way on the other rules, but never on this one.
        listed = _count_by_list(self.is_kept[ranked.rows], ranked.lengths)
        short = np.flatnonzero((listed < count) & (ranked.lengths > 0))
        if len(short):
            number = short[0]
            length = int(ranked.lengths[number])
            reason = (
                f"--keep names {counted(count, 'row')}, but the nearest list, of {length:,},"
                f" holds {listed[number]:,} of them"
            )
            raise InfeasibleError(queries.key(number), length, (floor,), reason)
        return ranked
