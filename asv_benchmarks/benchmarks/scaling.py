"""Each solver's CPU time for one query, along the axes of the scaling study."""

from .common import by_profile
from .generated import AXES, BASE, Solver, generate

QUICK_AXES = {
    "m": [100, 1000, 10_000, 100_000],
    "n": [8, 16, 32, 64],
    "p": [4, 16, 64, 256],
    "q": [4, 16, 64, 256],
}
DISJOINT = ["greedy", "flow"]
OVERLAPPING = ["item_search", "auto", "dp", "approx", *by_profile([], ["milp"])]  # it is slow


def _scaling(size, meaning, solvers):
    class Scaling:
        params = [by_profile(QUICK_AXES, AXES)[size], solvers]
        param_names = [size, "solver"]

        def setup(self, value, solver):
            instance = generate(solver, **BASE | {size: value})
            self.solver = Solver(solver, instance, time_limit=1)
            self.solver.first_query()

        def track_query(self, value, solver):
            return self.solver.measure().seconds

        track_query.unit = "seconds"
        track_query.pretty_name = f"scaling: one query, by {meaning}"

    Scaling.__name__ = Scaling.__qualname__ = f"In{size.upper()}"
    return Scaling


InM = _scaling("m", "items", DISJOINT + OVERLAPPING)
InN = _scaling("n", "positions", DISJOINT + OVERLAPPING)
InP = _scaling("p", "groups", DISJOINT + OVERLAPPING)
InQ = _scaling("q", "types", OVERLAPPING)
