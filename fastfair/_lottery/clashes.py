"""Why there is no lottery: the quotas clash, or `max_chance` cannot hold."""

import contextlib
import math
import re
from fractions import Fraction

import numpy as np

from .._engine.plan import Plan
from .._engine.run import rank_one
from .._errors import InfeasibleError, UndecidedError, reworded
from .._model.messages import Message, Option
from .._model.queries import single_query
from .._model.rules import Rule
from .._ranker import read_options
from .._wording import counted, shorten_list
from .leximin import ROUNDING
from .terms import LotteryTerms

_SECONDS_TO_EXPLAIN = 5


def _no_panel(terms: LotteryTerms, reason: str, rules: tuple[Rule, ...]) -> InfeasibleError:
    involved = f" Rules involved: {shorten_list(map(repr, rules))}." if rules else ""
    problem = f"no panel keeps the rules: {reason}.{involved}"
    message = Message(problem, " Loosen them, or change ", Option("n"), ".")
    return reworded(InfeasibleError(0, terms.n, rules, reason), message)


def _about_a_panel(reason: str, n: int) -> str:
    """A query's reason, in the words of a lottery."""
    for of_a_list, of_a_panel in (
        (rf"the top {n}\b", "the panel"),
        ("this query's items", "rows"),
        ("this query", "the pool"),
        ("pinned (items|ones)", "kept rows"),
        (r"(?<= there) \(rows? [^)]*\)", ""),
    ):
        reason = re.sub(of_a_list, of_a_panel, reason)
    return reason


def explain_quotas(terms: LotteryTerms) -> InfeasibleError:
    """The error for quotas that are known to clash. Ranking under them finds a small clash."""
    rulebook = terms.rulebook
    scores = np.where(terms.weights > 0, 0.0, -np.inf)
    scores[terms.kept] = 0
    people = np.count_nonzero(scores == 0)
    if people < terms.n:
        reason = f"it has {counted(terms.n, 'seat')}, and {people:,} of the rows may be drawn"
        return _no_panel(terms, reason, ())
    if len(terms.kept) > terms.n:
        reason = f"it has {counted(terms.n, 'seat')}, and {len(terms.kept):,} rows are kept"
        return _no_panel(terms, reason, ())
    options = {"metric": np.ones(terms.n), "time_limit": _SECONDS_TO_EXPLAIN}
    plan = Plan(rulebook, *read_options(terms.n, options))
    pinned = terms.kept if len(terms.kept) else None
    try:
        with contextlib.suppress(UndecidedError):
            rank_one(plan, single_query(scores, None, pinned, len(scores), terms.n))
    except InfeasibleError as error:
        return _no_panel(terms, _about_a_panel(error.reason, terms.n), error.rules)
    reason = f"no choice of {counted(terms.n, 'row')} meets all these quotas"
    return _no_panel(terms, reason, tuple(rulebook.rules))


def _crowded_group(terms: LotteryTerms, needed: float) -> str:
    """A count that alone needs that chance, if there is one."""
    rows, low, _, n = terms.open_seats()
    if n >= len(rows) * (needed - ROUNDING):
        return f"{counted(len(rows), 'row')} share {counted(n, 'seat')}"
    sizes = terms.member[rows].sum(axis=0)
    for group in np.flatnonzero((low > 0) & (low >= sizes * (needed - ROUNDING)))[:1]:
        name = terms.rulebook.describe(group)
        return f"{name} has {counted(sizes[group], 'row')} for {counted(low[group], 'seat')}"
    return "the quotas together call on some rows that often"


def explain_cap(terms: LotteryTerms, needed: float) -> InfeasibleError:
    """The error for a `max_chance` that the greatest chance, at least `needed`, must pass."""
    enough = Fraction(math.ceil(needed * terms.panels - ROUNDING * terms.panels), terms.panels)
    reason = f"someone's chance must be at least {needed:.6g}, as {_crowded_group(terms, needed)}"
    if needed <= terms.max_chance + ROUNDING:
        reason += f", and among {counted(terms.panels, 'panel')} that comes to {float(enough):.6g}"
    # Rounded up, so that the figure can be typed in as it stands.
    advised = math.ceil(enough * 10**6) / 10**6
    cap = Option("max_chance", float(terms.max_chance))
    message = Message(cap, f" cannot hold: {reason}. It must be {advised:g} or more.")
    return reworded(InfeasibleError(0, terms.n, (), reason), message)


def undecided_cap(terms: LotteryTerms) -> UndecidedError:
    cap = Option("max_chance", float(terms.max_chance))
    problem = " were found, nor a proof that there are none. Raise it, or loosen the rules."
    return reworded(UndecidedError(0), Message("no panels within ", cap, problem))


def undecided_quotas() -> UndecidedError:
    problem = "no panel was found that keeps the rules, nor a proof that there is none. Raise "
    return reworded(UndecidedError(0), Message(problem, Option("time_limit"), ", or loosen them."))
