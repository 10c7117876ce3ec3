"""The paper's problem, on arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._engine.dense import QueryView
from ._engine.matrices import rank_matrix
from ._engine.milp.process import Highs
from ._engine.plan import Options
from ._engine.workspace import Workspace
from ._errors import UndecidedError
from ._kernels.arrays import Array, Bools, Floats, Int32s
from ._kernels.boundary import LOWER, UNBOUNDED, UPPER
from ._limits import MEMORY_BUDGET, MILP_CELLS, VALUE_CELLS
from ._model.arrays import split_mask
from ._model.catalogue import Catalogue
from ._model.labels import BARE_ATTRIBUTE, from_memberships
from ._model.metrics import Valuation
from ._model.queries import single_query
from ._model.rulebook import Rulebook
from ._model.rules import count_table, table_rule
from ._ranker import Method, Policy
from ._results import FractionalRanking, Ranking


def _unmasked(name: str, given: ArrayLike) -> Array:
    cells, mask = split_mask(given)
    if np.any(mask):
        raise ValueError(f"{name} has masked cells; fill them, as every cell is read")
    return np.asarray(cells)


def _read_values(matrix: Array) -> Floats:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError("values must be a 2-D array of real numbers, items by positions")
    VALUE_CELLS.check(matrix.size)
    matrix = matrix[:, : len(matrix)].astype(np.float64, order="C")
    if not np.isfinite(matrix).all():
        item, position = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"values[{item}, {position}] is {matrix[item, position]}, not finite")
    return matrix


def _read_membership(membership: ArrayLike) -> Bools:
    member = _unmasked("membership", membership)
    if member.ndim != 2 or (member.dtype != bool and not np.isin(member, (0, 1)).all()):
        raise ValueError("membership must be a 2-D boolean array, items by groups")
    return member.astype(bool, copy=False)


def _read_table(side: int, table: ArrayLike, shape: tuple[int, int]) -> Int32s:
    counts = count_table(side, table, 2)
    if counts.shape != shape:
        name = "lower" if side == LOWER else "upper"
        raise ValueError(f"{name} has shape {counts.shape}, but (positions, groups) is {shape}")
    return counts


def _read_rulebook(shape: tuple[int, ...], membership: Any, lower: Any, upper: Any) -> Rulebook:
    """Column g of the membership becomes the label g of the attribute "group"."""
    m, n = shape
    member = _read_membership(membership)
    p = member.shape[1]
    if len(member) != m:
        raise ValueError(f"values has {m} rows, but membership has {len(member)}")
    given = {LOWER: lower, UPPER: upper}
    tables = {
        side: _read_table(side, table, (n, p)) for side, table in given.items() if table is not None
    }
    rules = []
    if tables:
        for group in range(p):
            of_group = {side: table[:, group] for side, table in tables.items()}
            rules.append(table_rule(BARE_ATTRIBUTE, group, of_group))
    column = from_memberships(list(range(p)), m, *np.nonzero(member))
    return Rulebook(Catalogue._of(m, {BARE_ATTRIBUTE: column}), rules, n)


def solve(
    values: ArrayLike,
    membership: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    method: Method = "auto",
    on_infeasible: Policy = "raise",
    time_limit: float | None = 10,
    memory_limit: float = MEMORY_BUDGET,
    gap: float = 0,
) -> Ranking:
    """Maximise the sum of values[item, position] under bounds on every prefix.

    The answer is exact for any values; monotone Monge ones get the fast solvers. Results and
    errors call column g of `membership` the label g of the attribute "group".

    Args:
        values: W, shape (m, n), rows in any order.
        membership: Boolean, shape (m, p).
        lower, upper: Shape (n, p), row k - 1 bounding the top k. `upper` may hold inf.
        method: "auto", "greedy", "flow", "dp", "approx" or "milp".
        on_infeasible: "raise", "relax", "shorten", "defer" or "skip".
        time_limit: Seconds for a search, or None for no limit.
        memory_limit: Bytes for a search.
        gap: A search may stop, FEASIBLE, once bound - value is this share of |value|.

    Returns:
        The ranking, whose `order` holds rows of `values`.

    Raises:
        InfeasibleError: No ranking keeps the bounds, and `on_infeasible` is "raise".
        UndecidedError: Time ran out with neither a ranking nor a proof that there is none.
        ValueError: The shapes disagree, a value is not finite, or `method` does not apply.

    >>> ff.solve([[6, 3], [4, 2], [2, 1]], [[True], [True], [False]], upper=[[1], [1]]).order
    array([0, 2])
    """
    values = _unmasked("values", values)
    matrix = _read_values(values)
    options = Options.read(values.shape[1], method, on_infeasible, time_limit, memory_limit, gap)
    rulebook = _read_rulebook(values.shape, membership, lower, upper)
    return rank_matrix(matrix, values.dtype, rulebook, options)


def solve_lp(
    values: ArrayLike,
    membership: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> FractionalRanking:
    """The linear relaxation of `solve`: an item may be split between positions.

    Args:
        values, membership, lower, upper: As in `solve`.

    Returns:
        The optimum, whose `placement` has shape (m, n).

    Raises:
        InfeasibleError: Not even a split ranking keeps the bounds.
        ValueError: The shapes disagree, or a value is not finite.

    >>> ff.solve_lp([[6, 3], [4, 2], [2, 1]], [[True], [True], [False]], upper=[[1], [1]]).value
    7.0
    """
    from ._engine.milp.solve import solve_relaxation

    values = _unmasked("values", values)
    MILP_CELLS.check(values.size)
    matrix = _read_values(values)
    placement = np.zeros(values.shape)
    rulebook = _read_rulebook(values.shape, membership, lower, upper)
    m, n = matrix.shape
    if matrix.size == 0:
        return FractionalRanking(0.0, placement)
    batch = single_query(np.zeros(m), items=None, pinned=None, size=m, n=None)
    view = QueryView(batch, 0, rulebook.types, rulebook.bounds(n), n)
    instance = view.instance(Valuation(None, None, matrix).metric(n), view.free, by_type=False)
    with Highs(np.inf, MEMORY_BUDGET * 4, Workspace()) as highs:
        is_infeasible, shares = solve_relaxation(instance, highs)
    if is_infeasible:  # so no whole ranking exists either, and solve says why
        solve(np.zeros(values.shape), membership, lower, upper, time_limit=None)
    if shares is None:
        raise UndecidedError(0)
    placement[:, :n] = shares
    return FractionalRanking(float((matrix * placement[:, :n]).sum()), placement)


def is_abundant(membership: ArrayLike, upper: ArrayLike) -> bool:
    """The paper's condition (4), under which method="approx" always fills the ranking.

    Args:
        membership, upper: As in `solve`.

    Returns:
        Whether, for every k, at least n items have all their groups among those whose cap rises
        at k. A cap of inf counts as rising.

    Raises:
        ValueError: The shapes disagree, or a cap is no count.

    >>> ff.is_abundant([[True], [False], [False]], [[1], [1]])
    True
    """
    member = _read_membership(membership)
    caps = _read_table(UPPER, upper, (len(np.atleast_1d(upper)), member.shape[1]))
    stalls = (np.diff(caps, axis=0, prepend=0) < 1) & (caps < UNBOUNDED)
    return all(
        np.count_nonzero(~member[:, stalled].any(axis=1)) >= len(caps)
        for stalled in np.unique(stalls, axis=0)
    )
