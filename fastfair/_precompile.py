"""Compiling everything ahead of time."""

from pathlib import Path

import numpy as np

from ._engine.warm_up import compile_methods
from ._exposure.warm_up import compile_exposure
from ._frames.rows import QueryRows
from ._kernels.boundary import APPROX, DP, GREEDY
from ._kernels.runtime import cache
from ._kernels.runtime.jit import eagerly


def precompile() -> Path | None:
    """Compile every solver now, for float32 and float64 scores, and keep the code on disk.

    Small jobs never wait for the compiler. Call this when building an image, so that large ones
    do not either.

    Returns:
        The folder that holds the code, or None if none can be written.
    """
    compile_methods([GREEDY, DP, APPROX])
    compile_exposure()
    with eagerly():
        QueryRows.read({"query": np.array(["a", "b"])}, 2)
    return cache.folder()
