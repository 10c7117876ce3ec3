"""Fast, provably optimal ranking under fairness and diversity rules.

The names in `__all__` are the public surface; every module with an underscore is private.
"""

from . import instances
from ._errors import InfeasibleError, SkippedQueriesWarning
from ._frames import rank_frame
from ._model.rules import Rule, at_least, at_most, bounds, fa_ir, proportional
from ._ranker import Ranker, rank
from ._report.audit import Audit
from ._report.audits import Audits, audit
from ._results import FractionalRanking, Ranking, Rankings, Status, Violation
from ._solve import is_abundant, solve, solve_lp

__version__ = "0.1.0"

__all__ = [
    "Audit",
    "Audits",
    "FractionalRanking",
    "InfeasibleError",
    "Ranker",
    "Ranking",
    "Rankings",
    "Rule",
    "SkippedQueriesWarning",
    "Status",
    "Violation",
    "at_least",
    "at_most",
    "audit",
    "bounds",
    "fa_ir",
    "instances",
    "is_abundant",
    "proportional",
    "rank",
    "rank_frame",
    "solve",
    "solve_lp",
]

# Pickles and tracebacks then name the public path, which no reorganisation changes.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
