"""The three ways in which the package's own functions are compiled."""

import threading
import time
from collections.abc import Callable
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from .cache import Cache


class _IngredientLibrary(JITCodeLibrary):
    """Code that only ever runs inside its callers. numba would optimise and assemble it at every level."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # All that numba needs in memory is the variable where it will note the function's environment.
        names = [each.name for each in self._final_module.global_variables if "NumbaEnv" in each.name]
        self.codegen._add_module(
            parse_assembly("".join(f'@"{name}" = common global i64 0\n' for name in names))
        )
        self._finalized = True


class _IngredientCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _IngredientLibrary(
            self.state.targetctx.codegen(), self.state.func_id.func_qualname
        )
        return super().define_pipelines()


NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_INGREDIENT = NOT_FOR_PYTHON | {"pipeline_class": _IngredientCompiler}
INLINE = _INGREDIENT | {"forceinline": True, "error_model": "numpy"}


class _Compiling(threading.local):
    """The time that this thread has spent compiling or loading kernels, which is no method's own."""

    seconds = cpu_seconds = 0.0


compiling = _Compiling()


class Kernel(CPUDispatcher):
    """A compiled function of this package."""

    def __init__(self, function: Callable[..., Any], pipeline_class: Any = Compiler, **options: Any) -> None:
        defaults = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=defaults | options, pipeline_class=pipeline_class)
        if pipeline_class is not _IngredientCompiler:
            self._cache = Cache(f"{function.__module__}.{function.__qualname__}")

    def compile(self, signature: Any) -> Any:
        wall, cpu = time.monotonic() - compiling.seconds, time.thread_time() - compiling.cpu_seconds
        try:
            return super().compile(signature)
        finally:  # set and not added to, so that callees do not count twice
            compiling.seconds, compiling.cpu_seconds = time.monotonic() - wall, time.thread_time() - cpu

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)  # by name, so that the receiver uses its own cache


class _Ingredient(Kernel):
    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code.")


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled once for each installation."""
    return Kernel(function, nogil=True)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls."""
    return _Ingredient(function, **_INGREDIENT)


def inline(function: Callable[..., Any]) -> Any:
    """As `kernel`, and always copied into its callers."""
    return _Ingredient(function, **INLINE)
