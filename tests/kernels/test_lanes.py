import numpy as np
import pytest

from fastfair._kernels.runtime.intrinsics import count_bits, view
from fastfair._kernels.runtime.jit import eagerly, entry
from fastfair._kernels.runtime.lanes import (
    lanes_at_least,
    lanes_within,
    list_lanes,
    merge_lanes,
    ordinal,
    raise_lanes,
    sort_lanes,
)


@entry(steps=lambda *_: 1)
def use_each_lane_operation(scores, listed, ordinals):
    scores, listed = view(scores), view(listed)
    for index in range(len(scores)):
        ordinals[index] = ordinal(scores[index])
    bits = lanes_at_least(scores, 1, scores[0])
    list_lanes(listed, 2, bits, 1)
    is_within = lanes_within(scores, 3, scores.dtype.type(3))
    raise_lanes(scores, scores, 128)
    sort_lanes(scores, 0)
    sort_lanes(scores, 64)
    merge_lanes(scores, 0, 64)
    return count_bits(bits), is_within


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_compiled_and_plain_lanes_agree_with_numpy(dtype):
    rng = np.random.default_rng(0)
    for _ in range(20):
        given = rng.standard_normal(192).round(1).astype(dtype)
        given[rng.integers(192)] = -np.inf
        for kernel in use_each_lane_operation, use_each_lane_operation.function:
            scores, listed, ordinals = given.copy(), np.zeros(66, np.int32), np.zeros(192, int)
            with eagerly():
                count, is_within = kernel(scores, listed, ordinals)
            assert list(listed[2 : 2 + count]) == list(np.flatnonzero(given[1:65] >= given[0]) + 1)
            assert is_within == (abs(given[3:67]) < 3).all()
            assert (np.less.outer(ordinals, ordinals) == np.less.outer(given, given)).all()
            raised = np.r_[np.maximum(given[:64], given[128:]), given[64:128]]
            assert list(scores[:128]) == sorted(raised)
