"""Faster ways to the same optimum, each for problems that meet a condition which it tests."""
