import numba
import numpy as np
import pytest

from fastfair._kernels.runtime.intrinsics import view
from fastfair._kernels.runtime.jit import eagerly, entry, kernel
from fastfair._kernels.runtime.lanes import lanes_above


@kernel
def read_block(scores, start):
    return lanes_above(scores, start, 0.0)


@entry(steps=lambda *_: 1)
def read_through_a_kernel(scores, start):
    return read_block(view(scores), start)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="NUMBA_BOUNDSCHECK is not set")
def test_bounds_checking_reaches_inner_kernels_and_vector_reads():
    with eagerly():
        assert read_through_a_kernel(np.ones(64), 0) == 2**64 - 1
    for start in (1, -1):
        with pytest.raises(IndexError):
            read_through_a_kernel(np.ones(64), start)
