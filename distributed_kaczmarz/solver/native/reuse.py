"""Which of the user's functions can be kept compiled on disk, and under what key.

numba freezes a function's globals and all that it calls, so only a function whose whole meaning is in
sight is kept: one that uses nothing but numbers, NumPy and `math`.
"""

import dis
import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .cache import Cache

_LIBRARIES = ("numpy", "math", "cmath")
MOST_KEPT = 500  # about 20 MB


class OwnCache(Cache):
    """Each edit of a function makes a file, so only the latest are kept."""

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        for folder in self._folders():
            with suppress(OSError):
                for file in sorted(folder.glob("own-*"), key=os.path.getmtime)[:-MOST_KEPT]:
                    file.unlink()

    def _file_name(self, signature: Any, context: Any) -> str:
        return f"own-{super()._file_name(signature, context)}"


def key_of(function: Any) -> str | None:
    if not isinstance(function, FunctionType) or function.__closure__:  # which may be new for each solve
        return None
    try:
        facts = [
            *_code_facts(function.__code__, function.__globals__),
            _spelt(function.__defaults__),
        ]
    except ValueError:
        return None
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def renamed(function: Any, key: str) -> FunctionType:
    """A copy whose machine code cannot be taken for that of another version, since symbols go by name."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    copy.__qualname__ = f"{function.__qualname__}_{key}"
    copy.__module__ = __name__  # loading it imports its module, and the user's may be gone or do anything
    return copy


def _code_facts(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    yield (
        code.co_code,
        code.co_names,
        code.co_varnames,
        code.co_argcount,
        code.co_flags,
        code.co_exceptiontable,
    )
    for constant in code.co_consts:
        yield from _code_facts(constant, scope) if isinstance(constant, CodeType) else [repr(constant)]
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" and step.argval in scope:
            yield step.argval, _spelt(scope[step.argval])


def _spelt(value: Any) -> str:
    if type(value) is tuple:
        return repr([_spelt(item) for item in value])
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if isinstance(value, ModuleType) and value.__name__ in _LIBRARIES:
        return value.__name__
    for library in (np, math):  # as after `from math import exp`
        if getattr(library, name := str(getattr(value, "__name__", "")), None) is value:
            return f"{library.__name__}.{name}"
    raise ValueError("not in sight")
