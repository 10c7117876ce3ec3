"""What crosses between Python and the kernels: arrays, and codes.

Positions count from 0 and prefixes from 1: position j is the last of prefix j + 1.
"""

from typing import Any, NamedTuple

from .arrays import Arena, Float32s, Floats, Int32s, Int64s
from .arrays import Array as Array  # the layers above name it from here
from .runtime.jit import inline

# How a query ended. The first seven are the public statuses.
OPTIMAL, FEASIBLE, RELAXED, SHORTENED, INFEASIBLE, APPROXIMATE, UNDECIDED = range(7)
OTHER_LENGTH = 7  # the query needs the tables of another length
BAD_INPUT = 8
FAILED_CHECK = 9  # a solver's answer broke a rule, which is a bug
NO_ROOM = 10  # of a whole call: the first word of each arena says how many it needs
TOO_LARGE = 11  # the flow's network would pass its limit

# The methods that a caller may name. All but AUTO are solvers too, as are the codes after them.
# `_results.SOLVERS` has their names.
AUTO, GREEDY, FLOW, DP, APPROX, MILP = range(6)
SORT, FLOOR_GREEDY, TWO_TYPES, BAND, BRANCH, GRAPH, EXCHANGE = range(6, 13)
LOCAL_SEARCH, COUNTING, SET_MILP, ASSIGNMENT, ITEM_SEARCH = range(13, 18)


@inline
def has_ranking(status: int) -> bool:
    """Whether a kernel that ended a query so has written a list."""
    return status in (OPTIMAL, FEASIBLE, RELAXED)


@inline
def runs_in_kernel(method: int) -> bool:
    return method not in (APPROX, MILP)


class Types(NamedTuple):
    """Each catalogue item's type, and each type's groups in CSR form.

    With disjoint groups a type is its group's number, and the last type is that of no group.
    """

    of_item: Array  # int32, like the other two
    start: Array
    groups: Array


class Members(NamedTuple):
    """The groups of each type of one query's problem, in CSR form."""

    start: Int64s
    groups: Int64s


class Bounds(NamedTuple):
    """What the rules ask of lists of one length. Groups under the same rules share a row.

    A row bounds a count in the span that ends at each prefix k. It begins after position
    k - WINDOW if the row has a window, and else after ORIGIN, which is 0 for a plain prefix.
    """

    row: Int32s  # by group, and once more for no group
    tables: Int32s  # (rows, TABLES, length + 1)
    share: Int64s  # (rows, 3 or more)
    span: Int64s  # (rows, 3)
    target: Int32s  # by group: its column in `Batch.targets`, or -1; empty if none has one
    floored: Int32s  # the groups that have a floor in `tables`, or a target
    by_share: bool  # whether some bound depends on the query


# The tables of one row. The first four go by prefix, the last two by rank in the group.
LOWER, UPPER = 0, 1  # as stated
FLOOR, CAP = 2, 3  # the largest lower bound so far, and the smallest upper bound to come
RELEASE, DEADLINE = 4, 5  # the first and last position that an item may take
TABLES = 6
UNBOUNDED = 2**31 - 1

# The columns of `Bounds.share`: a group's share of the candidates, or its target, is scaled by
# LOW / SCALE for its floor and by HIGH / SCALE for its cap. SCALE is 0 where no such rule applies.
# If such a rule bounds only some prefixes, the columns from TOPS list those, padded with 0.
LOW, HIGH, SCALE, TOPS = range(4)
# The columns of `Bounds.span`. LEVEL is the rank of the row's priority, from 0 for the lowest.
WINDOW, ORIGIN, LEVEL = range(3)


class Metric(NamedTuple):
    kind: int
    weight: Floats  # by position, for WEIGHTED
    matrix: Floats  # (candidates, positions), for MATRIX


WEIGHTED, BRADLEY_TERRY, FOOTRULE, RHO, MATRIX = range(5)


class Scores(NamedTuple):
    """Scores in either dtype, so that a solver compiles once for both. One of the two is empty."""

    single: Float32s
    double: Floats


class Batch(NamedTuple):
    """Queries laid end to end."""

    scores: Any  # an array, which the kernels get as `Scores`
    items: Int64s  # each score's catalogue row; empty when rows follow from the layout
    offsets: Int64s  # empty when every query is `width` long
    width: int
    first_row: int  # of a ragged batch without items
    pinned: Int64s  # (queries, k): catalogue rows, or -1 for a free position; (0, 0) for none
    targets: Int64s  # (queries, t, 2): numerators, and denominators that are 0 for no target


class Task(NamedTuple):
    """What one call should do."""

    queries: Int64s  # which of the batch's queries to rank
    ends: Int64s  # for each of them, how many positions to fill; empty for all
    n: int
    method: int
    relax: bool
    gap: float  # the share of the value that a search may leave unproven
    work_limit: int  # steps of search for each query
    words: int  # of the arena that a solver may take


class Memory(NamedTuple):
    """One thread's working memory. Kernels carve their scratch from the two arenas."""

    arena: Arena
    zeroed: Arena  # all zeros between queries
    control: Int64s


# The cells of `Memory.control`.
STOP = 0  # another thread sets it to end the call
WORK = 1  # steps of search left for this query
DEPTH = 2  # how deep recent queries read their candidates, which sizes the next one's pool
STATES = 3  # how many states the DP has held for this query
RESERVE = 4  # further steps, which the DP gets only while it is closing in on a proof
GRANTED = 5  # all the steps that it has been given so far, if there is a reserve
CONTROL_CELLS = 6


class Outcome(NamedTuple):
    """One row per query of the batch."""

    order: Array  # int64
    figures: Array  # float64, with columns VALUE, BOUND, UNCONSTRAINED
    codes: Array  # int64, with columns STATUS, SOLVER, LENGTH, STATES


VALUE, BOUND, UNCONSTRAINED = range(3)
STATUS, SOLVER, LENGTH = range(3)  # LENGTH is that of a full list, whatever was filled
