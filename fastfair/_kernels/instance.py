"""What the batch's loop hands to a solver."""

from typing import NamedTuple

from .arrays import Int32s
from .boundary import Metric, Task, Types
from .problem.bounds import QueryBounds
from .problem.query import Query
from .select.stream import Stream


class Instance(NamedTuple):
    """One query under its rules.

    A solver returns a status, its own code, and the gap: how much more than the list in `chosen`
    a ranking can be worth. Without a ranking that list may break rules, or the gap may be inf.
    """

    query: Query
    types: Types
    bounds: QueryBounds
    metric: Metric
    task: Task
    stream: Stream
    chosen: Int32s  # by position: the answer, as candidates
