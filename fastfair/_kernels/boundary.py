"""The arrays that kernels exchange, and the codes that they return.

Positions count from 0 and prefixes from 1: position j is the last of prefix j + 1.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]

# How a query ended. The first seven are the public statuses.
OPTIMAL, FEASIBLE, RELAXED, SHORTENED, INFEASIBLE, APPROXIMATE, UNDECIDED = range(7)
OTHER_LENGTH = 7  # the query needs the tables of another length
BAD_INPUT = 8
FAILED_CHECK = 9  # a solver's answer broke a rule, which is a bug

AUTO, GREEDY, FLOW, DP, APPROX, MILP = range(6)

WEIGHTED, BRADLEY_TERRY, FOOTRULE, RHO, MATRIX = range(5)

# The tables of one row of bounds. The first four go by prefix, the last two by rank in the group.
LOWER, UPPER = 0, 1  # as stated
FLOOR, CAP = 2, 3  # the largest lower bound so far, and the smallest upper bound to come
RELEASE, DEADLINE = 4, 5  # the first and last position that an item may take
TABLES = 6
UNBOUNDED = 2**31 - 1

# The columns of `Bounds.share`: a group's share of the candidates is scaled by LOW / SCALE for
# its floor and by HIGH / SCALE for its cap. SCALE is 0 where no such rule applies.
LOW, HIGH, SCALE = range(3)
WINDOW, ORIGIN, LEVEL = range(3)  # the columns of `Bounds.span`

# The cells of `Scratch.control`.
STOP = 0  # another thread sets it to end the call
FUEL = 1  # steps of search left for this query
DEPTH = 2  # how many of the best candidates recent queries needed, in 1 / DEPTH_UNIT
STATES = 3  # how many states the DP has held
DEPTH_UNIT = 1024


class Types(NamedTuple):
    """Each catalogue item's type, and each type's groups in CSR form.

    With disjoint groups a type is its group's number, and the last type is that of no group.
    """

    of_item: Array
    start: Array
    groups: Array


class Bounds(NamedTuple):
    """What the rules ask of lists of one length. Groups under the same rules share a row."""

    row: Array  # by group, and once more for no group
    tables: Array  # (rows, TABLES, length + 1)
    share: Array  # (rows, 3)
    floored: Array  # the groups that have a floor in `tables`
    by_share: bool  # whether some bound depends on the query's candidates
    span: Array  # (rows, 3)
    target: Array  # by group, its column in `Batch.targets` or -1; empty for none


class QueryBounds(NamedTuple):
    """`Bounds`, with the counts that proportional rules need."""

    row: Array
    tables: Array
    share: Array
    floored: Array
    group_size: Array
    candidates: int


class Metric(NamedTuple):
    kind: int
    weight: Array  # by position, for WEIGHTED
    matrix: Array  # (candidates, positions), for MATRIX


class Batch(NamedTuple):
    """Queries laid end to end."""

    scores: Array
    items: Array  # each score's catalogue row; empty when rows follow from the layout
    offsets: Array  # empty when every query is `width` long
    width: int
    first_row: int  # of a ragged batch without items
    pinned: Array  # (2, pins): catalogue rows, and their index among the candidates or -1


class Query(NamedTuple):
    """The candidates that compete for the positions from `first` to `end`."""

    scores: Array  # -inf for padding and pins
    items: Array
    types: Array  # by item, or by candidate when `items` is empty
    pinned: Array  # catalogue rows
    first: int
    end: int


class Task(NamedTuple):
    """What one call should do."""

    queries: Array  # which of the batch's queries to rank
    ends: Array  # for each of them, how many positions to fill; empty for all
    n: int
    method: int
    relax: bool
    fuel: int


class Outcome(NamedTuple):
    """One row per query of the batch."""

    order: Array
    figures: Array  # columns VALUE, BOUND, UNCONSTRAINED
    codes: Array  # columns STATUS, METHOD, LENGTH


VALUE, BOUND, UNCONSTRAINED = range(3)
STATUS, METHOD, LENGTH = range(3)


class Pool(NamedTuple):
    """The best candidates in falling order (row 0), and room to sort them (row 1)."""

    score: Array
    candidate: Array
    masked: Array  # the scores still worth reading


class Scratch(NamedTuple):
    """One thread's working memory, reused from query to query."""

    live: Array  # (2, width): scores without padding, then without pins too
    seen: Array  # a bit per catalogue row, zero between queries
    by_type: Array  # rows TYPE_SIZE..., zero between queries
    by_group: Array  # rows GROUP_SIZE..., zero between queries
    lists: Array  # rows MET_TYPES...
    by_candidate: Array  # rows INDEX...
    by_position: Array  # rows CHOSEN...
    slots: Array  # for the greedies
    control: Array


TYPE_SIZE, STATE, LOCAL = range(3)
GROUP_SIZE, COUNT, COLUMN = range(3)
MET_TYPES, MET_GROUPS, FLOORED, TOUCHED = range(4)
# The shortlist, best first: each entry's candidate, type, and rank in its type. PLACE is each
# candidate's place by score.
INDEX, KIND, RANK, PLACE = range(4)
CHOSEN, PLAIN = range(2)


class Problem(NamedTuple):
    """The paper's problem on a query's shortlist, past its pins. Items lie by type, best first."""

    start: Array  # of each type's items
    entry: Array  # where each item stands on the shortlist
    gain: Array  # by item
    weight: Array  # by position
    kind: int
    matrix: Array
    lower: Array  # (positions + 1, groups)
    upper: Array


class Members(NamedTuple):
    """Each type's groups in a `Problem`, in CSR form. The last group holds every item: its bounds
    say that prefix k has k items."""

    start: Array
    groups: Array


class Prices(NamedTuple):
    """Lagrange multipliers, and the bound that they give on what a state can still earn."""

    multiplier: Array  # (positions + 1, groups)
    future: Array  # (positions + 1, items + types): by prefix, then type and count; or zeros
    constant: Array  # by prefix
    guide: Array  # (positions + 1, types): the counts of the relaxation that gave the multipliers
