"""These pipelines leave out the work of numba's compiler from which kernels gain nothing, which is a third of it.

A function that only kernels take in stays as LLVM's intermediate code. numba would optimise and assemble it, and then
again within each caller. A kernel is optimised once, as it has no reference counts for earlier passes to prune.
"""

from typing import Any

import llvmlite.binding
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass

_UNUSED_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.IRLegalization,
    typed_passes.DumpParforDiagnostics,
)


def taken_in(library: Any) -> list[Any]:
    """Return a function's library, and those of all the functions that it takes in, at any depth."""
    libraries = [library]
    for each in libraries:
        libraries += [other for other in dict.fromkeys(each._linking_libraries) if other not in libraries]
    return libraries


class Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass


class _OptimisedOnce(Unoptimised):
    def finalize(self) -> None:
        self._linking_libraries = taken_in(self)[1:]
        super().finalize()

    def serialize_using_object_code(self) -> Any:
        """Leave out the intermediate code. Nothing inlines a kernel, and reading it would slow each start."""
        nothing = llvmlite.binding.parse_assembly("").as_bitcode()
        return self.name, "object", (self._get_compiled_object(), nothing)

    def _optimize_final_module(self) -> None:
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _Unassembled(Unoptimised):
    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """Numba would store a pointer to a function's Python objects in its machine code. These functions use none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypingThatReturnsArrays(typed_passes.NopythonTypeInference):
    """Without reference counts numba refuses to return an array, lest it be freed. Here Python owns them all."""

    _name = "ringsim_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.targetctx
        state.targetctx = context.subtarget(enable_nrt=True)
        try:
            return bool(super().run_pass(state))
        finally:
            state.targetctx = context


class ForKernels(Compiler):
    library_class: type = _OptimisedOnce

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_TypingThatReturnsArrays if step is typed_passes.NopythonTypeInference else step, description)
            for step, description in pipeline.passes
            if step not in _UNUSED_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class ForLinkingOnly(ForKernels):
    library_class = _Unassembled
