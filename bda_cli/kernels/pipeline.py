"""Numba's compiler, less the work that goes unused.

Numba optimises each function and makes machine code of it, and then does both again inside every caller.
Here a function that compiled code calls stays a fragment of LLVM code, and only the outermost is finished.
This file alone uses Numba's internals, and `jit` imports it only where they are as expected.
"""

import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

from llvmlite import binding as llvm
from numba import njit, types
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.datamodel.models import TupleModel
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import register_model

from bda_cli.kernels import cache

# Passes for closures, array expressions and the like, which bda's own kernels do without.
_IDLE = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "InlineInlinables", "WithLifting")


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    # Combining instructions early shortens the later passes, but keeps some loops from being vectorised.
    combines = False

    def _optimize_functions(self, module: Any) -> None:
        """Only the variables go into registers. The passes over the whole module do the rest."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        if self.combines:
            passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, llvm.create_pipeline_tuning_options()))


class _Fragment(_Whole):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _OnLanes(_Whole):
    combines = True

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
        state.library.combines = not state.flags.nrt  # on lanes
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


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one function, in the shape that a Numba dispatcher asks for."""

    def __init__(self, identity: str) -> None:
        self.identity = identity

    def _key(self, signature: Any, codegen: Any) -> str:
        return f"{self.identity} {signature} {codegen.magic_tuple()}"  # the last names the processor

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = cache.load(self._key(signature, context.codegen()))
        if payload is None:
            for listener in cache.on_compile:
                listener()
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Without what only a compiled caller or a debugger would need, since loading that is slow."""
        (name, kind, (code, _)), described, *rest, environments = result._reduce()
        symbols = described.llvm_cpython_wrapper_name, described.llvm_cfunc_wrapper_name
        index = llvm.parse_assembly("".join(f'define void @"{each}"() {{ret void}}' for each in symbols))
        entry = (
            (name, kind, (code, index.as_bitcode())),
            described,
            *rest,
            [e for e in environments if e.consts],
        )
        cache.save(self._key(signature, result.codegen), dumps(entry))


class Fragment:
    """A function for compiled callers only. Most runs compile nothing, so it is set up on demand."""

    def __init__(self, function: Callable[..., Any], on_lanes: bool, **options: Any) -> None:
        self.__wrapped__ = function
        self.__qualname__ = function.__qualname__  # which the cache's keys follow
        self.options = _options(on_lanes) | options

    @cached_property
    def dispatcher(self) -> Any:
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": Inner}
        dispatcher = njit(**self.options, **options)(self.__wrapped__)
        dispatcher.__class__ = _Unliteral
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


class TwoFaced(CPUDispatcher):  # type: ignore[misc]
    """Python calls its machine code, and compiled callers get it as a fragment of their own."""

    @cached_property
    def _fragment(self) -> Fragment:
        return Fragment(self.py_func, on_lanes=False)

    @property
    def _numba_type_(self) -> Any:
        return self._fragment._numba_type_


class _Unliteral(CPUDispatcher):  # type: ignore[misc]
    """Numba would compile a function again for each constant that it is called with."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def _options(on_lanes: bool) -> dict[str, Any]:
    """Code on lanes allocates nothing, so it does without Numba's reference counting."""
    return {"error_model": "numpy", "nogil": True} | ({"_nrt": False} if on_lanes else {})


def finished(function: Callable[..., Any], name: str, on_lanes: bool, **options: Any) -> Any:
    """A function with machine code of its own, which is cached on disk under `name`."""
    dispatcher = njit(**_options(on_lanes), pipeline_class=OuterOnLanes if on_lanes else Outer, **options)(
        function
    )
    dispatcher._cache = KernelCache(name)
    return dispatcher
