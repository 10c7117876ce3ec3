"""The top of the report: whether the rules hold, and at what cost."""

from collections.abc import Iterator

import numpy as np

from ..._audit.many_lists import Audits
from ..._audit.page import Section
from ..._engine.run import FlatRankings
from ..._kernels.boundary import BOUND, UNCONSTRAINED, VALUE
from ..._model.metrics import Valuation
from ..._results import Status
from ..._wording import counted
from ..deciding_ties import Ties
from ..hints import why_idle
from ..job import CommandJob
from ..lists import Lists
from ..summary import digest_in_words, lottery_in_words, unsettled_in_words
from ..ties import parse_then
from .costs import figure, is_proven, loss_in_words


def list_name(job: CommandJob, number: int) -> str:
    key = job.queries.key(number)
    parts = zip(job.keys, key if isinstance(key, tuple) else [key], strict=True)
    return ", ".join(f"{name} “{value}”" for name, value in parts)


def _headline(job: CommandJob, audits: Audits) -> str:
    lists = len(audits)
    if not job.rules and job.keeping is None:
        return "No rule was given"
    if audits.passed:
        return f"Every rule holds in all {lists:,} lists" if lists > 1 else "Every rule holds"
    skipped = sum(each.skipped for each in audits)
    broken = sum(each.total_violation > 0 and not each.skipped for each in audits)
    faults = []
    if broken:
        where = f" in {broken:,} of {lists:,} lists" if lists > 1 else ""
        faults.append(f"a rule is broken{where}")
    if skipped:
        some = f"{skipped:,} of {lists:,} lists could not" if lists > 1 else "no list could"
        faults.append(f"{some} be made")
    if missed := len({missed[:2] for missed in audits.exposure_violations}):
        faults.append(f"exposure is out of bounds for {counted(missed, 'group')}")
    text = ", and ".join(faults)
    return text[0].upper() + text[1:]


def _scope(lists: Lists) -> str:
    job = lists.job
    count = len(lists.lengths)
    candidates = np.count_nonzero(job.scores > -np.inf)
    size = f"{len(lists.rows):,} of the" if len(lists.rows) < candidates else "all"
    subject = (
        "The list holds"
        if count == 1
        else f"There is a list for each {' and '.join(job.keys)}. Together they hold"
    )
    if job.is_drawn:
        order = lottery_in_words(job)
    elif job.score_column is None:
        order = "A row that comes earlier in the file counts as better."
    else:
        if job.scores_are_days:
            best = "earlier or shorter" if job.request.ascending else "later or longer"
        else:
            best = "lower" if job.request.ascending else "higher"
        order = f"Rows are scored by “{job.score_column}”, where {best} is better."
    sentences = [f"{subject} {size} {counted(candidates, 'candidate row')}.", order]
    if job.tie_break is not None and job.tie_break.then:
        columns = [
            f"“{name}”, where {'lower' if ascending else 'higher'} is better"
            for name, ascending in map(parse_then, job.tie_break.then)
        ]
        sentences.append(f"Equal scores go by {', and then by '.join(columns)}.")
    if job.keeping is not None:
        kept = counted(job.keeping.is_kept.sum(), "row")
        sentences.append(f"Besides the rules, {kept} had to be listed.")
    if job.dropped:
        sentences.append(f"Leaving out {counted(job.dropped, 'other row')} was asked for.")
    if job.digest is not None:
        sentences.append(digest_in_words(job))
    return " ".join(sentences)


def _time_in_words(days: float) -> str:
    for unit, per_day in (("days", 1), ("hours", 24), ("minutes", 24 * 60)):
        if days * per_day >= 1:
            return f"{figure(days * per_day)} {unit}"
    return f"{figure(days * 86_400)} seconds"


def _changes(lists: Lists) -> str:
    job = lists.job
    entered = len(lists.entered)
    places = counted(len(lists.rows), "place")
    if entered == 0:
        moved = counted(len(lists.moved), "row")
        return f"The rules changed the place of {moved}, but not who is listed."
    who = "a row" if entered == 1 else "rows"
    text = f"The rules gave {entered:,} of the {places} to {who} that scores alone would leave out."
    sign = -1 if job.request.ascending else 1
    before = sign * job.scores[lists.plain.rows].mean(dtype=float)
    after = sign * job.scores[lists.rows].mean(dtype=float)
    if job.scores_are_days:
        return f"{text} That moved the list's average by {_time_in_words(abs(before - after))}."
    old = figure(before)
    new = figure(after)
    change = f"stays near {old}" if old == new else f"went from {old} to {new}"
    return f"{text} The average score {change}." if job.score_column else text


def _proof(lists: Lists, ranked: FlatRankings) -> Iterator[str]:
    has = {status for status in Status if (ranked.status == status).any()}
    short = np.count_nonzero((ranked.status == Status.SHORTENED) & (ranked.lengths > 0))
    if short:
        if len(ranked.lengths) == 1:
            which = "The list is"
        else:
            which = f"{short:,} of the lists {'is' if short == 1 else 'are'}"
        yield f"{which} shorter than was asked for, because of the rules."
    is_deferred = lists.job.is_deferring and Status.RELAXED in has
    if is_deferred:
        yield (
            "Where the rules cannot all hold, the list keeps them as far down as it can, and breaks"
            " them only after that. Another order might break them less in all, but sooner."
        )
    if Status.UNDECIDED in has:
        yield "Time ran out before a list was found, though one may exist."
    elif Status.INFEASIBLE in has:
        yield "Where no order at all keeps the rules, no list was made."
    if Status.APPROXIMATE in has:
        yield "A quick method was chosen, which may exceed a limit up to twofold."
    elif is_proven(ranked):
        if is_deferred:
            return
        if Status.RELAXED in has:
            yield "Where a rule is broken, it is proven that no order would break the rules less."
        elif lists.is_changed and not lists.job.is_drawn:
            yield "It is proven that no other order keeps the rules at a lower cost."
    elif len(lists.rows):
        value, bound = ranked.figures[ranked.lengths > 0][:, [VALUE, BOUND]].sum(axis=0)
        if ranked.exposure is not None:
            value = ranked.exposure.value
            bound = ranked.exposure.bound
        if Status.RELAXED in has or bound == np.inf:
            yield "This is the nearest to the rules that was found. A nearer order may exist."
        else:
            most = loss_in_words(lists, ranked, max(bound - value, 0), upward=True)
            yield f"A better order may exist. It is proven that it could save at most {most}."


def _meaning_of_cost(job: CommandJob) -> str:
    plain = "the order by score alone" + ("" if job.least is None else ", cut to the same length")
    text = f"The cost is how much worse the total score is than in {plain}."
    if Valuation(job.request.options["metric"], None).is_flat:
        return text
    return f"{text} In that total, places nearer the top count for more."


def section(lists: Lists, audits: Audits, ties: Ties) -> Section:
    headline = _headline(lists.job, audits)
    parts = list[str]()
    if (ranked := lists.ranked) is not None:
        value, free = ranked.figures[ranked.lengths > 0][:, [VALUE, UNCONSTRAINED]].sum(axis=0)
        if lists.is_changed and lists.job.is_drawn:
            parts.append(_changes(lists))
        elif lists.is_changed:
            loss = max(free - value, 0)
            cost = f"a cost of {loss_in_words(lists, ranked, loss)} in score" if loss else "no cost"
            headline += f", at {cost}" if audits.passed else f". The changes come at {cost}"
            parts.append(_changes(lists))
            parts.append(_meaning_of_cost(lists.job))
        elif audits.passed and lists.job.rules and (ranked.status == Status.OPTIMAL).all():
            is_free = lists.job.least is not None
            headline += (
                ", with the best rows by score" if is_free else ", and nothing needed changing"
            )
        parts += _proof(lists, ranked)
    if idle := sum(why_idle(lists.job, rule) is not None for rule in lists.job.rules):
        parts.append(f"{counted(idle, 'rule')} can have no effect; see “The rules” below.")
    if ties.unsettled:
        parts.append(unsettled_in_words(lists.job, ties))
    if len(ties.losers):
        parts.append("A tie in score decided who was listed; see “Ties” below.")
    return Section(f"{headline}.", [*parts, _scope(lists)])
