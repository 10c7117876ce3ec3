"""The one place that says how kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from .linking import inner_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Widens a cell of a narrow array, so that a kernel it is passed to is not compiled again.
integer: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def _fingerprint() -> str:
    """Numba's cache misses a change to a callee in another file, so key it on all of them."""
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()

# Without the runtime (_nrt) arrays are not reference-counted, which costs two atomic
# operations per array and call. The price is that kernels cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and keep it on disk where a folder is writable."""
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    return compiled


def kernel(function: Function) -> Function:
    """Compile a kernel that only other kernels call."""
    return numba.njit(**_OPTIONS, **inner_options())(function)


def inline(function: Function) -> Function:
    """Compile a small kernel into each of its callers."""
    return numba.njit(forceinline=True, **_OPTIONS, **inner_options())(function)
