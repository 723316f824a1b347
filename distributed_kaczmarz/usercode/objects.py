"""Functions and other objects that have no file, as in a notebook: how they travel, and what they do."""

import copyreg
import dis
import functools
import inspect
import io
import os
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import blake2b
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

from .digests import digest
from .literals import Literals
from .places import is_users, is_users_module

_CACHED = type(functools.cache(id))
_INCIDENTAL = {"__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}


class Pickler(cloudpickle.Pickler):
    """The user's functions go whole, with their globals. Compiled ones go by name, to be compiled once."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dispatcher) and _has_its_name(value):
            return _look_up, (value.__module__, value.__qualname__)
        if isinstance(value, FunctionType) and _is_own(value):
            return self._dynamic_function_reduce(value)
        if isinstance(value, _CACHED) and _is_own(value.__wrapped__) and not self._importable(value):
            return _decorated, (functools.lru_cache, (), value.cache_parameters(), value.__wrapped__)
        if isinstance(value, functools.cached_property):  # which holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)

    def _importable(self, value: Any) -> bool:
        return value.__module__ != "__main__" and _has_its_name(value)


class _SelfContained(Pickler):
    """For objects whose modules will not be there, or may have changed since."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dispatcher) and _is_own(value.py_func):
            return _decorated, (numba.jit, _fixed_signatures(value), value.targetoptions, value.py_func)
        return super().reducer_override(value)

    def _importable(self, value: Any) -> bool:
        return False


class Packed:
    """An object's pickle, and its `literals`, with a digest that only a change to what it does alters."""

    def __init__(self, value: Any) -> None:
        _SelfContained(file := io.BytesIO(), protocol=5).dump(value)
        self.pickled, self.literals = file.getvalue(), Literals()
        self.words: set[str] = set()  # the names that it uses
        self._known: dict[int, tuple[Any, str]] = {}
        self.literals.digest = self._digest(value)

    def _digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return ascii(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            self._known[id(value)] = (
                value,
                digest(type(value).__name__, *map(self._digest, self._parts(value))),
            )
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if type(value).__module__.startswith("scipy.sparse.") and hasattr(type(value), "tocoo"):
            entries = value.tocoo()  # without what it has noted about itself
            return value.shape, entries.coords, entries.data
        if isinstance(value, bytes | bytearray):
            return [blake2b(value).hexdigest()]
        if type(value) in (list, tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if type(value) is dict:
            return [part for item in value.items() for part in item]
        if isinstance(value, ModuleType):
            self.literals.imports.append((0, value.__name__))
            return [value.__name__]
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, Dispatcher) and _is_own(value.py_func):
            return value.py_func, value.targetoptions, str(_fixed_signatures(value))
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, _CACHED) and _is_own(value.__wrapped__):
            return [value.__wrapped__]
        if isinstance(value, FunctionType) and _is_own(value):
            return self._function(value)
        if isinstance(value, type) and is_users_module(value.__module__):
            self.literals.imports += [(0, value.__module__)] * (value.__module__ != "__main__")
            return (
                value.__name__,
                value.__bases__,
                {k: v for k, v in vars(value).items() if k not in _INCIDENTAL},
            )
        if isinstance(value, type) or _has_its_name(value):  # an installed one, which is not watched
            self.words.add(value.__name__)
            return [value.__name__]
        if isinstance(value, FunctionType):
            return value.__name__, _closure(value)
        return _reduced(value)

    def _code(self, code: CodeType) -> Any:
        """Without its lines, its file and its docstring."""
        self.words.update(code.co_names)
        steps = [(step.opname, step.argval) for step in dis.get_instructions(code) if step.opname != "NOP"]
        names = [c for c in code.co_consts if type(c) is tuple]  # those of keyword arguments are among these
        shape = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable
        return [(name, value) for name, value in steps if name != "KW_NAMES"], names, shape

    def _function(self, function: FunctionType) -> Any:
        codes = list(_nested(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        given = [*used.values(), *defaults, *_closure(function)]
        found = None
        with suppress(OSError):
            found = Literals.of(textwrap.dedent(inspect.getsource(function.__code__)).encode(), "")
        if found is None:
            given += [step.argval for step in steps if step.opname == "LOAD_CONST"]
            found = Literals(calls={name for code in codes for name in code.co_names})
            found.imports = [(0, step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        paths = {os.fspath(value) for value in given if isinstance(value, str | os.PathLike)}
        self.literals.patterns |= found.patterns | {path for path in paths if len(path) < 1000}
        self.literals.imports += found.imports
        self.literals.calls |= found.calls
        return function.__code__, used, defaults, _closure(function), vars(function)


def _is_own(function: Any) -> bool:
    file = getattr(getattr(function, "__code__", None), "co_filename", None)
    return bool(file and is_users(file) and (file[0] != "<" or is_users_module(function.__module__)))


def _has_its_name(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    return isinstance(name, str) and getattr(sys.modules.get(module or ""), name, None) is value


def _fixed_signatures(function: Any) -> tuple[Any, ...]:
    return () if function._can_compile else (function.nopython_signatures,)


def _closure(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            values.append(cell.cell_contents)
    return values


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _reduced(value: Any) -> list[Any]:
    """What pickle would store."""
    reduce = Pickler.dispatch_table.get(type(value)) or copyreg.dispatch_table.get(type(value))
    parts = reduce(value) if reduce else value.__reduce_ex__(4)
    return [parts] if isinstance(parts, str) else [list(p) if isinstance(p, Iterator) else p for p in parts]


def _look_up(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _decorated(decorator: Callable[..., Any], first: Any, named: Any, function: Any) -> Any:
    return decorator(*first, **named)(function)
