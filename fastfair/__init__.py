"""Fast, provably optimal ranking under fairness and diversity rules."""

__version__ = "0.1.0"
