"""Fast, provably optimal ranking under fairness and diversity rules.

>>> import fastfair as ff
>>> sellers = {"seller": ["a", "a", "b", "c"]}
>>> ff.rank([9, 8, 7, 1], sellers, ff.at_most("seller", count=1), n=2).order
array([0, 2])

Call `help` on any of these:

    One list, many lists, a table:  rank, Ranker, rank_frame
    Rules on counts:                at_least, at_most, proportional, fa_ir, bounds
    Budgets and variety:            total, distinct
    Rules in a file:                read_rules
    Fairness across many lists:     exposure, Pacer
    Items that arrive as you serve: Catalogue
    A panel drawn by lot:           lottery
    Checking any ranking:           audit

The names in `__all__` are the public surface; every module with an underscore is private.
"""

import importlib as _importlib
import typing as _typing

from . import _startup as _startup  # before anything slow
from ._errors import InfeasibleError, SkippedQueriesWarning, UndecidedError
from ._exposure import exposure
from ._frames import rank_frame
from ._model.catalogue import Catalogue
from ._model.rules import Rule, at_least, at_most, bounds, fa_ir, proportional
from ._model.sum_rules import distinct, total
from ._ranker import Ranker, rank
from ._results import Exposure, FractionalRanking, Ranking, Rankings, Stats, Status, Violation

if _typing.TYPE_CHECKING:
    from . import instances
    from ._audit.many_lists import Audit, Audits, audit
    from ._lottery import Lottery, lottery
    from ._matrix import is_abundant, solve, solve_lp
    from ._pacer import Pacer
    from ._precompile import precompile
    from ._read_rules import read_rules

__version__ = "0.3.0"

__all__ = [
    "Audit",
    "Audits",
    "Catalogue",
    "Exposure",
    "FractionalRanking",
    "InfeasibleError",
    "Lottery",
    "Pacer",
    "Ranker",
    "Ranking",
    "Rankings",
    "Rule",
    "SkippedQueriesWarning",
    "Stats",
    "Status",
    "UndecidedError",
    "Violation",
    "at_least",
    "at_most",
    "audit",
    "bounds",
    "distinct",
    "exposure",
    "fa_ir",
    "instances",
    "is_abundant",
    "lottery",
    "precompile",
    "proportional",
    "rank",
    "rank_frame",
    "read_rules",
    "solve",
    "solve_lp",
    "total",
]

# What serving does not need is imported on first use.
_LATER = {
    "._pacer": ("Pacer",),
    "._lottery": ("Lottery", "lottery"),
    "._precompile": ("precompile",),
    "._read_rules": ("read_rules",),
    "._audit.many_lists": ("Audit", "Audits", "audit"),
    "._matrix": ("is_abundant", "solve", "solve_lp"),
}


def _publish(name: str, value: _typing.Any) -> None:
    """Pickles and tracebacks then name the public path, which no reorganisation changes."""
    value.__module__ = __name__
    globals()[name] = value


def _load(name: str) -> object:
    if name == "instances":
        return _importlib.import_module(".instances", __name__)
    for module, names in _LATER.items():
        if name in names:
            for each in names:
                _publish(each, getattr(_importlib.import_module(module, __name__), each))
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not _typing.TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _load

for _name in globals().keys() & __all__:
    _publish(_name, globals()[_name])
