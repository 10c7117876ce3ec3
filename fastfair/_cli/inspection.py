"""Auditing a job's lists: against all its rules, some of them, or a priority at a time."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from .._audit.many_lists import Audits
from .._audit.one_list import Audit, Auditor
from .._kernels.boundary import Array
from .._model.rulebook import Rulebook
from .._model.rules import Rule
from .._model.violations import Breaches
from .job import CommandJob
from .lists import Lists
from .terminal import working

ByPriority = dict[int | None, Breaches]


class Inspector:
    def __init__(self, job: CommandJob, rules: Iterable[Rule] | None = None) -> None:
        self._job = job
        metric = job.request.options["metric"]
        self._rules = list(job.rules if rules is None else rules)
        if isinstance(metric, str) and not job.has_exposure_rules:
            metric = "dcg"  # the other named ones have no weights to measure exposure by
        shortest = job.n if job.least is None else job.least
        self.auditor = Auditor(Rulebook(job.catalogue, self._rules, None), shortest, metric)

    def audit(self, number: int, order: Array, scored: bool = False) -> Audit:
        """Without `scored`, there is no NDCG."""
        rows = self._job.queries.of(number)
        rows = rows[self._job.scores[rows] > -np.inf]
        return self.auditor.audit(order, rows, self._job.scores[rows] if scored else None)

    @cached_property
    def _levels(self) -> "dict[int | None, Inspector]":
        priorities = sorted({rule.priority for rule in self._rules}, reverse=True)
        if not any(priorities):
            return {None: self}
        return {
            level: Inspector(self._job, (rule for rule in self._rules if rule.priority == level))
            for level in priorities
        }

    def breaches(self, number: int, order: Array) -> ByPriority:
        """From the highest priority. Where no rule was given one, the only key is None."""
        return {
            level: inspector.audit(number, order)._breaches
            for level, inspector in self._levels.items()
        }

    def recheck(self, audits: Audits) -> Iterator[ByPriority]:
        """The breaches of each list that broke some rule of the job."""
        for number, audit in enumerate(audits):
            if audit.total_violation:
                yield self.breaches(number, audit.order)


def audit_lists(lists: Lists, scored: bool) -> Audits:
    inspector = Inspector(lists.job)
    audits = []
    count = len(lists.lengths)
    inspector.auditor.valuation.metric(int(lists.lengths.max()))  # are there enough weights?
    with working("Auditing", count) as advance:
        for number in range(count):
            audits.append(inspector.audit(number, lists.order(number), scored))
            _ = audits[-1].passed, audits[-1].ndkl  # the slow part, done while the bar shows
            advance(1)
    if count == 1:
        audits[0]._is_whole_batch = True
    return Audits(audits)
