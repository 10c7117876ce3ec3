"""Disjoint groups: the flow (Theorem 3.2) and the greedies (Theorem 3.3)."""
