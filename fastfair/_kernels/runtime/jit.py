"""The one place that says how kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from .linking import compile_lazily, keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba takes a signed and an unsigned integer together as a float, so convert with this.
integer: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def _fingerprint() -> str:
    """Numba's cache misses a change to a callee in another file, so key it on all of them."""
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()

# Without the runtime (_nrt) arrays are not reference-counted, which costs two atomic
# operations per array and call. The price is that kernels cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is kept on disk, where some folder is writable."""
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = compile_lazily(function, ("optsize",), inner=False, **_OPTIONS)
    keep_on_disk(compiled)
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
