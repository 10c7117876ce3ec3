"""Commands that are valid, but more often a slip than meant."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from .. import _files as files
from .._frames.request import RANK_COLUMN
from .arguments import Arguments, AuditArguments
from .job import Job


def _is_out_of_order(job: Job, name: str) -> bool:
    """Whether a column of numbers ever falls within a query."""
    numbers = files.as_text(job.table.column(name)).cast(pl.Float64, strict=False).to_numpy()
    rows = job.queries.rows
    falls = np.diff(numbers[rows]) < 0
    is_same_query = np.diff(job.query_of[rows]) == 0
    return bool((falls & is_same_query).any())


def _about_an_audit(arguments: AuditArguments, job: Job) -> Iterator[str]:
    is_ours = job.table.find(RANK_COLUMN)
    if arguments.score is None and is_ours and _is_out_of_order(job, RANK_COLUMN):
        yield f"the rows are out of order; to go by rank, give --score {RANK_COLUMN} --ascending."
    if is_ours and any(rule.options.get("unit") == "parity" for rule in job.rules.values()):
        yield "--exposure takes x from this file's rows, not from all the candidates."
    if is_ours and arguments.proportional:
        yield "--proportional takes its shares from this file's rows, not from all the candidates."


def hints(arguments: Arguments, job: Job) -> Iterator[str]:
    if re.search(r"(^|[\W_])rank$", arguments.score or "", re.I) and not arguments.ascending:
        yield f"a higher {arguments.score} counts as better; if 1 is best, give --ascending."
    longest = min(job.n, int(np.diff(job.queries.offsets).max()))
    for rule in job.rules.values():
        count = rule.options.get("count", 0)
        if longest < count <= 100:
            yield f"in {rule}, {count} is a count, and more than a list holds; a share is {count}%."
    stretched = {rule.text for rule in job.rules.values() if "between" in rule.options}
    for rule in job.rules.values():
        if rule.text in stretched and isinstance(tops := rule.options.get("top"), list):
            top = tops[0]
            yield f"in {rule}, {top} is the top {top}; that position alone is {top}-{top}."
    if job.scores.max() == -np.inf:
        yield "every score is -inf or the least float, so every row is left out."
    if isinstance(arguments, AuditArguments):
        yield from _about_an_audit(arguments, job)
    elif not job.rules:
        yield "no rule is given, so this is the order by score. See fastfair rank --help."
