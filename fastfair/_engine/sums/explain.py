"""Why a query cannot keep its sums: by plain arithmetic, or else by the rules that clash."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InfeasibleError
from ..._kernels.arrays import Int64s
from ..._kernels.boundary import INFEASIBLE, UPPER
from ..._kernels.runtime.jit import clock
from ..._model.rulebook import Rulebook
from ..._model.rules import Rule
from ..._model.sums import BoundSum, SumBound, exact_sum
from ..._results import Violation
from ..._wording import amount_text, counted, joined
from .problem import SumProblem
from .query import SumQuery
from .steps import solve

_LEAST_SECONDS = 0.25
_MOST_SECONDS = 5.0
_TRIAL_SHARE = 0.4


def _against(bound: float, is_cap: bool) -> str:
    return f"against a {'cap' if is_cap else 'floor'} of {amount_text(bound)}"


def _where(of_sum: BoundSum, last: int, most: int) -> str:
    return f" in the top {last}" if of_sum.rule._tops and last < most else ""


def _nearest_total(
    query: SumQuery, of_sum: BoundSum, each: SumBound, least: int, members: Any
) -> tuple[Int64s, int]:
    """The items that bring a sum nearest to its bound, and how many of them are pinned."""
    pins = query.pins[: each.last]
    pinned = pins[pins >= 0]
    free = np.setdiff1d(np.arange(query.scored), query.pins)
    amounts = np.where(members[free], each.sign * of_sum.amounts[query.rows[free]], 0)
    fewest = min(least, each.last) - len(pinned)
    count = min(max(np.count_nonzero(amounts < 0), fewest), each.last - len(pinned))
    items = np.concatenate([pinned, free[np.argsort(amounts, kind="stable")[:count]]])
    return items, len(pinned)


def _total_clash(query: SumQuery, of_sum: BoundSum, each: SumBound, least: int) -> str | None:
    """The cheapest items pass a cap, or the dearest fall short of a floor."""
    item, code = of_sum.memberships(query.rows)
    is_cap = each.side == UPPER
    for number, label in enumerate(of_sum.labels):
        if query.seconds_left == 0 and number > 0:
            break
        members = np.zeros(len(query.rows), bool)
        members[item[code == number]] = True
        items, pinned = _nearest_total(query, of_sum, each, least, members)
        terms = of_sum.amounts[query.rows[items[members[items]]]]
        amount, tolerance = exact_sum(terms)
        if each.sign * amount <= each.sign * each.bound + 2 * tolerance:
            continue
        name = of_sum.rule.attribute
        figures = f"{amount_text(amount)}{_where(of_sum, each.last, query.most)}"
        against = _against(each.bound, is_cap)
        if of_sum.column is not None:
            group = f"{joined(of_sum.rule._by)}={joined(label)}"
            return f"{name} for {group} is at {'least' if is_cap else 'most'} {figures}, {against}"
        if len(items) == 0:
            return f"the empty list has a total {name} of 0, {against}"
        extreme = "cheapest" if is_cap else "largest"
        free = len(items) - pinned
        parts = [f"the {pinned:,} pinned"] if pinned else []
        if free:
            parts.append(f"the {free:,} {extreme}" if free > 1 else f"the {extreme}")
        verb = "cost" if name == "cost" and is_cap else f"bring {name} to"
        if len(items) == 1:
            verb = verb.replace("cost", "costs", 1) if verb == "cost" else f"brings {name} to"
        return f"{' and '.join(parts)} {verb} {figures}, {against}"
    return None


def _distinct_clash(query: SumQuery, of_sum: BoundSum, each: SumBound, least: int) -> str | None:
    name = joined(of_sum.rule.attribute)
    item, code = of_sum.memberships(query.rows)
    sizes = np.bincount(code)
    wanted = f"{counted(each.bound, 'label')} of {name}{_where(of_sum, each.last, query.most)}"
    if each.side == UPPER:
        unlabelled = len(query.rows) - len(np.unique(item))
        most = unlabelled + int(np.sort(sizes)[::-1][: int(each.bound)].sum())
        needed = min(least, each.last)
        if most < needed:
            return f"at most {wanted} can fill only {most:,} of {counted(needed, 'position')}"
        return None
    if np.count_nonzero(sizes) < each.bound:
        return f"the list needs {wanted}, but this query has {np.count_nonzero(sizes):,}"
    shown = int(np.sort(np.bincount(item))[::-1][: each.last].sum())
    if shown < each.bound:
        return f"the list needs {wanted}, but {counted(each.last, 'item')} can show only {shown:,}"
    return None


def _lists_of(query: SumQuery, least: int) -> str:
    lengths = f"{least:,}" if least == query.most else f"{least:,} to {query.most:,}"
    pins = " around the pinned ones" if len(query.pins) else ""
    return f"no choice of {lengths} of this query's items{pins}"


def _rulebook_of(query: SumQuery, rules: list[Rule]) -> Rulebook:
    rulebook = query.rulebook
    if len(query.batch.targets):  # the rules on counts are bound to the query's own targets
        return rulebook.with_sums([each for each in rulebook.sums if each.rule in rules])
    return Rulebook(rulebook.catalogue, rules, n=None, by_priority=False)


def _few_that_clash(query: SumQuery, least: int) -> list[Rule]:
    """Drop each rule in turn, for as long as the rest are proved to clash."""
    rules = list(dict.fromkeys(query.rulebook.rules))
    for rule in rules[::-1]:
        is_fixed = len(query.batch.targets) > 0 and bool(rule._clauses)
        if is_fixed or len(rules) == 1 or query.seconds_left == 0:
            continue
        rest = [each for each in rules if each != rule]
        trial = query.under(_rulebook_of(query, rest)).with_share(_TRIAL_SHARE).worthless()
        if solve(SumProblem(trial, least, query.most, query.pins)).status == INFEASIBLE:
            rules = rest
    return rules


def _nearest_miss(query: SumQuery, rules: list[Rule], length: int) -> Violation | None:
    """What the list nearest to keeping the last sum breaks, if that is proved and is one bound."""
    rulebook = _rulebook_of(query, rules)
    *others, last = rulebook.sums
    lowest = min(rule.priority for rule in query.rulebook.rules) - 1
    soft = BoundSum(replace(last.rule, priority=lowest), rulebook.catalogue)
    trial = query.under(rulebook.with_sums([*others, soft])).worthless()
    search = solve(SumProblem(trial, length, length, query.pins, soft="everything"))
    if search.order is None or not search.is_proved or any(search.misses[:-1]):
        return None
    broken = last.broken(query.rows[search.order], last.sides(length, length))
    return broken[0] if len(broken) == 1 else None


def explain(query: SumQuery, number: int) -> InfeasibleError | list[Rule]:
    """The error for a query that is proved infeasible; or the rules, if counts alone clash."""
    query.deadline = clock() + min(max(query.seconds_left, _LEAST_SECONDS), _MOST_SECONDS)
    least = min(max(query.least, 1), query.most)
    for of_sum in query.rulebook.sums:
        clash = _distinct_clash if of_sum.is_distinct else _total_clash
        for each in of_sum.sides(query.most, query.most):
            if reason := clash(query, of_sum, each, least):
                return InfeasibleError(number, min(each.last, least), (of_sum.rule,), reason)
    if least == 0:
        return []
    rules = _few_that_clash(query, least)
    if all(rule._clauses for rule in rules):
        return rules
    reason = f"{_lists_of(query, least)} keeps {'this rule' if len(rules) == 1 else 'these rules'}"
    nearest = _nearest_miss(query, rules, least) if least == query.most else None
    if nearest is not None:
        name = joined(nearest.attribute)
        whose = "" if nearest.label is None else f" for {joined(nearest.label)}"
        against = _against(nearest.bound, is_cap=nearest.count > nearest.bound)
        reason += f": at best {name}{whose} comes to {amount_text(nearest.count)}, {against}"
    return InfeasibleError(number, least, tuple(rules), reason)
