"""Compile one solver as a Numba newer than those tried would: by Numba's public interface alone.

Its lists must be the ones that the solver gives as plain Python. It takes a minute or two.
"""

import os
import tempfile

import numpy as np

import fastfair as ff
from fastfair._kernels.batch import rank_disjoint
from fastfair._kernels.runtime import linking

RULES = [ff.at_most(share=0.3), ff.at_least(share=0.15), ff.proportional()]


def rank_each(rng):
    groups = rng.integers(0, 5, 60)
    for rule in RULES:
        scores = rng.standard_normal((3, 60)) - 0.5 * groups
        yield from (ff.rank(own, groups, rule, 10) for own in scores)


def main():
    linking._TRIED_VERSIONS = (0, 0), (0, 0)
    interpreted = list(rank_each(np.random.default_rng(0)))
    assert rank_disjoint.compiled is None
    ff.Ranker([0, 1], method="greedy").warm_up()
    assert rank_disjoint.compiled is not None
    assert not linking.can_compile_quickly()
    assert list(rank_each(np.random.default_rng(0))) == interpreted
    print(f"Compiled the usual way, the solver gave the same {len(interpreted)} lists.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        main()
