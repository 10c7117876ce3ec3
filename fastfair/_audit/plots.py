"""Each group's count by prefix, inside the band that its rules allow."""

from typing import Any

import numpy as np

from .._errors import import_extra
from .._kernels.arrays import Int32s, Int64s, Integers
from .._kernels.boundary import ORIGIN, WINDOW
from .._model.census import Census
from .._model.clauses import span_starts
from .._model.item_types import groups_of
from .._model.rulebook import Rulebook
from .._model.violations import span_counts, stated_tables
from .._wording import joined, printable

_MOST_PANELS = 20
_PANELS_OF_MANY = 12
_MOST_COMPARED = 200
_BAND = "#d5e8d9"
_BEFORE = "#8a8f98"
_AFTER = "#1f5fbf"
_BROKEN = "#d1242f"


def _comparable_groups(
    rulebook: Rulebook, census: Census, items: Integers, n: int
) -> tuple[Integers, int]:
    """The ruled groups with the most of these items, and how many ruled groups there are."""
    groups = census.ruled_groups(rulebook.bounds(n))
    memberships = groups_of(rulebook.types, rulebook.types.of_item[items])[1]
    placed = np.bincount(np.searchsorted(groups, memberships), minlength=len(groups))
    return np.sort(groups[np.argsort(-placed, kind="stable")[:_MOST_COMPARED]]), len(groups)


def _title(rulebook: Rulebook, group: int, room: int) -> str:
    """A group, and what is counted if that is not the top k."""
    attribute, label = map(joined, rulebook.name(group))
    window, origin, level = rulebook.span[rulebook.row[group]].tolist()
    notes = []
    if window:
        notes.append(f"last {window} positions")
    if origin:
        notes.append(f"from position {origin + 1}")
    if rulebook.levels > 1:
        notes.append(f"priority {rulebook.priorities[level]}")
    name = f"{printable(attribute, 14)} = {printable(label, room)}"
    return f"{name}\n{', '.join(notes)}" if notes else name


def new_figure(width: float, height: float) -> Any:
    figures = import_extra("matplotlib.figure", "plot", "Plotting")
    return figures.Figure(figsize=(width, height), layout="constrained")


def finish(figure: Any, titles: list[str]) -> Any:
    """Title and style the panels, and give them one legend."""
    legend: dict[str, Any] = {}
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=10, parse_math=False, usetex=False)
        axes.tick_params(labelsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    style = {"loc": "outside upper right", "ncols": 5, "frameon": False, "fontsize": 9}
    figure.legend(legend.values(), legend, **style)
    return figure


def _draw_panel(
    axes: Any, span: Int64s, lower: Int32s, upper: Int32s, counts: list[Int32s]
) -> None:
    after = counts[0]
    prefixes = np.arange(1, len(lower) + 1)
    broken = (after < lower) | (after > upper)
    widths = prefixes - span_starts(span[WINDOW], span[ORIGIN], prefixes)
    # A window's count can fall again, so its floors say nothing of later ones.
    floor = lower if span[WINDOW] else np.maximum.accumulate(lower)
    cap = np.minimum(np.minimum.accumulate(upper[::-1])[::-1], widths)
    top = max(floor.max(), *(line.max() for line in counts), 1)
    top = max(top, min(cap.max(), 1.5 * top + 1))
    margin = min(0.35, 0.04 * top)
    edges = np.arange(len(lower) + 1) + 0.5
    # The margin keeps a band of one count visible; a floor above its cap leaves no band.
    high = np.where(cap >= floor, cap + margin, floor - margin)
    axes.stairs(high, edges, baseline=floor - margin, fill=True, color=_BAND, label="allowed")
    for before in counts[1:]:
        axes.stairs(
            before, edges, baseline=None, color=_BEFORE, lw=1.5, ls="--", label="by score alone"
        )
    axes.stairs(after, edges, baseline=None, color=_AFTER, lw=1.8, label="this ranking")
    if broken.any():
        size = 5 if len(lower) <= 40 else 2.5
        axes.plot(
            prefixes[broken], after[broken], "o", ms=size, color=_BROKEN, label="breaks a rule"
        )
    axes.set(xlim=(0.5, len(lower) + 0.5), ylim=(-0.06 * top, 1.08 * top))
    axes.locator_params(integer=True, nbins=5)


def draw_bands(
    rulebook: Rulebook, census: Census, length: int, order: Integers, plain: Integers | None
) -> Any:
    """A panel per group. Of very many, those that break a bound, or would by score, come first."""
    orders = [order] if plain is None else [order, plain]
    n = len(order)
    groups, in_play = _comparable_groups(rulebook, census, np.concatenate(orders), length)
    lower, upper = stated_tables(rulebook.bounds(length), groups, census, n)
    counts = np.array(
        [span_counts(rulebook.types, rulebook.bounds(length), each, groups) for each in orders]
    )
    shown = np.arange(len(groups))
    if len(groups) > _MOST_PANELS:
        broken = (np.maximum(lower - counts, 0) + np.maximum(counts - upper, 0)).sum(axis=2)
        shown = np.lexsort((-counts[0].sum(axis=1), -broken[-1], -broken[0]))[:_PANELS_OF_MANY]

    columns = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3}.get(len(shown), 4)
    rows = -(-len(shown) // columns)
    width = 9.6 if columns > 2 else max(4.2 * columns, 6)
    row_height = 2.5 if rows == 1 else 1.75
    figure = new_figure(width, 0.9 + rows * row_height)
    for panel, row in enumerate(shown):
        axes = figure.add_subplot(rows, columns, panel + 1)
        span = rulebook.span[rulebook.row[groups[row]]]
        _draw_panel(axes, span, lower[row], upper[row], list(counts[:, row]))
    caption = "position" if rulebook.has_spans else "top k"
    if len(shown) < in_play:
        caption += f"   (the {len(shown)} most affected of {in_play:,} groups)"
    figure.supxlabel(caption, fontsize=10)
    figure.supylabel("items so far" if rulebook.has_spans else "items in the top k", fontsize=10)
    room = 100 // max(columns, 2) - 9  # characters for a label in a panel's title
    return finish(figure, [_title(rulebook, group, room) for group in groups[shown]])
