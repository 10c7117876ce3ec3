"""Data structures on flat arrays."""
