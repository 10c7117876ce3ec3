"""Overlapping groups: the dynamic program (Theorem 3.1), and the Lagrangian that prunes it."""
