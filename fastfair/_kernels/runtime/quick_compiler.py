"""Compiling the kernels faster than Numba's defaults do, by way of its private classes.

Numba optimises every function twice and generates its code, then does it all again within each
caller, and again for each integer constant passed. Here an inner kernel is only translated, once,
and its entry kernel optimises the whole. Only `linking` imports this, after checking Numba.
"""

import gc
from typing import Any

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# Kernels have no closures or array expressions, and the search for them takes seconds.
_IDLE_PASSES = "inline_closure_likes", "nopython_rewrites"


class _Library(JITCodeLibrary):
    attributes: tuple[str, ...] = ()
    defined_names: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.update(self.attributes)
                self.defined_names += (function.name,)
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        """List all that a callee needs too, each after its last caller, as the linker wants."""
        library._ensure_finalized()
        added = [library]
        if type(library) is _LinkOnlyLibrary:
            added += library._linking_libraries
        self._linking_libraries: list[Any] = [
            *(earlier for earlier in self._linking_libraries if earlier not in added),
            *added,
        ]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Callees that nothing outside can see lose their unused arguments, which are most of them.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self.defined_names:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _LinkOnlyLibrary(_Library):
    def finalize(self) -> None:
        self._finalized = True


class _EntryCompiler(Compiler):
    library = _Library

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [it for it in pipeline.passes if it[0].name() not in _IDLE_PASSES]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.attributes = getattr(function, "llvm_attributes", ())
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and few of them garbage
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _InnerCompiler(_EntryCompiler):
    library = _LinkOnlyLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        handle = object().__sizeof__  # callers find a function by a unique built-in callable
        self.state.targetctx.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


class _InnerDispatcher(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        plain = map(types.unliteral, arguments)
        widened = (types.int64 if kind == types.int32 else kind for kind in plain)
        return super().get_call_template(tuple(widened), keywords)


def njit(function: Any, attributes: tuple[str, ...], inner: bool, **options: Any) -> Any:
    function.llvm_attributes = attributes
    compiler = _InnerCompiler if inner else _EntryCompiler
    compiled = numba.njit(no_cpython_wrapper=inner, pipeline_class=compiler, **options)(function)
    if inner and isinstance(compiled, CPUDispatcher):
        compiled.__class__ = _InnerDispatcher
    return compiled
