"""A list's own rules, in the form in which the exposure kernels check a move against them."""

import numpy as np

from .._kernels.arrays import Bools
from .._kernels.boundary import Bounds, Types
from .._kernels.exposure.lists import ListRules
from .._kernels.problem.bounds import QueryBounds
from .._kernels.verify import Tally
from .._model.census import Census


def list_rules(
    types: Types, bounds: Bounds, applies: Bools, census: Census | None = None
) -> ListRules:
    """`census` is needed where a bound depends on the query. Then this serves that one alone."""
    groups = len(bounds.row)
    query_bounds = QueryBounds(
        row=bounds.row,
        tables=bounds.tables,
        share=bounds.share,
        span=bounds.span,
        target=bounds.target,
        floored=bounds.floored,
        fractions=np.empty((0, 0, 2), np.int64),
        group_size=np.empty(0, np.int32),
        candidates=1,
    )
    if census is not None:
        group_size = np.zeros(groups, np.int32)
        group_size[census.groups] = census.sizes
        query_bounds = query_bounds._replace(
            floored=census.ruled_groups(bounds).astype(np.int32),
            group_size=group_size,
            candidates=census.candidates,
        )
        if len(census.targets):
            query_bounds = query_bounds._replace(fractions=census.targets[None].copy())
    tally = Tally(
        placed=np.zeros(groups, np.int32),
        is_broken=np.zeros(groups, np.int8),
        broken=np.zeros(groups, np.int32),
    )
    return ListRules(types=types, bounds=query_bounds, applies=applies, tally=tally)
