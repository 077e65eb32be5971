"""Adjustments to numba's compiler that spare it most of its work on kernels.

Left alone, it optimizes each kernel and makes machine code of it, then does so again in every
function up the chain of calls. It also spells out each number of the rules at each call.
These adjustments use private names, so `compiler.py` imports them only on tested releases.
"""

from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack
from numba.extending import models, register_model


def called_from_users_code() -> bool:
    """Whether the function being compiled is a user's own. All of ours go without a C wrapper."""
    caller = ConfigStack.top_or_none()
    return caller is not None and caller.nrt and not caller.no_cfunc_wrapper


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Leave each function as it is. The pass over the linked module does the same work."""
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    """Kernels are always inlined, so they are optimized only as a part of their caller."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # A caller may reach it by several paths.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code for these.


class _ScalarLibrary(_Library):
    """Loops over an episode's few fields are slower, and far longer, once vectorized."""

    speed_level = 2

    def _optimize_final_module(self) -> None:
        try:
            options = llvm.create_pipeline_tuning_options(speed_level=self.speed_level)
            options.loop_vectorization = options.slp_vectorization = False
            options.loop_unrolling = options.loop_interleaving = False
            builder = llvm.create_pass_builder(self._codegen._tm, options)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
        except AttributeError:  # Older releases of llvmlite.
            super()._optimize_final_module()
        else:
            passes.run(self._final_module, builder)


class _QuickLibrary(_ScalarLibrary):
    speed_level = 1


class KernelCompiler(Compiler):
    """numba's own pipeline, with the result left unoptimized for the kernel's callers."""

    library: type = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class ScalarCompiler(KernelCompiler):
    """For the functions that run kernels on one episode after another."""

    library = _ScalarLibrary


class QuickCompiler(KernelCompiler):
    """Optimizes less, for a function that runs only once for each environment."""

    library = _QuickLibrary


class _WholeTuple(types.NamedTuple):
    """A named tuple that is passed to a function as one argument."""

    name: str

    def __init__(self, parts: Any, named: type) -> None:
        super().__init__(parts, named)
        self.name = f"Whole{self.name}"


@register_model(_WholeTuple)
class _WholeTupleModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def passed_whole(kind: Any) -> Any:
    """A numba type with the same values as `kind`, whose named tuples are quick to compile."""
    if isinstance(kind, types.NamedTuple):
        return _WholeTuple([passed_whole(part) for part in kind], kind.instance_class)
    return kind
