"""Bounds on each group's exposure over a whole batch, kept by putting a price on each group."""

from .ledger import LabelCounts, most_parts
from .result import Exposure
from .rule import exposure

__all__ = ["Exposure", "LabelCounts", "exposure", "most_parts"]
