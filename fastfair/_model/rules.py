"""The rules that users write."""

import inspect
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.arrays import Int32s
from .._kernels.boundary import LOWER, UNBOUNDED, UPPER
from .._wording import shorten_list
from .clauses import END, Clause, FaIr, GivenTable, QueryShare
from .labels import BARE_ATTRIBUTE, UNION_ADVICE, plain
from .numbers import exact_fraction, real_number, whole_number
from .quotas import read_quota, read_tops
from .rule_data import write_argument

Share = float | Fraction | Decimal
Name = Hashable | list[Any]  # a list names a combination of attributes, or one of its labels

# The kinds of rule. Each step in `_engine/dispatch.py` says which it takes.
COUNTS = "counts"  # how many items of a group stand in a span of one list
SUMS = "sums"  # what a column adds up to in one list, or how many labels that shows
EXPOSURE = "exposure"  # how much weight a group gets over many lists

# These limits on a tolerance and its denominator keep the kernels within 64 bits.
_MOST_TOLERANCE = 1000
_FINEST_TOLERANCE = 10**6


@dataclass(frozen=True, repr=False)
class Rule:
    """A bound on counts or sums in spans of positions. Immutable, hashable and picklable.

    Make one with `at_least`, `at_most`, `proportional`, `fa_ir`, `bounds`, `total`, `distinct` or
    `exposure`.

    Attributes:
        attribute: The column of `groups` that it reads, or a tuple of columns to combine.
        label: The group that it bounds, or None for each label.
        priority: When rules cannot all hold, those of a lower priority give way first.
    """

    attribute: Hashable
    label: Hashable
    _clauses: tuple[tuple[Hashable, Clause], ...]  # each with its label, or None for every one
    _maker: Any = field(compare=False)
    _options: Mapping[str, Any] = field(compare=False)
    priority: int = 0
    _kind: ClassVar[str] = COUNTS

    def __init_subclass__(cls) -> None:
        # A kind is never inherited, or a new sort of rule could pass for a count with no clauses.
        if "_kind" not in vars(cls):
            cls._kind = cls.__name__

    def _attributes(self) -> tuple[Hashable, ...]:
        """Those whose labels it reads."""
        return (self.attribute,)

    def _summed(self) -> tuple[Hashable, ...]:
        """The columns that it reads as numbers."""
        return ()

    def _check_fits(self, n: int) -> None:
        """Refuse an n that it was not written for."""
        for _, clause in self._clauses:
            clause.check_fits(n)

    def _named_labels(self) -> list[Hashable]:
        return [label for label, _ in self._clauses if label is not None]

    def _names(self) -> tuple[Hashable, ...]:
        may_omit_label = self.label is None and self._maker not in (fa_ir, bounds)
        return (self.attribute,) if may_omit_label else (self.attribute, self.label)

    def to_dict(self) -> dict[str, object]:
        """The call that makes this rule, in types for JSON or TOML. `read_rules` takes it back.

        Returns:
            The function's name as "rule", and its arguments by their names.

        Raises:
            ValueError: A label is not text, a number, a boolean or a date.

        >>> ff.at_most("seller", count=2).to_dict()
        {'rule': 'at_most', 'attribute': 'seller', 'count': 2}
        """
        positional = zip(inspect.signature(self._maker).parameters, self._names(), strict=False)
        arguments = [*positional, *self._options.items()]
        written = {name: write_argument(name, value) for name, value in arguments}
        return {"rule": self._maker.__name__} | written

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the public call, so it outlives any change to the clauses.
        return partial(self._maker, **self._options), self._names()

    def __repr__(self) -> str:
        options = (f"{name}={_show(value)}" for name, value in self._options.items())
        return f"{self._maker.__name__}({', '.join([*map(repr, self._names()), *options])})"


def _show(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{label!r}: {_show(share)}" for label, share in value.items())
        return "{" + shorten_list(pairs, 12) + "}"
    if isinstance(value, list):
        return f"[{shorten_list(map(_show, value), 12)}]"
    if isinstance(value, Fraction):
        decimal = f"{float(value):.9g}"
        return decimal if Fraction(decimal) == value else str(value)
    return repr(value)


def read_attribute(name: Any) -> Hashable:
    parts = tuple(map(plain, name)) if isinstance(name, list) else plain(name)
    try:
        hash(parts)
    except TypeError:
        raise ValueError(f"a rule takes one attribute or a list of them, not {name!r}") from None
    if isinstance(name, list) and (not parts or len(set(parts)) < len(parts)):
        raise ValueError(f"a list of attributes must name some columns, each once, not {name!r}")
    return parts


def read_named_label(attribute: Any, label: Any) -> Hashable:
    if isinstance(attribute, list) and label is not None:
        if not isinstance(label, list | tuple) or len(label) != len(attribute):
            raise ValueError(
                f"a label of {attribute!r} is a tuple with a part for each of them, not {label!r}"
            )
        label = tuple(label)
    if isinstance(label, tuple):
        return tuple(read_named_label(None, part) for part in label)
    if not isinstance(label, Hashable) or isinstance(label, frozenset):
        raise ValueError(
            f"a rule takes one label, not {label!r}. {UNION_ADVICE} "
            "Separate rules would bound each label apart."
        )
    return plain(label)


def _rule(
    maker: Any, attribute: Any, label: Any, clauses: list[Clause], priority: Any, **options: Any
) -> Rule:
    label = read_named_label(attribute, label)
    priority = whole_number("priority", priority, -(2**63))
    options["priority"] = priority or None
    given = {name: value for name, value in options.items() if value is not None}
    labelled = tuple((label, clause) for clause in clauses)
    return Rule(
        attribute=read_attribute(attribute),
        label=label,
        _clauses=labelled,
        _maker=maker,
        _options=given,
        priority=priority,
    )


def at_least(
    attribute: Name = BARE_ATTRIBUTE,
    label: Name = None,
    *,
    share: Share | None = None,
    count: int | None = None,
    top: int | Iterable[int] | Literal["all", "end"] | None = None,
    window: int | None = None,
    between: Sequence[int] | None = None,
    priority: int = 0,
) -> Rule:
    """A floor on a group, or without `label` on each of the attribute's groups.

    Args:
        attribute: The column of `groups` that holds the labels, or a list of columns to combine.
        label: The group; for a list of columns, a tuple with a part for each.
        share: Alone, floor(share · k) in every top k. On a span of w positions, ceil(share · w).
        count: In place of `share`, a number of items. Alone, it holds for the whole list.
        top: The span is the top k, for one k, each of several, or "all"; "end" is the whole list.
        window: Or each run of this many consecutive positions.
        between: Or the positions (first, last), counted from 1, both included.
        priority: When rules cannot all hold, those of a lower priority give way first.

    Returns:
        The rule.

    Raises:
        ValueError: Without just one of `share` and `count`, or with several kinds of span.

    >>> ff.at_least("age", "under_25", share=0.25, top=[10, 30])
    at_least('age', 'under_25', share=0.25, top=[10, 30])
    >>> ff.at_least("kind", "video", count=1, window=5)
    at_least('kind', 'video', count=1, window=5)
    """
    clause, options = read_quota(LOWER, share, count, top, window, between)
    return _rule(at_least, attribute, label, [clause], priority, **options)


def at_most(
    attribute: Name = BARE_ATTRIBUTE,
    label: Name = None,
    *,
    share: Share | None = None,
    count: int | None = None,
    top: int | Iterable[int] | Literal["all", "end"] | None = None,
    window: int | None = None,
    between: Sequence[int] | None = None,
    priority: int = 0,
) -> Rule:
    """A cap on a group, or without `label` on each of the attribute's groups.

    Args:
        attribute: The column of `groups` that holds the labels, or a list of columns to combine.
        label: The group; for a list of columns, a tuple with a part for each.
        share: Alone, ceil(share · k) in every top k. On a span of w positions, floor(share · w).
        count: In place of `share`, a number of items. Alone, it holds for the whole list.
        top: The span is the top k, for one k, each of several, or "all"; "end" is the whole list.
        window: Or each run of this many consecutive positions.
        between: Or the positions (first, last), counted from 1, both included.
        priority: When rules cannot all hold, those of a lower priority give way first.

    Returns:
        The rule.

    Raises:
        ValueError: Without just one of `share` and `count`, or with several kinds of span.

    >>> ff.at_most("seller", count=2, top=10)
    at_most('seller', count=2, top=10)
    >>> ff.at_most("seller", count=2, between=(11, 20), priority=1)
    at_most('seller', count=2, between=(11, 20), priority=1)
    """
    clause, options = read_quota(UPPER, share, count, top, window, between)
    return _rule(at_most, attribute, label, [clause], priority, **options)


def query_shares(options: Mapping[str, Any]) -> list[QueryShare]:
    """The two clauses of `proportional` with these options, where each query has its own shares."""
    tolerance = options.get("tolerance") or Fraction(0)
    tops, _ = read_tops(options.get("top"))
    tops = tuple(min(top, END) for top in tops)
    low = max(1 - tolerance, Fraction(0))
    return [QueryShare(LOWER, low, tops), QueryShare(UPPER, 1 + tolerance, tops)]


def proportional(
    attribute: Name = BARE_ATTRIBUTE,
    targets: Mapping[Any, Share] | None = None,
    *,
    tolerance: Share = 0,
    top: int | Iterable[int] | Literal["all", "end"] | None = None,
    priority: int = 0,
) -> Rule:
    """Hold each label between floor(s · (1 - t) · k) and ceil(s · (1 + t) · k) in every top k.

    Args:
        attribute, priority: As in `at_least`.
        targets: s, by label; labels left out are free. By default, s is the label's share of the
            query's candidates.
        tolerance: t.
        top: Bound only the top k, for one k or each of several; or with "end", the whole list.

    Returns:
        The rule.

    Raises:
        ValueError: A target is no share from 0 to 1, or the tolerance is negative.

    >>> ff.proportional("sex", {"female": 0.5, "male": 0.5}, tolerance=0.1)
    proportional('sex', targets={'female': 0.5, 'male': 0.5}, tolerance=0.1)
    """
    slack = exact_fraction("tolerance", tolerance, _MOST_TOLERANCE)
    slack = slack.limit_denominator(_FINEST_TOLERANCE)
    options = {"tolerance": slack or None, "top": read_tops(top)[1]}
    sides = query_shares(options)
    if targets is None:
        return _rule(proportional, attribute, None, [*sides], priority, **options)
    if not hasattr(targets, "items") or len(targets) == 0:
        raise ValueError(
            f"targets must map labels to shares, as {{'a': 0.5}} does, not {targets!r}"
        )
    shares = {
        read_named_label(attribute, label): exact_fraction(f"the target of {label!r}", share)
        for label, share in targets.items()
    }
    if None in shares:
        raise ValueError("a target needs a label: items with none are in no group")
    labelled = tuple(
        (label, each.given(share)) for label, share in shares.items() for each in sides
    )
    rule = _rule(proportional, attribute, None, [], priority, targets=shares, **options)
    return replace(rule, _clauses=labelled)


def fa_ir(
    attribute: Name,
    label: Name,
    *,
    share: Share,
    alpha: float = 0.1,
    adjust: bool = True,
    priority: int = 0,
) -> Rule:
    """FA*IR's floor: in no top k is the group significantly below `share`, at level `alpha`.

    Args:
        attribute, label, priority: As in `at_least`.
        share: The group's chance of each position, in a fair ranking drawn by coin flips.
        alpha: The level of significance.
        adjust: Correct for testing every prefix, so that such a ranking fails with probability
            at most `alpha`.

    Returns:
        The rule.

    Raises:
        ValueError: `share` is not from 0 to 1, or `alpha` is not strictly between them.

    >>> ff.fa_ir("sex", "female", share=0.5)
    fa_ir('sex', 'female', share=0.5, alpha=0.1, adjust=True)
    """
    share = exact_fraction("share", share)
    alpha = real_number("alpha", alpha, 1)
    if alpha in (0, 1):
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha:g}")
    clause = FaIr(LOWER, float(share), alpha, bool(adjust))
    return _rule(
        fa_ir, attribute, label, [clause], priority, share=share, alpha=alpha, adjust=bool(adjust)
    )


def count_table(side: int, table: ArrayLike, dimensions: int) -> Int32s:
    """Check a table of bounds, and return it as int32 with inf as UNBOUNDED."""
    name = "lower" if side == LOWER else "upper"
    counts = np.asarray(table)
    if counts.dtype.kind not in "biuf" or counts.ndim != dimensions:
        raise ValueError(f"{name} must be a {dimensions}-D table of whole numbers")
    counts = counts.astype(np.float64)
    is_fractional = counts != np.floor(counts)
    is_out_of_range = counts >= UNBOUNDED if side == LOWER else counts < 0
    wrong = is_fractional | is_out_of_range
    if wrong.any():
        where = np.argwhere(wrong)[0].tolist()
        allowed = "finite whole numbers" if side == LOWER else "whole numbers from 0, or inf"
        raise ValueError(f"{name}{where} is {counts[tuple(where)]:g}; it takes {allowed}")
    return np.minimum(np.maximum(counts, 0), UNBOUNDED).astype(np.int32)


def bounds(
    attribute: Name,
    label: Name,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    priority: int = 0,
) -> Rule:
    """Any floors and caps on a group's count in each top k.

    Args:
        attribute, label, priority: As in `at_least`.
        lower, upper: Whole numbers, shape (n,), entry k - 1 bounding the top k. A cap may be inf.

    Returns:
        The rule.

    Raises:
        ValueError: Neither table is given, they differ in length, or an entry is no count.

    >>> ff.bounds("sex", "female", lower=[0, 1, 1], upper=[1, 2, np.inf])
    bounds('sex', 'female', lower=[0, 1, 1], upper=[1, 2, inf])
    """
    given = {LOWER: lower, UPPER: upper}
    tables = {
        side: count_table(side, table, 1) for side, table in given.items() if table is not None
    }
    if not tables:
        raise ValueError("bounds needs lower=, upper= or both")
    if len(set(map(len, tables.values()))) > 1:
        raise ValueError("lower and upper differ in length; each needs one entry per position")
    return table_rule(attribute, label, tables, priority)


def table_rule(
    attribute: Name, label: Name, tables: Mapping[int, Int32s], priority: int = 0
) -> Rule:
    """The rule `bounds`, from tables by side that `count_table` has checked."""
    clauses: list[Clause] = [GivenTable(side, counts.tobytes()) for side, counts in tables.items()]
    options = {}
    for side, counts in tables.items():
        name = "lower" if side == LOWER else "upper"
        options[name] = [np.inf if count == UNBOUNDED else count for count in counts.tolist()]
    return _rule(bounds, attribute, label, clauses, priority, **options)


def as_rules(rules: Rule | Iterable[Rule] | None) -> tuple[Rule, ...]:
    if rules is None:
        return ()
    if isinstance(rules, Iterable) and not isinstance(rules, str):
        listed = tuple(rules)
    else:
        listed = (rules,)
    for rule in listed:
        if not isinstance(rule, Rule):
            raise TypeError(
                "rules are made by at_least, at_most, proportional, fa_ir, bounds, total, distinct "
                f"or exposure, but one is {rule!r}"
            )
    return listed


def attributes_of(rules: Iterable[Rule]) -> list[Hashable]:
    """The attributes whose labels some rules read."""
    return list(dict.fromkeys(name for rule in rules for name in rule._attributes()))


def summed_by(rules: Iterable[Rule]) -> list[Hashable]:
    """The columns that some rules read as numbers."""
    return list(dict.fromkeys(name for rule in rules for name in rule._summed()))
