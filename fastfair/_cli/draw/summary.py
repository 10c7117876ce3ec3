"""What a draw comes to, in sentences for the terminal and the page."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.arrays import Bools, Int64s
from ..._lottery import Lottery
from ..._lottery.result import panel_number
from ..._wording import counted
from .entrants import Entrants


def percent(chance: float) -> str:
    """With as many digits as a share of the panels can need, and at least one."""
    digits = f"{chance * 100:.4f}".rstrip("0")
    return f"{digits}0%" if digits.endswith(".") else f"{digits}%"


class Draw(NamedTuple):
    entrants: Entrants
    lottery: Lottery
    seed: str | None
    digest: str
    panels_hash: str  # of the file that --panels writes as CSV

    @property
    def number(self) -> int | None:
        """Of the panel drawn, from 1."""
        return None if self.seed is None else panel_number(self.seed, len(self.lottery.panels))

    @property
    def rows(self) -> Int64s | None:
        return None if self.seed is None else self.lottery.draw(self.seed)

    @property
    def is_left_to_chance(self) -> Bools:
        """By row, whether it can sit and is not kept."""
        is_open = np.ones(len(self.lottery.chances), bool)
        is_open[self.lottery.cannot_sit] = False
        is_open[self.entrants.terms.kept] = False
        return is_open


def headline(draw: Draw) -> str:
    panels, n = draw.lottery.panels.shape
    size = f"{n:,} of {counted(len(draw.lottery.chances), 'row')}"
    if draw.seed is None:
        return f"Made {counted(panels, 'panel')} of {size}. With no seed, none is drawn."
    return f"Drew panel {draw.number} of {panels:,} with the seed {draw.seed}: {size}."


def _evenness(draw: Draw) -> str:
    lottery = draw.lottery
    entrants = draw.entrants
    is_open = draw.is_left_to_chance
    if lottery.is_leximin:
        evened = "Chances per weight" if entrants.weight_column else "They"
        return f"{evened} are as even as the rules allow, to within one panel."
    cause = "Time ran out" if lottery.timed_out else "No panels were found that even them fully"
    chances = lottery.chances[is_open]
    weights = entrants.terms.weights[is_open]
    # The allowance is one panel, with a little for rounding in the bound.
    is_short = (chances < lottery.bound * weights - 1.000001 / len(lottery.panels)).any()
    if not is_short:
        return f"{cause}: the least is within one panel of its bound, but others may fall short."
    if entrants.weight_column:
        least = f"the least chance per weight, {(chances / weights).min():.4g},"
        return f"{cause}: {least} falls short of its bound, {lottery.bound:.4g}."
    return f"{cause}: the least falls short of its bound, {percent(round(lottery.bound, 4))}."


def _extremes(draw: Draw) -> str:
    lottery = draw.lottery
    kept = len(draw.entrants.terms.kept)
    certain = np.count_nonzero(lottery.chances == 1)
    of_them = f", of which {kept:,} kept" if kept else ""
    return f"Certain to sit: {certain:,}{of_them}. Cannot sit: {len(lottery.cannot_sit):,}."


def about_chances(draw: Draw) -> Iterator[str]:
    chances = draw.lottery.chances[draw.is_left_to_chance]
    if len(chances):
        span = f"Chances run from {percent(chances.min())} to {percent(chances.max())}."
        yield f"{span} {_evenness(draw)}"
    yield _extremes(draw)
    if unseated := np.count_nonzero(chances == 0):
        yield f"Of the other rows, {unseated:,} got a seat on no panel, and so no chance."


def _advice(draw: Draw) -> Iterator[str]:
    chances = draw.lottery.chances[draw.is_left_to_chance]
    if (chances == 1).any() and not (chances == 1).all():
        yield "To leave no one certain, where the quotas allow, give --max-chance."
    if draw.lottery.timed_out:
        yield "Time ran out, so another run may give other panels. Raise --time-limit."
    elif (chances == 0).any():
        yield "To give every row a seat on some panel, raise --panel-count."


def summarise(draw: Draw) -> Iterator[str]:
    yield headline(draw)
    yield from about_chances(draw)
    yield from _advice(draw)
    yield f"Digest of the pool and the rules: {draw.digest}"
    yield f"SHA-256 of the panels as CSV: {draw.panels_hash}"
