"""What `lottery` returns, and how a seed picks a panel."""

import hashlib
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._wording import counted

_STORED_FORMAT = 1
# Few enough for a shell's arithmetic. No panel is favoured by more than one part in 2⁴⁸.
SEED_DIGITS = 12


def seed_hash(seed: str | int) -> str:
    """The SHA-256 of the seed as UTF-8 text, in hexadecimal."""
    if isinstance(seed, bool) or not isinstance(seed, str | Integral):
        raise TypeError(f"a seed is text or a whole number, not {seed!r}")
    if seed == "":
        raise ValueError("the seed is empty; give some text or a number")
    return hashlib.sha256(str(seed).encode()).hexdigest()


def panel_number(seed: str | int, panels: int) -> int:
    """The panel that a seed draws, counted from 1."""
    return int(seed_hash(seed)[:SEED_DIGITS], 16) % panels + 1


@dataclass(frozen=True, eq=False, repr=False)
class Lottery:
    """Panels that all keep the rules, of which a seed draws one. It pickles.

    Attributes:
        panels: Shape (panels, n): the rows on each panel, rising.
        chances: By row, the exact share of the panels that hold it.
        bound: No lottery gives all who can sit a greater least chance than this. With weights, it
            is a bound on the least chance / weight.
        cannot_sit: The rows that are proved to have no chance in any lottery under these rules.
        is_leximin: Whether every chance is proved to be within one panel of the most even.
        timed_out: Whether `time_limit` cut the work short. Another run may then give other panels.
    """

    panels: NDArray[np.int64]
    chances: NDArray[np.float64]
    bound: float
    cannot_sit: NDArray[np.int64]
    is_leximin: bool
    timed_out: bool

    def draw(self, seed: str | int) -> NDArray[np.int64]:
        """The rows of the panel that a seed draws.

        Args:
            seed: Text, or a whole number, which stands for its digits. The first 12 hexadecimal
                digits of its SHA-256, modulo the number of panels, are the index into `panels`.

        Returns:
            Shape (n,), rising.

        Raises:
            TypeError: The seed is neither text nor a whole number.
            ValueError: The seed is empty.

        >>> len(ff.lottery(["a", "a", "b", "b"], ff.at_most(count=1), 2).draw("2026-05-01"))
        2
        """
        return self.panels[panel_number(seed, len(self.panels)) - 1].copy()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lottery):
            return NotImplemented
        return all(np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items())

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _STORED_FORMAT} | vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _STORED_FORMAT:
            raise ValueError("this was stored by a later fastfair; upgrade to open it")
        vars(self).update({field.name: state[field.name] for field in fields(self)})

    def __repr__(self) -> str:
        chances = np.delete(self.chances, self.cannot_sit)
        count, n = self.panels.shape
        return (
            f"Lottery({counted(count, 'panel')} of {n}, chances from {chances.min():.4g} to "
            f"{chances.max():.4g}, bound={self.bound:.4g}, is_leximin={self.is_leximin})"
        )
