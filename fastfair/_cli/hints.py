"""Commands that are valid, but more often a slip than meant."""

import re
import shlex
from collections.abc import Iterator

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.request import RANK_COLUMN
from .._model.rules import Rule
from .arguments import Arguments, AuditArguments
from .job import CommandJob
from .rule_syntax import widest_span

_SAMPLE_ROWS = 1000
_AMOUNT = r"^[-+]?\p{Sc}? ?[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?[%\p{Sc}]?$"


def _is_out_of_order(job: CommandJob, name: str) -> bool:
    """Whether a column of numbers ever falls within a query."""
    numbers = files.as_text(job.table.column(name)).cast(pl.Float64, strict=False).to_numpy()
    rows = job.queries.rows
    falls = np.diff(numbers[rows]) < 0
    is_same_query = np.diff(job.query_of[rows]) == 0
    return bool((falls & is_same_query).any())


def _about_an_audit(arguments: AuditArguments, job: CommandJob) -> Iterator[str]:
    is_ours = job.table.find(RANK_COLUMN)
    if arguments.score is None and is_ours and _is_out_of_order(job, RANK_COLUMN):
        yield f"the rows are out of order; to go by rank, give --score {RANK_COLUMN} --ascending."
    if is_ours and any(rule.options.get("unit") == "parity" for rule in job.rules.values()):
        yield "--exposure takes x from this file's rows, not from all the candidates."
    if is_ours and arguments.proportional:
        yield "--proportional takes its shares from this file's rows, not from all the candidates."


def _holds_amounts(job: CommandJob, rule: Rule) -> bool:
    """Whether the rule is on each label of a column of numbers, whose sum may be meant."""
    if rule.label is not None or not isinstance(rule.attribute, str):
        return False
    cells = files.trimmed_text(job.table.column(rule.attribute).head(_SAMPLE_ROWS)).drop_nulls()
    return len(cells) > 0 and bool(cells.str.contains(_AMOUNT).all())


def _largest_group(job: CommandJob, rule: Rule) -> int:
    codes = job.catalogue.columns[rule.attribute].memberships()[1]
    return int(np.bincount(codes).max(initial=0))


def why_idle(job: CommandJob, rule: Rule) -> str | None:
    """Why a rule that was typed as a flag can change nothing, where that is plain to see."""
    typed = job.rules[rule]
    options = typed.options
    if typed.quota_row is not None:  # tables often fill in a cap that stands for none
        return None
    if typed.flag == "proportional" and _largest_group(job, rule) == 1 and len(job.scores) > 2:
        return "each row has a label of its own, so there are no groups to keep in proportion"
    if typed.flag != "at-most" or "count" not in options:
        return None
    count = options["count"]
    places = min(job.n, int(np.diff(job.queries.offsets).max()), widest_span(options))
    holds_amounts = _holds_amounts(job, rule)
    if count >= places or (holds_amounts and count > 1 and count >= _largest_group(job, rule)):
        reason = f"{count:,} is a count of rows, and so high that it cannot bind"
        if holds_amounts:
            total = shlex.quote(f"{rule.attribute}:..{count}")
            return f"{reason}. To cap the sum of {rule.attribute}, give --total {total}"
        return reason
    return None


def _about_a_rule(job: CommandJob, rule: Rule) -> Iterator[str]:
    typed = job.rules[rule]
    longest = min(job.n, int(np.diff(job.queries.offsets).max()))
    count = typed.options.get("count", 0)
    if longest < count <= 100:
        yield f"in {typed}, {count} is a count, and more than a list holds; a share is {count}%."
    if reason := why_idle(job, rule):
        yield f"in {typed}, {reason}."
    if typed.flag == "at-least" and count > longest and _holds_amounts(job, rule):
        total = shlex.quote(f"{rule.attribute}:{count}..")
        yield f"in {typed}, {count:,} counts rows. For a floor on the sum, give --total {total}."


def about_rules(job: CommandJob) -> Iterator[str]:
    for rule in job.rules:
        yield from _about_a_rule(job, rule)


def hints(arguments: Arguments, job: CommandJob) -> Iterator[str]:
    if re.search(r"(^|[\W_])rank$", arguments.score or "", re.I) and not arguments.ascending:
        yield f"a higher {arguments.score} counts as better; if 1 is best, give --ascending."
    yield from about_rules(job)
    stretched = {rule.text for rule in job.rules.values() if "between" in rule.options}
    for rule in job.rules.values():
        if rule.text in stretched and isinstance(tops := rule.options.get("top"), list):
            top = tops[0]
            yield f"in {rule}, {top} is the top {top}; that position alone is {top}-{top}."
    if job.scores.max() == -np.inf:
        yield "every score is -inf or the least float, so every row is left out."
    if isinstance(arguments, AuditArguments):
        yield from _about_an_audit(arguments, job)
    elif not job.rules and job.keeping is None:
        yield "no rule is given, so this is the order by score. See fastfair rank --help."
