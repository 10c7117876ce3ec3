"""Drawing a panel by lot, with the most even chances that the quotas allow."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model.catalogue import read_catalogue
from .._model.rules import Rule, as_rules
from .._model.scores import check_same_order
from . import clashes
from .leximin import Unsolved
from .result import Lottery
from .solve import CapTooLow, Drawn, LotterySearch, NoPanel
from .terms import LotteryTerms

__all__ = ["Lottery", "LotteryTerms", "draw_up", "lottery"]


def _search(terms: LotteryTerms, tell: Callable[[str], None]) -> Drawn:
    """The seats that are left to chance, by row."""
    rows, low, high, n = terms.open_seats()
    available = terms.member[rows].sum(axis=0)
    if not 0 <= n <= len(rows) or (low > np.minimum(high, available.clip(max=n))).any():
        raise NoPanel
    cannot_sit = np.ones(len(terms.weights), bool)
    cannot_sit[terms.kept] = False
    if n == 0:
        return Drawn(np.empty((terms.panels, 0), np.int64), 1.0, cannot_sit, True, False)
    pool = terms.pool()
    cap = float(terms.max_chance)
    drawn = LotterySearch(pool, terms.panels, cap, terms.most_seats, terms.seconds, tell).run()
    cannot_sit[pool.rows] = drawn.cannot_sit
    return drawn._replace(panels=pool.rows[drawn.panels], cannot_sit=cannot_sit)


def draw_up(terms: LotteryTerms, tell: Callable[[str], None] = lambda _: None) -> Lottery:
    """The lottery on these terms. `tell` hears of each kind of work as it starts."""
    try:
        drawn = _search(terms, tell)
    except NoPanel:
        raise clashes.explain_quotas(terms) from None
    except CapTooLow as error:
        if error.needed is None:
            raise clashes.undecided_cap(terms) from None
        raise clashes.explain_cap(terms, error.needed) from None
    except Unsolved:
        raise clashes.undecided_quotas() from None
    panels = np.sort(np.hstack([drawn.panels, np.tile(terms.kept, (terms.panels, 1))]))
    return Lottery(
        panels=panels,
        chances=np.bincount(panels.ravel(), minlength=len(terms.weights)) / terms.panels,
        bound=float(drawn.bound),
        cannot_sit=np.flatnonzero(drawn.cannot_sit),
        is_leximin=drawn.is_leximin,
        timed_out=drawn.timed_out,
    )


def lottery(
    groups: Any,
    rules: Rule | Iterable[Rule],
    n: int,
    *,
    weights: ArrayLike | None = None,
    max_chance: float | None = None,
    panels: int | None = None,
    time_limit: float | None = 10,
    labels: Mapping[Any, Iterable[Any]] | None = None,
) -> Lottery:
    """Panels of n rows that keep the quotas, and give the rows the most even chances.

    The chances are leximin: the least is as great as the rules allow, then the next, and so on, to
    within one panel. Where whole panels or the time do not reach that, `is_leximin` is false. The
    same input gives the same panels, unless time runs out.

    Args:
        groups, labels: As in `rank`.
        rules: Floors and caps on the whole panel: `at_least` and `at_most`, with a `count`, or with
            a `share` and `top=n`.
        n: The size of a panel.
        weights: Shape (m,). It is then chance / weight that is evened. 0 keeps a row out.
        max_chance: A cap on every chance. Without one, someone may be certain to sit.
        panels: How many. By default 1,000, or the first power of ten that gives the average row
            20 seats.
        time_limit: Seconds, or None.

    Returns:
        The panels and their chances, from which `Lottery.draw` picks one.

    Raises:
        InfeasibleError: The quotas clash, or `max_chance` cannot hold.
        UndecidedError: No lottery was found, nor a proof that there is none.
        ValueError: A rule is of another kind, a weight is negative, or a size is past its limit.

    >>> sex = ["f", "f", "m", "m", "m", "m"]
    >>> ff.lottery({"sex": sex}, [ff.at_least("sex", "f", count=1)], 2).chances
    array([0.5 , 0.5 , 0.25, 0.25, 0.25, 0.25])
    """
    rules = as_rules(rules)
    check_same_order(weights, groups, "weights")
    catalogue = read_catalogue(groups, (rule.attribute for rule in rules), None, labels)
    return draw_up(LotteryTerms.read(catalogue, rules, n, weights, max_chance, panels, time_limit))
