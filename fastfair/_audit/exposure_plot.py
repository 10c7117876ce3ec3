"""How a batch spreads its exposure over each attribute's labels, before and after."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._exposure.ledger import Quotas
from .._kernels.arrays import Floats
from .._wording import printable
from .many_lists import Audits
from .plots import _AFTER, _BAND, _BEFORE, _BROKEN, finish, new_figure

_MOST_BARS = 16
_MOST_PANELS = 4
_NAMES = "this ranking", "by score alone"


def _draw_bars(
    axes: Any, labels: list[Hashable], shares: list[Floats], band: Quotas | None
) -> None:
    """Each label's share of the exposure, against the range that the rules allow."""
    rows = np.arange(len(labels))
    offset = 0.16 if len(shares) > 1 else 0.0  # two bars stand either side of their label
    most = max(share.max(initial=0.01) for share in shares)
    if band is not None:
        most = max(most, band.floor.max(initial=0))
        width = np.maximum(np.minimum(band.cap, 2 * most) - band.floor, 0)
        bounded = (band.floor > 0) | (band.cap < np.inf)
        axes.barh(
            rows,
            np.where(bounded, width, 0),
            height=0.9,
            left=band.floor,
            color=_BAND,
            label="allowed",
        )
        missed = band.shortfall(shares[0]) != 0
        if missed.any():
            places = shares[0][missed], rows[missed] + offset
            axes.plot(*places, "o", color=_BROKEN, label="breaks a rule")
    for share, name, color, side in zip(shares, _NAMES, (_AFTER, _BEFORE), (1, -1), strict=False):
        axes.barh(rows + side * offset, share, 0.3, color=color, label=name)
    names = [printable(label, 22) for label in labels]
    axes.set_yticks(rows, names, parse_math=False, usetex=False)
    axes.set(xlim=(0, 1.12 * most), ylim=(len(labels) - 0.4, -0.6), xlabel="share of all exposure")
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def _draw_curves(axes: Any, shares: list[Floats]) -> None:
    """Lorenz curves: the nearer to the diagonal, the more even."""
    axes.plot([0, 1], [0, 1], color="#c9cdd3", lw=1, label="all alike")
    for share, name, color, line in zip(
        shares, _NAMES, (_AFTER, _BEFORE), ("-", "--"), strict=False
    ):
        held = np.append(0, np.sort(share).cumsum()) / (share.sum() or 1)
        axes.plot(np.linspace(0, 1, len(held)), held, line, color=color, lw=1.8, label=name)
    axes.set(xlim=(0, 1), ylim=(0, 1), ylabel="their share of the exposure")
    axes.set_xlabel(f"the least shown of {len(shares[0]):,} groups")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda share, _: f"{share:.0%}")


def draw_exposure(ranked: Audits, by_score: Audits | None) -> Any:
    """A panel for each attribute with an exposure rule, or without such rules for every one."""
    batches = [ranked] if by_score is None else [ranked, by_score]
    auditor = ranked[0]._auditor
    pooled = [batch.pooled() for batch in batches]
    ledger = auditor.ledger
    wholes = [auditor.placed([each.order for each in batch])[1].sum() or 1 for batch in batches]
    names = list(pooled[0] if ledger is None else ledger.columns)[:_MOST_PANELS]
    sizes = [len(pooled[0][name]["exposure"]) for name in names]
    heights = [3.4 if size > _MOST_BARS else 1.1 + 0.4 * size for size in sizes]
    figure = new_figure(7, 0.4 + sum(heights))
    titles = []
    panels = figure.subplots(len(names), squeeze=False, height_ratios=heights)[:, 0]
    for axes, name, size in zip(panels, names, sizes, strict=True):
        shares = [
            np.array(list(measured[name]["exposure"].values())) / whole
            for measured, whole in zip(pooled, wholes, strict=True)
        ]
        if size > _MOST_BARS:
            _draw_curves(axes, shares)
        else:
            band = None
            if ledger is not None:
                sides = np.array(ledger.quotas(wholes[0])) / wholes[0]
                band = Quotas(*sides[:, ledger.spans[name]][:, :size])
            _draw_bars(axes, list(pooled[0][name]["exposure"]), shares, band)
        shown = " → ".join(f"{measured[name]['coverage']:.0%}" for measured in reversed(pooled))
        titles.append(f"{printable(name, 40)}   (groups shown at all: {shown})")
    return finish(figure, titles)
