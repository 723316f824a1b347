"""Keep a user's compiled function on disk, so that other processes need not compile it again.

numba freezes into the machine code the globals that a function reads, and all the functions that it calls. A
cached copy is right only if its key covers all of those. So a function is cached only if it is
self-contained: it has no closure, and its globals are nothing but constants, NumPy, `math` and `cmath`.
`frozen_values.py` answers the related question within one process, for any function.

`key_of` is not the package's only hash of a function. `usercode/semantic_hash.py` has the other, and the two
cannot be one, as they have opposite duties:

- That digest is stored with results, and decides whether a trial runs again. It must exist for every object,
  and stay the same in later releases. So it describes a library's function by its name alone, and makes do
  with the type of an object whose value it cannot read.
- This key selects machine code to execute. It must be exact, and so is None wherever it could not be. It is
  free to change, since the cache's folder changes with the package's code anyway.
"""

import dis
import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from .cache import Cache

MAX_CACHED_FUNCTIONS = 500  # about 20 MB
LIBRARIES = ("numpy", "math", "cmath")  # modules whose contents are taken never to change


class UserFunctionCache(Cache):
    """The disk cache of a user's function. Each edit of it makes a new file, so old files are removed."""

    def save_overload(self, signature: Signature, compiled: CompileResult) -> None:
        """Store a compiled function, and delete all but the newest files of users' functions."""
        super().save_overload(signature, compiled)
        for folder in self._folders():
            with suppress(OSError):
                oldest_first = sorted(folder.glob("own-*"), key=os.path.getmtime)
                for file in oldest_first[:-MAX_CACHED_FUNCTIONS]:
                    file.unlink()

    def _file_name(self, signature: Signature, context: BaseContext) -> str:
        return f"own-{super()._file_name(signature, context)}"


class _NotSelfContainedError(Exception):
    """A function uses a value that its key could not describe exactly."""


def key_of(function: object, compile_options: object) -> str | None:
    """Return a hash of all that decides a function's machine code, or None if it is not self-contained."""
    if not isinstance(function, FunctionType):
        return None
    if function.__closure__:  # it may be new for each solve, and would fill the cache
        return None
    try:
        global_values = _describe_globals(function.__code__, function.__globals__)
        defaults = _describe_value(function.__defaults__)
    except _NotSelfContainedError:
        return None
    description = (_describe_code(function.__code__), global_values, defaults, compile_options)
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]


def copy_for_caching(function: FunctionType, key: str) -> FunctionType:
    """Return a copy of a self-contained function, under a name and a module that are safe to cache."""
    copy = FunctionType(function.__code__, function.__globals__, argdefs=function.__defaults__)
    # The linker finds machine code by its name, and must not take one version of the function for another.
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    # Loading cached code imports its module. The user's may be gone, or may do anything when imported.
    copy.__module__ = __name__
    return copy


def walk_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of all the functions and comprehensions that are nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from walk_code(constant)


def global_names(code: CodeType) -> list[str]:
    """Return the sorted names of the globals and built-ins that a function reads, at any depth."""
    names = set()
    for nested in walk_code(code):
        for instruction in dis.get_instructions(nested):
            if instruction.opname == "LOAD_GLOBAL":
                names.add(instruction.argval)
    return sorted(names)


def _describe_code(code: CodeType) -> tuple[object, ...]:
    """Return what a code object does, without its name, its file or its line numbers."""
    constants = [
        _describe_code(constant) if isinstance(constant, CodeType) else repr(constant)
        for constant in code.co_consts
    ]
    return (
        code.co_code,
        code.co_names,
        code.co_varnames,
        code.co_argcount,
        code.co_flags,
        code.co_exceptiontable,
        constants,
    )


def _describe_globals(code: CodeType, namespace: Mapping[str, object]) -> dict[str, str]:
    """Describe each global that the code reads. A name that is not in the namespace is a built-in."""
    return {name: _describe_value(namespace[name]) for name in global_names(code) if name in namespace}


def _describe_value(value: object) -> str:
    """Return text that identifies a constant, a library or a library's function, in any process."""
    if type(value) is tuple:
        return repr([_describe_value(item) for item in value])
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if isinstance(value, ModuleType) and value.__name__ in LIBRARIES:
        return value.__name__

    name = str(getattr(value, "__name__", ""))
    for library in (np, math):  # as after `from math import exp`
        if getattr(library, name, None) is value:
            return f"{library.__name__}.{name}"
    raise _NotSelfContainedError
