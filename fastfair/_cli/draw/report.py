"""The page of `draw --report`. It is for the public, so it shows no one's id or details."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ... import __version__
from ..._audit.page import Picture, Report, Section, render_page
from ..._audit.plots import finish, new_figure
from ..._audit.tables import TextTable, group_name
from ..._kernels.arrays import Floats, Int64s
from ..._lottery.pool import Matrix, tally
from ..._lottery.result import SEED_DIGITS, seed_hash
from ..._wording import counted, joined
from .summary import Draw, about_chances, percent

_MOST_LABELS = 30  # that a rule on each label gets a row for
# Labels that fewer rows than this share on average, such as addresses, say who someone is.
_ROWS_PER_PUBLIC_LABEL = 3
_CHANCE_COLOUR = "#1f5fbf"
_EQUAL_COLOUR = "#57606a"


def _between(low: int, high: int) -> str:
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _quota(low: int, high: int, n: int) -> str:
    if high >= n:
        return f"at least {low:,}"
    return f"at most {high:,}" if low == 0 and high > 0 else _between(low, high)


def _is_summed_up(draw: Draw, attribute: Hashable) -> bool:
    terms = draw.entrants.terms
    column = terms.rulebook.catalogue.columns[attribute]
    labels = len(np.unique(column.memberships()[1]))
    is_personal = len(column.memberships()[1]) < _ROWS_PER_PUBLIC_LABEL * labels
    is_on_each = any(
        rule.attribute == attribute and rule.label is None for rule in terms.rulebook.rules
    )
    return is_personal or (is_on_each and labels > _MOST_LABELS)


def _quota_rows(draw: Draw, counts: Matrix) -> Iterator[list[str]]:
    """`counts` is by panel and group, for the panel drawn or else for all."""
    terms = draw.entrants.terms
    rulebook = terms.rulebook
    sizes = terms.member.sum(axis=0)
    seats = terms.member.T @ draw.lottery.chances
    fewest = counts.min(axis=0).toarray().ravel()
    most = counts.max(axis=0).toarray().ravel()

    def row(name: str, groups: Int64s) -> list[str]:
        sides = sorted(set(zip(terms.low[groups], terms.high[groups], strict=True)))
        size = sizes[groups].sum()
        return [
            name,
            f"{size:,}",
            " or ".join(_quota(low, high, terms.n) for low, high in sides),
            _between(fewest[groups].min(), most[groups].max()),
            percent(round(seats[groups].sum() / size, 3)) if size else "",
        ]

    for number, attribute in enumerate(rulebook.attributes):
        groups = np.flatnonzero(rulebook.attribute_of == number)
        if not _is_summed_up(draw, attribute):
            for group in groups.tolist():
                yield row(group_name(*rulebook.name(group)), np.array([group]))
        elif len(groups):
            yield row(f"{joined(attribute)}: each of {counted(len(groups), 'label')}", groups)


def _quotas(draw: Draw) -> Section:
    terms = draw.entrants.terms
    if terms.rulebook.p == 0:
        return Section("The quotas", ["No quotas were set."])
    panels = draw.lottery.panels if draw.rows is None else draw.rows[None]
    counts = tally(panels, len(terms.weights)) @ terms.member
    seated = "On the panels" if draw.rows is None else "On the panel"
    header = ["Group", "In the pool", "Quota", seated, "Average chance"]
    return Section("The quotas", [TextTable("", header, list(_quota_rows(draw, counts)))])


def _plot(chances: Floats, equal: float) -> Any:
    figure = new_figure(8, 3.2)
    axes = figure.add_subplot()
    heights, widths = np.unique(chances * 100, return_counts=True)
    edges = np.append(0, widths.cumsum())
    axes.stairs(heights, edges, fill=True, color=_CHANCE_COLOUR, alpha=0.75, label="chance")
    axes.axhline(equal * 100, color=_EQUAL_COLOUR, ls="--", lw=1.2, label="if all were equal")
    axes.set(xlim=(0, len(chances)), ylim=(0, heights.max() * 1.05))
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_xlabel("people in the pool, from the least chance to the greatest", fontsize=10)
    return finish(figure, ["Each person's chance of a seat"])


def _chances(draw: Draw) -> Section:
    entrants = draw.entrants
    terms = entrants.terms
    chances = draw.lottery.chances
    equal = terms.n / len(chances)
    parts: list[str | Picture] = [
        "A person's chance is the share of the panels that they are on. Quotas make chances differ:"
        " a group with few volunteers for its seats needs each of them more often. The aim is to"
        " make the least chance as great as it can be, then the next least, and so on."
    ]
    if entrants.weight_column:
        parts.append(f"Each chance is set against a weight, from {entrants.weight_column}.")
    if terms.max_chance < 1:
        parts.append(f"No chance was allowed above {percent(float(terms.max_chance))}.")
    if len(terms.kept):
        parts.append(f"{counted(len(terms.kept), 'seat')} went to people who were kept, not drawn.")
    caption = f"If all chances were equal, each would be {percent(round(equal, 4))}."
    return Section("The chances", [*parts, Picture(partial(_plot, chances, equal), caption)])


def _checking(draw: Draw) -> Section:
    panels = len(draw.lottery.panels)
    parts = [
        f"Take the first {SEED_DIGITS} characters of the seed's SHA-256 as a hexadecimal number."
        f" The remainder on dividing it by {panels:,}, plus 1, is the number of the panel drawn."
        " The draw is fair only if the numbered panels were published before anyone knew the seed."
    ]
    facts = [("Seed", "not yet given")]
    if draw.seed is not None:
        start = seed_hash(draw.seed)[:SEED_DIGITS]
        sum_ = f"{start} is {int(start, 16)}, and that mod {panels}, plus 1, is {draw.number}"
        facts = [
            ("Seed", draw.seed),
            ("SHA-256 of the seed", seed_hash(draw.seed)),
            ("Panel", sum_),
        ]
    facts += [
        ("SHA-256 of the panels as CSV", draw.panels_hash),
        ("Digest of the pool and the rules", draw.digest),
        ("Version", f"fastfair {__version__}"),
    ]
    parts += [f"{name}: {value}" for name, value in facts]
    if draw.lottery.timed_out:
        parts.append("Time ran out while the panels were made, so another run may give others.")
    return Section("Checking the draw", parts)


def render_report(draw: Draw) -> bytes:
    panels, n = draw.lottery.panels.shape
    title = f"Panel {draw.number} was drawn"
    if draw.seed is None:
        title = "The panels are ready, and none is drawn yet"
    what = (
        f"The lottery is among {counted(panels, 'panel')} of {counted(n, 'person', 'people')},"
        f" from a pool of {len(draw.lottery.chances):,}. Every panel keeps every quota."
    )
    verdict = Section(title, [what, " ".join(about_chances(draw))])
    sections = [_quotas(draw), _chances(draw), _checking(draw)]
    return render_page(Report("A draw by lot", draw.lottery.is_leximin, verdict, sections))
