"""Handing a kernel to Numba: the quick way if this Numba allows it, and else the usual way."""

import functools
import pkgutil
from typing import Any

_TRIED_VERSIONS = (0, 62), (0, 68)

# What `quick_compiler` subclasses, overrides or calls, within numba.core.
_PRIVATE_NAMES = (
    "base:BaseContext.insert_user_function",
    "codegen:JITCPUCodegen._module_pass_manager",
    "codegen:JITCodeLibrary._ensure_finalized",
    "codegen:JITCodeLibrary._optimize_final_module",
    "codegen:JITCodeLibrary._optimize_functions",
    "codegen:JITCodeLibrary.add_ir_module",
    "codegen:JITCodeLibrary.add_linking_library",
    "codegen:JITCodeLibrary.enable_object_caching",
    "codegen:JITCodeLibrary.finalize",
    "compiler:Compiler.compile_extra",
    "compiler:Compiler.define_pipelines",
    "compiler:Flags.no_compile",
    "registry:CPUDispatcher.get_call_template",
    "types:unliteral",
)


def _numba_has(name: str) -> bool:
    try:
        pkgutil.resolve_name(f"numba.core.{name}")
    except (AttributeError, ImportError):
        return False
    return True


@functools.cache
def can_compile_quickly() -> bool:
    import numba

    oldest, newest = _TRIED_VERSIONS
    return oldest <= numba.version_info.short <= newest and all(map(_numba_has, _PRIVATE_NAMES))


def compile_lazily(function: Any, attributes: tuple[str, ...], inner: bool, **options: Any) -> Any:
    """`numba.njit`, with LLVM attributes for the function. Only kernels may call an inner one."""
    import numba

    if "_nrt" in options and not _numba_has("cpu:CPUTargetOptions._nrt"):
        del options["_nrt"]
    if not can_compile_quickly():
        return numba.njit(no_cpython_wrapper=inner, **options)(function)
    from . import quick_compiler

    return quick_compiler.njit(function, attributes, inner, **options)
