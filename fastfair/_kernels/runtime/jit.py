"""The one place that says how kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .cache import keep_on_disk
from .linking import compile_lazily

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba takes a signed and an unsigned integer together as a float, so convert with this.
integer: Callable[[Any], int] = np.int64  # type: ignore[assignment]


# Without the runtime (_nrt) arrays are not reference-counted, which costs two atomic
# operations per array and call. The price is that kernels cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is kept on disk, where some folder is writable."""
    compiled = compile_lazily(function, ("optsize",), inner=False, **_OPTIONS)
    keep_on_disk(compiled, function.__name__)
    return compiled


def kernel(function: Function) -> Function:
    """A kernel that only kernels call. Its loops are not unrolled, so it compiles quickly."""
    return compile_lazily(
        function, ("noinline", "optsize"), inner=True, forceinline=False, **_OPTIONS
    )


def vectorised(function: Function) -> Function:
    """A kernel whose loops are long and regular enough to repay vector code."""
    return compile_lazily(function, ("noinline",), inner=True, forceinline=False, **_OPTIONS)


def inline(function: Function) -> Function:
    """A kernel that is compiled into each of its callers."""
    return compile_lazily(function, (), inner=True, forceinline=True, **_OPTIONS)
