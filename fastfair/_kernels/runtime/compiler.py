"""Compiling a kernel: Numba gets a copy whose globals name the compiled twins of its callees."""

import threading
from types import FunctionType
from typing import Any

import numba

from . import intrinsics, lanes, native, native_lanes
from .cache import keep_on_disk
from .linking import compile_lazily
from .styles import STYLES

# Without the runtime (_nrt) arrays are not reference-counted, which costs two atomic
# operations per array and call. The price is that kernels cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NATIVE = {intrinsics.__name__: native, lanes.__name__: native_lanes}

_lock = threading.RLock()
_twins: dict[Any, Any] = {}
_namespaces: dict[str, dict[str, Any]] = {}


def _namespace(module: dict[str, Any]) -> dict[str, Any]:
    if module["__name__"] not in _namespaces:
        namespace = _namespaces[module["__name__"]] = dict(module)
        for name, value in module.items():
            if isinstance(value, FunctionType) and value in STYLES:
                namespace[name] = _twin(value)
            elif isinstance(value, FunctionType) and value.__module__ in _NATIVE:
                namespace[name] = getattr(_NATIVE[value.__module__], value.__name__)
    return _namespaces[module["__name__"]]


def _copy(function: Any) -> Any:
    namespace = _namespace(function.__globals__)
    return FunctionType(function.__code__, namespace, argdefs=function.__defaults__)


def _twin(function: Any) -> Any:
    copy = _copy(function)  # this makes the twins of its whole module, so look afterwards
    if function not in _twins:
        attributes, is_inlined = STYLES[function]
        _twins[function] = compile_lazily(
            copy, attributes, inner=True, forceinline=is_inlined, **_OPTIONS
        )
    return _twins[function]


def compile_entry(function: Any, arguments: tuple[Any, ...]) -> Any:
    """An entry's dispatcher, ready for arguments of these types, from disk if it is there."""
    with _lock:
        if function not in _twins:
            _twins[function] = compile_lazily(
                _copy(function), ("optsize",), inner=False, **_OPTIONS
            )
            keep_on_disk(_twins[function], function.__name__)
    _twins[function].compile(tuple(map(numba.typeof, arguments)))
    return _twins[function]
