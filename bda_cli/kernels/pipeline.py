"""Numba's compiler, less the work that goes unused.

Numba optimises each function and makes machine code of it, and then does both again inside every caller.
Here a function that compiled code calls stays a fragment of LLVM code, and only the outermost is finished.
"""

from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.datamodel.models import TupleModel
from numba.extending import register_model

# Passes for closures, array expressions and the like, which bda's own kernels do without.
_IDLE = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "InlineInlinables", "WithLifting")


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only the variables go into registers. The passes over the whole module do the rest."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options()))


class _Fragment(_Whole):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _OnLanes(_Whole):
    def _optimize_final_module(self) -> None:
        """Its operations are vectors already, and its loops too short to gain from unrolling."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _Lean(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        if self.state.func_id.func.__module__.startswith("bda_cli."):
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE]
        return [pipeline]


class Inner(_Lean):
    """For a function as compiled callers see it."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Fragment(state.targetctx.codegen(), function.__qualname__)
        # There is nothing to execute, but Numba files the code under a built-in function of its own.
        state.targetctx = state.targetctx.subtarget(get_executable=lambda library, *rest: library.__sizeof__)
        return super().compile_extra(function)


class Outer(_Lean):
    """For a function that is called from Python, or by its address."""

    library = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class OuterOnLanes(Outer):
    library = _OnLanes


class _InOnePiece(TupleModel):  # type: ignore[misc]
    """Numba would take a `Block` apart into some eighty arguments at every call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@register_model(types.NamedTuple)  # type: ignore[untyped-decorator]
def _model(manager: Any, kind: Any) -> Any:
    ours = kind.instance_class.__module__.startswith("bda_cli.")
    return (_InOnePiece if ours else TupleModel)(manager, kind)
