"""Overlapping groups: the dynamic program (Theorem 3.1), and the prices that prune it."""
