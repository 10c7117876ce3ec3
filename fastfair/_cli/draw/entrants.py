"""The pool of `fastfair draw`: who is in it, on what terms, and a digest of both."""

import contextlib
import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import polars as pl

from ... import _files as files
from ..._kernels.arrays import Floats
from ..._lottery.terms import LotteryTerms, on_whole_panel, refusal
from ..._model.numbers import read_amount
from ..._model.rules import Rule
from ..._wording import joined
from ..arguments import DrawArguments
from ..job import CommandJob
from ..rule_syntax import TypedRule

ROW_COLUMN = "fair_row"
# Spreadsheets keep 15 digits, so a weight that is cut to fewer is the same in every format.
_WEIGHT_DIGITS = 12


def read_max_chance(text: str | None) -> Fraction | None:
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        if (share := read_amount(text)) <= 1:
            return Fraction(share)
    raise ValueError(f"--max-chance {text}: it takes a share from 0 to 1, such as 0.4 or 40%.")


def _read_ids(table: files.Table, name: str | None) -> pl.Series:
    if name is None:
        table.source.note("without --id, a row is known by its number, so their order matters.")
        return table.rows.alias(ROW_COLUMN)
    ids = files.trimmed_text(table.column(name))
    table.reject(ids.is_null(), ids, "the id is blank. Fill it in, or delete the row.")
    problem = "the id {cell} is repeated, which would give one person two chances. Keep one row."
    table.reject(~ids.is_first_distinct(), ids, problem)
    return ids


def _read_weights(table: files.Table, name: str) -> Floats:
    values, _, are_times = files.read_scores(table, name)
    column = table.column(name)
    if are_times:
        raise table.source.error("a weight is a number, not a date or time.", column=column.name)
    is_negative = pl.Series((values < 0) & (values > -np.inf))
    table.reject(is_negative, column, "the weight {cell} is negative. 0 keeps a row out.")
    # By way of its shortest text, so that a 32-bit 0.1 is 0.1.
    return np.array([float(f"{float(str(each)):.{_WEIGHT_DIGITS}g}") for each in values.clip(0)])


def _plain(name: Hashable) -> str:
    """Formats differ in the case of TRUE, and in whether 1 is 1.0."""
    return joined(name).casefold().removesuffix(".0")


@dataclass(frozen=True)
class Entrants:
    """`terms.order` sorts the rows by `ids`, which are row numbers if no column has ids."""

    table: files.Table
    ids: pl.Series
    rules: dict[Rule, TypedRule]
    terms: LotteryTerms
    ruled_columns: list[str]
    weight_column: str | None

    @classmethod
    def read(cls, arguments: DrawArguments, job: CommandJob) -> "Entrants":
        rules = {on_whole_panel(rule, arguments.n): typed for rule, typed in job.rules.items()}
        for rule, typed in rules.items():
            if cause := refusal(rule, arguments.n):
                raise ValueError(f"a lottery cannot keep {typed}: {cause}.")
        table = job.table
        ids = _read_ids(table, arguments.id)
        weight_column = None if arguments.weight is None else table.column(arguments.weight).name
        terms = LotteryTerms.read(
            job.catalogue,
            tuple(rules),
            arguments.n,
            weights=None if weight_column is None else _read_weights(table, weight_column),
            max_chance=read_max_chance(arguments.max_chance),
            panels=arguments.panel_count,
            time_limit=arguments.time_limit,
        )
        terms = replace(terms, order=ids.arg_sort().to_numpy().astype(np.int64))
        if job.keeping is not None:
            terms = replace(terms, kept=np.flatnonzero(job.keeping.is_kept))
        return cls(table, ids, rules, terms, job.label_columns, weight_column)

    def digest(self) -> str:
        """A SHA-256 of all that the panels depend on."""
        terms = self.terms
        rulebook = terms.rulebook
        labels: list[list[tuple[str, str]]] = [[] for _ in terms.weights]
        for attribute in rulebook.attributes:
            column = rulebook.catalogue.columns[attribute]
            names = [(_plain(attribute), _plain(label)) for label in column.labels]
            for row, code in np.transpose(column.memberships()).tolist():
                labels[row].append(names[code])
        ids = self.ids.to_list() if self.ids.dtype == pl.String else [""] * len(labels)
        standing: list[float | str] = terms.weights.tolist()
        for row in terms.kept:
            standing[row] = "kept"
        people = [[ids[row], standing[row], sorted(labels[row])] for row in terms.order.tolist()]
        quotas = sorted(
            (*map(_plain, rulebook.name(group)), int(terms.low[group]), int(terms.high[group]))
            for group in range(rulebook.p)
        )
        options = [terms.n, terms.panels, str(terms.max_chance)]
        return hashlib.sha256(json.dumps([options, quotas, people]).encode()).hexdigest()
