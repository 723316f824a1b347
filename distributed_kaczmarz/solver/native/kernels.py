"""Compiles the package's own functions, once for each installation.

numba's cache watches only the file that defines a function, so it would serve stale code when a
callee changes, and it refuses a read-only install. This one is keyed on all the sources at once.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher

_PACKAGE = Path(__file__).parents[2]


class Kernel(CPUDispatcher):
    """A compiled function of this package, callable from Python."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        defaults = {"nopython": True, "error_model": "numpy", "boundscheck": False, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=defaults | options)
        self._cache = _Cache(f"{function.__module__}.{function.__qualname__}")

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)  # by name, so that the receiver uses its own cache


class InnerKernel(Kernel):
    """One that only compiled code calls, which halves the time to compile it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, **options | {"no_cpython_wrapper": True})

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code.")


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return Kernel(function, nogil=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return InnerKernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """As `kernel`, and copied into its callers."""
    return InnerKernel(function, forceinline=True)


class _Cache:
    """One file for each function, signature and processor, which is only ever seen complete."""

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(OSError):
                content = (folder / self._file(signature, context)).read_bytes()
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        content = numba.core.serialize.dumps(compiled._reduce())
        for folder in _folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / self._file(signature, compiled.target_context))
                return
            except OSError:  # read-only or full: the next folder, or none
                with suppress(OSError):
                    draft.unlink()

    def _file(self, signature: Any, context: Any) -> str:
        key = repr((self._name, str(signature), context.codegen().magic_tuple()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


@cache
def _folders() -> list[Path]:
    digest = hashlib.sha256(repr((sys.version_info[:2], numba.__version__, np.__version__)).encode())
    for part in ("solver", "problems"):
        for path in sorted((_PACKAGE / part).rglob("*.py")):
            digest.update(path.read_bytes())
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [numba.config.CACHE_DIR] if numba.config.CACHE_DIR else [_PACKAGE / "__pycache__", personal]
    return [Path(root, "distributed-kaczmarz", digest.hexdigest()[:16]) for root in roots]
