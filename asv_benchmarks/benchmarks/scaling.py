"""Each solver's time for a batch, along the axes of the scaling study."""

from .common import by_profile
from .generated import AXES, BASE, Solver, batch_of, generate

QUERIES = {"greedy": 50, "flow": 50, "dp": 4, "approx": 1, "milp": 1}


def _scaling(size, solvers):
    class Scaling:
        params = [solvers, by_profile([AXES[size][0], AXES[size][-2]], AXES[size])]
        param_names = ["solver", size]

        def setup(self, solver, value):
            instance = generate(solver, **BASE | {size: value})
            self.solver = Solver(solver, instance, time_limit=1)
            self.batch = batch_of(self.solver.scores, QUERIES[solver])

        def time_batch(self, solver, value):
            self.solver.share_proved(self.batch)

    Scaling.__name__ = Scaling.__qualname__ = f"In{size.upper()}"
    return Scaling


OVERLAPPING = ["dp", "approx", *by_profile([], ["milp"])]  # each MILP starts a process
InM = _scaling("m", ["greedy", "flow", *OVERLAPPING])
InN = _scaling("n", ["greedy", "flow", *OVERLAPPING])
InP = _scaling("p", ["greedy", "flow", *OVERLAPPING])
InQ = _scaling("q", OVERLAPPING)
