import io

import numba
import numpy as np
import pytest
from rich.console import Console
from rich.file_proxy import FileProxy

from fastfair._kernels.runtime.intrinsics import view
from fastfair._kernels.runtime.jit import eagerly, entry, is_terminal, kernel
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


def test_a_terminal_is_seen_through_an_open_progress_display(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(FileProxy, "isatty", lambda self: False, raising=False)  # as in rich 14
    assert is_terminal(FileProxy(Console(), Terminal()))
    assert not is_terminal(FileProxy(Console(), io.StringIO()))
