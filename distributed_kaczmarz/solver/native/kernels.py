"""The three decorators with which the package compiles its own functions, in place of `numba.njit`.

    @entry    Python may call it. Its machine code is kept on disk, by `cache.py`.
    @kernel   Only compiled code may call it.
    @inline   Only compiled code may call it, and it is always copied into its callers.

The last two exist to shorten compilation. numba would optimise each function, assemble it and give it a
wrapper for Python, and then do that again for every caller that it is linked into. These *internal*
functions stay unoptimised LLVM code until they are linked into an entry point.

In all three, a division by zero gives infinity or NaN, as in NumPy, and raises no exception.
"""

import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher
from numba.core.typing import Signature

from .cache import Cache


class _InternalLibrary(JITCodeLibrary):
    """The LLVM code of an internal function, which is neither optimised nor assembled on its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # All that numba needs in memory is the variable where it will note the function's environment.
        names = [variable.name for variable in self._final_module.global_variables]
        declarations = [f'@"{name}" = common global i64 0\n' for name in names if "NumbaEnv" in name]
        self.codegen._add_module(parse_assembly("".join(declarations)))
        self._finalized = True


class _InternalCompiler(Compiler):
    """numba's usual compiler, with its output sent to an `_InternalLibrary`."""

    def define_pipelines(self) -> list[PassManager]:
        codegen = self.state.targetctx.codegen()
        self.state.library = _InternalLibrary(codegen, self.state.func_id.func_qualname)
        return super().define_pipelines()


# Options for `numba.jit`, and for the `jit_options` of numba's `overload`.
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # so that Python cannot call it
_INTERNAL: dict[str, Any] = NO_WRAPPERS | {"pipeline_class": _InternalCompiler}
INLINE: dict[str, Any] = _INTERNAL | {"forceinline": True, "error_model": "numpy"}


class _CompileTime(threading.local):
    """The time that this thread has spent compiling or loading kernels. A solve's clock subtracts it."""

    seconds = 0.0
    cpu_seconds = 0.0


compiling = _CompileTime()


class Kernel(CPUDispatcher):
    """A compiled function of this package, as opposed to one of the user's."""

    def __init__(
        self, function: Callable[..., Any], pipeline_class: type[Compiler] = Compiler, **options: object
    ) -> None:
        defaults = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=defaults | options, pipeline_class=pipeline_class)
        if pipeline_class is not _InternalCompiler:  # an internal function has no machine code to keep
            self._cache = Cache(f"{function.__module__}.{function.__qualname__}")

    def compile(self, signature: Signature) -> Callable[..., Any]:
        """Compile or load the function for one signature, and record in `compiling` how long that took."""
        other_seconds = time.monotonic() - compiling.seconds
        other_cpu_seconds = time.thread_time() - compiling.cpu_seconds
        try:
            return super().compile(signature)
        finally:
            # The totals are set, and not added to, so that the callees compiled meanwhile count only once.
            compiling.seconds = time.monotonic() - other_seconds
            compiling.cpu_seconds = time.thread_time() - other_cpu_seconds

    def __reduce__(self) -> str:
        """Pickle the function by its name, so that the receiving process uses its own cache."""
        return str(self.py_func.__qualname__)


class _InternalKernel(Kernel):
    """A kernel with no wrapper for Python, which must therefore refuse a call from there."""

    def __call__(self, *arguments: object) -> NoReturn:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code.")


# The decorators return a `Kernel`. mypy cannot see into numba, and would not know how one is called.


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, once for each installation. It runs without the GIL."""
    return Kernel(function, nogil=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _InternalKernel(function, **_INTERNAL)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, and always copy it into its callers."""
    return _InternalKernel(function, **INLINE)
