"""Numba kernels over flat arrays. They know no labels, allocate nothing and never raise."""
