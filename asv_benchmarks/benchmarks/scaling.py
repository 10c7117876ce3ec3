"""Each solver's time as one of m, n, p and q grows."""

from .common import by_profile
from .generated import SOLVERS, bind, generate


def _scaling(size, values, solvers, **fixed):
    class Scaling:
        params, param_names = [solvers, values], ["solver", size]

        def setup(self, solver, value):
            sizes = {"m": 1000, "n": 20, "p": 6, "q": 12} | fixed | {size: value}
            self.ranker, self.scores = bind(generate(solver, **sizes), solver)
            self.ranker.rank(self.scores)

        def time_rank(self, solver, value):
            self.ranker.rank(self.scores)

    Scaling.__name__ = Scaling.__qualname__ = f"In{size.upper()}"
    return Scaling


# Each run of the MILP starts a process, so the quick profile has it in one series only.
MILP = by_profile([], ["milp"])
OTHERS = [solver for solver in SOLVERS if solver != "milp"]
InM = _scaling("m", by_profile([1000, 10_000], [1000, 10_000, 100_000]), OTHERS + MILP)
InN = _scaling("n", by_profile([10, 20], [10, 30, 100, 300]), list(SOLVERS))
InP = _scaling("p", by_profile([6, 12], [6, 12, 24, 48]), OTHERS + MILP, q=21)
InQ = _scaling("q", by_profile([8, 32], [8, 16, 32, 64]), ["dp", "approx", *MILP], p=12)
