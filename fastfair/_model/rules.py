"""The rules that users write."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.boundary import LOWER, UNBOUNDED, UPPER, Array
from .._wording import shorten_list
from .clauses import Checkpoints, Clause, EveryPrefix, FaIr, QueryShare, Table
from .labels import BARE_ATTRIBUTE, plain
from .numbers import exact_fraction, real_number, whole_number

Share = float | Fraction | Decimal
_MOST_TOLERANCE, _FINEST_TOLERANCE = 1000, 10**6  # so that kernels stay within 64 bits


@dataclass(frozen=True, repr=False)
class Rule:
    """A bound on groups' counts in the top k. Immutable, hashable and picklable.

    Make one with `at_least`, `at_most`, `proportional`, `fa_ir` or `bounds`.

    Attributes:
        attribute: The column of `groups` that it reads.
        label: The group that it bounds, or None for each label.
    """

    attribute: Hashable
    label: Hashable
    _clauses: tuple[tuple[Hashable, Clause], ...]  # each with its label, or None for every one
    _maker: Any = field(compare=False)
    _options: Mapping[str, Any] = field(compare=False)

    def _names(self) -> tuple[Hashable, ...]:
        return (self.attribute,) if self.label is None else (self.attribute, self.label)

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


def _name(kind: str, value: Any) -> Hashable:
    if not isinstance(value, Hashable) or (
        kind == "label" and isinstance(value, tuple | frozenset)
    ):
        raise ValueError(f"a rule takes one {kind}, not {value!r}; write a rule for each")
    return plain(value)


def _rule(maker: Any, attribute: Any, label: Any, clauses: list[Clause], **options: Any) -> Rule:
    label = _name("label", label)
    given = {name: value for name, value in options.items() if value is not None}
    labelled = tuple((label, clause) for clause in clauses)
    return Rule(_name("attribute", attribute), label, labelled, maker, given)


def _quota(
    maker: Any, side: int, attribute: Any, label: Any, share: Any, count: Any, top: Any
) -> Rule:
    if (share is None) == (count is None):
        raise ValueError(f"{maker.__name__} needs either share= or count=, and not both")
    tops = [] if top is None else list(top) if isinstance(top, Iterable) else [top]
    if top is not None and not tops:
        raise ValueError("top is empty; give at least one prefix length, or leave it out")
    tops = sorted({whole_number("top", k, least=1) for k in tops})
    if share is not None:
        share = exact_fraction("share", share)
        clause = Checkpoints(side, share, tuple(tops)) if tops else EveryPrefix(side, share)
    else:
        count = whole_number("count", count)
        if side == LOWER and count >= UNBOUNDED:
            raise ValueError(f"count must be below {UNBOUNDED:,}, not {count:,}")
        clause = Checkpoints(side, count, tuple(tops))
    top = tops[0] if len(tops) == 1 else tops or None
    return _rule(maker, attribute, label, [clause], share=share, count=count, top=top)


def at_least(
    attribute: Hashable = BARE_ATTRIBUTE,
    label: Hashable = None,
    *,
    share: Share | None = None,
    count: int | None = None,
    top: int | Iterable[int] | None = None,
) -> Rule:
    """A floor on a group, or without `label` on each of the attribute's groups.

    `share` alone asks for floor(share · k) in every top k. With `top`, it asks for
    ceil(share · k) at those k only. `count` holds at `top`, or else for the whole list.

    >>> ff.at_least("age", "under_25", share=0.25, top=[10, 30])
    at_least('age', 'under_25', share=0.25, top=[10, 30])
    """
    return _quota(at_least, LOWER, attribute, label, share, count, top)


def at_most(
    attribute: Hashable = BARE_ATTRIBUTE,
    label: Hashable = None,
    *,
    share: Share | None = None,
    count: int | None = None,
    top: int | Iterable[int] | None = None,
) -> Rule:
    """A cap on a group, or without `label` on each of the attribute's groups.

    `share` alone allows ceil(share · k) in every top k. With `top`, it allows
    floor(share · k) at those k only. `count` holds at `top`, or else for the whole list.

    >>> ff.at_most("seller", count=2, top=10)
    at_most('seller', count=2, top=10)
    """
    return _quota(at_most, UPPER, attribute, label, share, count, top)


def proportional(
    attribute: Hashable = BARE_ATTRIBUTE,
    targets: Mapping[Any, Share] | None = None,
    *,
    tolerance: Share = 0,
) -> Rule:
    """Hold each label between floor(s · (1 - t) · k) and ceil(s · (1 + t) · k) in every top k.

    t is the tolerance, and s the label's share of the query's candidates, or `targets[label]`.
    Labels left out of `targets` are free.

    >>> ff.proportional("sex", {"female": 0.5, "male": 0.5}, tolerance=0.1)
    proportional('sex', targets={'female': 0.5, 'male': 0.5}, tolerance=0.1)
    """
    slack = exact_fraction("tolerance", tolerance, _MOST_TOLERANCE)
    slack = slack.limit_denominator(_FINEST_TOLERANCE)
    factors = {LOWER: max(1 - slack, Fraction(0)), UPPER: 1 + slack}
    if targets is None:
        clauses: list[Clause] = [QueryShare(side, factor) for side, factor in factors.items()]
        return _rule(proportional, attribute, None, clauses, tolerance=slack or None)
    if not hasattr(targets, "items") or len(targets) == 0:
        raise ValueError(
            f"targets must map labels to shares, as {{'a': 0.5}} does, not {targets!r}"
        )
    shares = {
        _name("label", label): exact_fraction(f"the target of {label!r}", share)
        for label, share in targets.items()
    }
    if None in shares:
        raise ValueError("a target needs a label: items with none are in no group")
    labelled = tuple(
        (label, EveryPrefix(side, share * factor))
        for label, share in shares.items()
        for side, factor in factors.items()
    )
    options = {"targets": shares} | ({"tolerance": slack} if slack else {})
    return Rule(_name("attribute", attribute), None, labelled, proportional, options)


def fa_ir(
    attribute: Hashable, label: Hashable, *, share: Share, alpha: float = 0.1, adjust: bool = True
) -> Rule:
    """FA*IR's floor: in no top k is the group significantly below `share`, at level `alpha`.

    `adjust` corrects for testing every prefix, so that a ranking drawn by coin flips at that
    share fails with probability at most `alpha`.

    >>> ff.fa_ir("sex", "female", share=0.5)
    fa_ir('sex', 'female', share=0.5, alpha=0.1, adjust=True)
    """
    share, alpha = exact_fraction("share", share), real_number("alpha", alpha, 1)
    if alpha in (0, 1):
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha:g}")
    clause = FaIr(LOWER, float(share), alpha, bool(adjust))
    return _rule(fa_ir, attribute, label, [clause], share=share, alpha=alpha, adjust=bool(adjust))


def count_table(side: int, table: ArrayLike, dimensions: int) -> Array:
    """Check a table of bounds, and return it as int32 with inf as UNBOUNDED."""
    name = "lower" if side == LOWER else "upper"
    counts = np.asarray(table)
    if counts.dtype.kind not in "biuf" or counts.ndim != dimensions:
        raise ValueError(f"{name} must be a {dimensions}-D table of whole numbers")
    counts = counts.astype(np.float64)
    wrong = (counts != np.floor(counts)) | (counts >= UNBOUNDED if side == LOWER else counts < 0)
    if wrong.any():
        where = np.argwhere(wrong)[0].tolist()
        allowed = "finite whole numbers" if side == LOWER else "whole numbers from 0, or inf"
        raise ValueError(f"{name}{where} is {counts[tuple(where)]:g}; it takes {allowed}")
    return np.clip(counts, 0, UNBOUNDED).astype(np.int32)


def bounds(
    attribute: Hashable,
    label: Hashable,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Rule:
    """Any floors and caps: two tables of shape (n,), entry k - 1 bounding the top k.

    >>> ff.bounds("sex", "female", lower=[0, 1, 1], upper=[1, 2, np.inf])
    bounds('sex', 'female', lower=[0, 1, 1], upper=[1, 2, inf])
    """
    clauses: list[Clause] = []
    options = {}
    for name, side, table in (("lower", LOWER, lower), ("upper", UPPER, upper)):
        if table is not None:
            counts = count_table(side, table, 1)
            clauses.append(Table(side, counts.tobytes()))
            options[name] = [np.inf if count == UNBOUNDED else count for count in counts.tolist()]
    if not clauses:
        raise ValueError("bounds needs lower=, upper= or both")
    if len(set(map(len, options.values()))) > 1:
        raise ValueError("lower and upper differ in length; each needs one entry per position")
    return _rule(bounds, attribute, label, clauses, **options)


def as_rules(rules: Rule | Iterable[Rule] | None) -> tuple[Rule, ...]:
    if rules is None:
        return ()
    listed = (
        tuple(rules) if isinstance(rules, Iterable) and not isinstance(rules, str) else (rules,)
    )
    for rule in listed:
        if not isinstance(rule, Rule):
            raise TypeError(
                "rules are made by at_least, at_most, proportional, fa_ir or bounds, "
                f"but one is {rule!r}"
            )
    return listed
