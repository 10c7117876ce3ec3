"""Optimising inner kernels once, inside the entry kernel that links them.

Numba optimises every function and generates its code, then does both again within each caller,
so the first call costs the kernels' size times their depth. This skips that work for kernels
that Python never calls. It leans on Numba's internals, so other versions go the slow, usual way.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED_VERSIONS = (0, 62), (0, 68)


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _LinkOnlyLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        handle = object().__sizeof__  # callers find a function by a unique built-in callable
        context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


def inner_options() -> dict[str, Any]:
    oldest, newest = _TRIED_VERSIONS
    tried = oldest <= numba.version_info.short <= newest
    return {"no_cpython_wrapper": True} | ({"pipeline_class": _LinkOnlyCompiler} if tried else {})
