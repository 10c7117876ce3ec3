"""Bounds on each group's exposure over a whole batch, kept by putting a price on each group."""

from typing import TYPE_CHECKING

from .._engine.plan import Plan
from .ledger import LabelCounts, most_parts
from .rule import exposure, exposure_rules

if TYPE_CHECKING:
    from .balancer import Balancer

__all__ = ["LabelCounts", "bind_exposure", "exposure", "most_parts"]


def bind_exposure(plan: Plan, whole: LabelCounts | None = None) -> "Balancer | None":
    """What ranks in the engine's place if the plan has exposure rules, and otherwise None."""
    if not exposure_rules(plan.rulebook.rules):
        return None
    from .balancer import Balancer

    return Balancer(plan, whole)
