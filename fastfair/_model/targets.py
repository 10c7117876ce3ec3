"""Shares that each query brings for itself, in place of those of a `proportional` rule."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from .._kernels.arrays import Array, Floats, Int32s, Int64s, Integers, Reals
from .._kernels.boundary import SCALE, Bounds
from .._wording import suggest
from .arrays import split_mask
from .catalogue import attribute_names
from .memo import Memo
from .rulebook import Rulebook
from .rules import Rule, proportional, read_named_label

NO_SHARES = np.empty((0, 0, 2), np.int64)
_FINEST = 10**6  # the largest denominator
_WHOLE = 2**62  # Euclid's algorithm starts from each share as a multiple of 1 / _WHOLE

Named = tuple[tuple[Hashable, tuple[Hashable, ...]], ...]  # each attribute, with its labels


def nearest_fractions(shares: Floats, errors: Floats) -> Int64s:
    """Numerators and denominators of at most a million, in a last axis, for shares from 0 to 1.

    Each is the nearest such fraction, or a simpler one within its share's own rounding error.
    Euclid's algorithm runs on all at once; the last two convergents are `older` and `newer`.
    """
    found = np.empty((shares.size, 2), np.int64)
    index = np.arange(shares.size)
    allowed = np.broadcast_to(errors, shares.shape).ravel() * _WHOLE
    top = np.rint(shares.ravel() * _WHOLE).astype(np.int64)
    bottom = np.full(shares.size, _WHOLE)
    older, newer = np.eye(2, dtype=np.int64)[::-1, :, None].repeat(shares.size, axis=2)
    while len(index):
        quotient, rest = np.divmod(top, bottom)
        steps = np.minimum(quotient, (_FINEST - older[1]) // np.maximum(newer[1], 1))
        latest = older + steps * newer
        is_cut = steps < quotient
        # A step cut short by the largest denominator may be further off than the last convergent.
        keeps_newer = is_cut & (bottom * latest[1] <= _WHOLE // 2)
        found[index] = np.where(keeps_newer, newer, latest).T
        going = ~is_cut & (rest > allowed * latest[1])
        older = newer[:, going]
        newer = latest[:, going]
        top = bottom[going]
        bottom = rest[going]
        index = index[going]
        allowed = allowed[going]
    return found.reshape(*shares.shape, 2)


def _read_shares(name: str, given: Any, queries: int | None) -> Reals:
    """One label's shares, as floats of shape (queries,)."""
    values, mask = split_mask(given)
    try:
        shares = np.asarray(values)
    except ValueError:  # some are lists
        shares = np.array(None)
    if shares.dtype == object and all(isinstance(each, Real | Decimal) for each in shares.flat):
        shares = shares.astype(np.float64)
    if shares.dtype.kind not in "iuf" or np.any(mask):
        raise ValueError(f"{name} must be shares from 0 to 1, none missing, not {given!r:.80}")
    count = 1 if queries is None else queries
    if shares.shape not in ((), (count,)):
        wanted = "a number" if queries is None else f"a number, or one for each of {count} queries"
        raise ValueError(f"{name} must be {wanted}, not shape {shares.shape}")
    shares = shares if shares.dtype.kind == "f" else shares.astype(np.float64)
    is_share = (shares >= 0) & (shares <= 1)
    if not is_share.all():
        query = int(is_share.argmin())
        where = f" for query {query}" if queries is not None and shares.ndim else ""
        raise ValueError(f"{name} is {shares.flat[query]:g}{where}; a share is from 0 to 1")
    return shares if shares.ndim else np.full(count, shares)


def _is_by_query(given: Any) -> bool:
    """Whether it is a sequence of mappings, one for each query."""
    is_sequence = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
    if not is_sequence or not all(hasattr(entry, "items") for entry in given):
        return False
    return len(given) > 0 or not hasattr(given, "items")  # an empty Series is one mapping


def _read_columns(attribute: Hashable, given: Any, queries: int | None) -> list[tuple[Any, Reals]]:
    """Each label with its shares by query, which are NaN where a query leaves it free."""

    def read(label: Any, shares: Any) -> Array:
        return _read_shares(f"targets[{attribute!r}][{label!r}]", shares, queries)

    if queries is not None and _is_by_query(given):
        if len(given) != queries:
            raise ValueError(
                f"targets[{attribute!r}] has {len(given)} mappings for {queries} queries"
            )
        mappings = [dict(mapping.items()) for mapping in given]
        columns = []
        for label in dict.fromkeys(chain.from_iterable(mappings)):
            # A float16 zero does not widen the others, whose type says how they were rounded.
            shares = read(label, [mapping.get(label, np.float16(0)) for mapping in mappings])
            shares[[label not in mapping for mapping in mappings]] = np.nan
            columns.append((label, shares))
        return columns
    if hasattr(given, "items"):
        return [(label, read(label, shares)) for label, shares in given.items()]
    labels = None if isinstance(given, list | tuple) else attribute_names(given)
    if labels is None:
        raise ValueError(
            f"targets[{attribute!r}] must map labels to shares; or in a batch, be a list of such "
            f"mappings or a data frame with a column per label. It is {given!r:.80}"
        )
    return [(label, read(label, given[label])) for label in labels]


def check_is_mapping(targets: Any) -> None:
    if not isinstance(targets, Mapping):
        raise ValueError(
            "targets must map attributes to shares by label, as {'genre': {'drama': 0.5}} "
            f"does, not a {type(targets).__name__}"
        )


def shares_by_label(named: Named, fractions: Int64s) -> dict[Hashable, dict[Hashable, float]]:
    """One query's row of `Batch.targets`, by attribute, without the labels that it leaves free."""
    found: dict[Hashable, dict[Hashable, float]] = {attribute: {} for attribute, _ in named}
    names = ((attribute, label) for attribute, labels in named for label in labels)
    for (attribute, label), (part, whole) in zip(names, fractions.tolist(), strict=False):
        if whole:
            found[attribute][label] = part / whole
    return found


@dataclass(frozen=True)
class QueryTargets:
    """The argument `targets=`: a column of shares by query for each of the labels `named`."""

    named: Named
    columns: list[Reals]

    @classmethod
    def read(cls, targets: Any, queries: int | None) -> "QueryTargets":
        """`queries` is None for one list."""
        check_is_mapping(targets)
        named = []
        columns = []
        for attribute, given in targets.items():
            pairs = _read_columns(attribute, given, queries)
            labels = tuple(read_named_label(None, label) for label, _ in pairs)
            if None in labels or len(set(labels)) < len(labels):
                raise ValueError(f"targets[{attribute!r}] must name each label once, and not None")
            named.append((attribute, labels))
            columns += [shares for _, shares in pairs]
        return cls(tuple(named), columns)

    def chunk(self, start: int, stop: int) -> Int64s:
        """As `Batch.targets`. A last column of zeros stands for the labels that are left free."""
        fractions = np.zeros((stop - start, len(self.columns) + 1, 2), np.int64)
        if self.columns:
            columns = [column[start:stop] for column in self.columns]
            shares = np.array(columns, np.float64).T
            errors = (
                np.array([np.spacing(np.fmax(column, 0)) for column in columns], np.float64).T / 2
            )
            fractions[:, :-1] = nearest_fractions(np.fmax(shares, 0), errors)
            fractions[:, :-1][np.isnan(shares)] = 0
        return fractions


def _proportional_rules(rulebook: Rulebook, attribute: Hashable) -> list[Rule]:
    rules = [rule for rule in rulebook.rules if rule._maker is proportional]
    on_attribute = [rule for rule in rules if rule.attribute == attribute]
    if not on_attribute:
        others = list(dict.fromkeys(rule.attribute for rule in rules))
        raise ValueError(
            f"targets replace the shares of the rule proportional({attribute!r}), which is not "
            f"among the rules. {suggest(attribute, others) if others else 'Add it.'}"
        )
    return on_attribute


def _columns_by_group(base: Rulebook, named: Named) -> tuple[Int32s, Integers]:
    """`Bounds.target`, and the groups that are not left free."""
    target = np.full(base.p + 1, -1, np.int32)
    first = 0
    free = sum(len(labels) for _, labels in named)
    by_share = base.share[base.row[:-1], SCALE] > 0
    for attribute, labels in named:
        column = base.catalogue.columns[attribute]
        column_of = np.full(len(column.labels), free)
        column_of[[column.code_of[label] for label in labels]] = first + np.arange(len(labels))
        groups = np.flatnonzero(by_share & (base.attribute_of == base.attributes.index(attribute)))
        target[groups] = column_of[base.code_of[groups]]
        first += len(labels)
    return target, np.flatnonzero((target >= 0) & (target < free))


class _AimedRulebook(Rulebook):
    """A rulebook's groups and tables, shared, with each group's column of `Batch.targets`."""

    def __init__(self, base: Rulebook, named: Named) -> None:
        vars(self).update(vars(base))
        self._base = base
        self._named = named
        self._merged = None
        self._target, self._held = _columns_by_group(base, named)
        self._aimed = Memo[Bounds](4)

    def _merge(self) -> Rulebook:
        return _AimedRulebook(self._base.without_priorities(), self._named)

    def _aim(self, bounds: Bounds) -> Bounds:
        floored = np.union1d(bounds.floored, self._held).astype(np.int32)
        return bounds._replace(target=self._target, floored=floored)

    def bounds(self, length: int) -> Bounds:
        known = self._aimed.get(length)
        return known or self._aimed.keep(length, self._aim(self._base.bounds(length)))

    def separate_bounds(self, length: int) -> Bounds:
        return self._aim(self._base.separate_bounds(length))


def aim_rulebook(base: Rulebook, named: Named, opened: Memo[Rulebook] | None = None) -> Rulebook:
    """A rulebook whose proportional groups read their shares from the columns of `QueryTargets`.

    Only a rule with fixed targets, or a label that no item has, costs a pass over the catalogue,
    whose result is kept in `opened`.
    """
    absent = {}
    has_fixed = False
    for attribute, labels in named:
        rules = _proportional_rules(base, attribute)
        column = base.catalogue.columns[attribute]
        has_fixed |= any("targets" in rule._options for rule in rules)
        absent[attribute] = tuple(
            label for label in labels if column.code_of.get(label, column.ranged) >= column.ranged
        )
    if has_fixed or any(absent.values()):
        key = tuple(absent.items())
        opened = Memo(1) if opened is None else opened
        known = opened.get(key)
        if known is None:
            catalogue = base.catalogue._naming(absent)
            known = Rulebook(
                catalogue, base.rules, None, by_priority=base.levels > 1, targeted=absent
            )
            opened.keep(key, known)
        base = known
    return _AimedRulebook(base, named)
