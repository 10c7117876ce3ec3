"""A valid list without a proof: build one greedily, repair it, and improve it.

`solve.py` runs those steps, and mathematics.md §15 explains them.
"""
