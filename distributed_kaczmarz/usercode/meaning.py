"""Digests of what an object does, wherever in a file or a notebook it was written.

`Meaning` errs towards a change: it knows nothing by its bare name, and follows the user's modules to their
live values. `ReleasedMeaning` is the coarser digest from which trials' ids are made, so it must not change.
"""

import copy
import copyreg
import dis
import functools
import inspect
import os
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .digests import digest
from .literals import Literals
from .objects import CACHED, Pickler, fixed_signatures, has_its_name, is_global_generator, is_own
from .places import is_users_module

_INCIDENTAL = {"__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_BY_ANY_NAME = {"getattr", "vars", "__dict__"}  # code that uses these may reach any attribute


class ReleasedMeaning:
    def __init__(self, value: Any) -> None:
        self.literals = Literals()  # what it imports, and which paths it may open
        self.parts: dict[int, tuple[Any, str]] = {}  # all that it holds, by id
        self.digest = self._digest(value)

    def _digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return ascii(value)
        if id(value) not in self.parts:
            self.parts[id(value)] = value, "itself"
            self.parts[id(value)] = (
                value,
                digest(type(value).__name__, *map(self._digest, self._parts(value))),
            )
        return self.parts[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if type(value) is np.ndarray and not value.dtype.hasobject:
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
        if isinstance(value, Dispatcher) and is_own(value.py_func):
            return value.py_func, value.targetoptions, str(fixed_signatures(value))
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, CACHED) and is_own(value.__wrapped__):
            return [value.__wrapped__]
        if isinstance(value, FunctionType) and is_own(value):
            return self._function(value)
        if isinstance(value, type) and is_users_module(value.__module__):
            self.literals.imports += [(0, value.__module__)] * (value.__module__ != "__main__")
            return value.__name__, value.__bases__, attributes(value)
        return [] if is_global_generator(value) else self._other(value)

    def _other(self, value: Any) -> Any:
        if isinstance(value, type) or has_its_name(value):
            return [value.__name__]
        return (value.__name__, closure_of(value)) if isinstance(value, FunctionType) else _reduced(value)

    def _code(self, code: CodeType) -> Any:
        """Without its lines, its file and its docstring."""
        steps = [(step.opname, step.argval) for step in dis.get_instructions(code) if step.opname != "NOP"]
        names = [c for c in code.co_consts if type(c) is tuple]  # those of keyword arguments are among these
        shape = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable
        return [(name, value) for name, value in steps if name != "KW_NAMES"], names, shape

    def _function(self, function: FunctionType) -> Any:
        steps = list(steps_of(function.__code__))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        given = [*used.values(), *defaults, *closure_of(function)]
        found = None
        with suppress(OSError):
            found = Literals.of(textwrap.dedent(inspect.getsource(function.__code__)).encode(), "")
        if found is None:
            given += [step.argval for step in steps if step.opname == "LOAD_CONST"]
            found = Literals(calls={step.argval for step in steps if step.opcode in dis.hasname})
            found.imports = [(0, step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        paths = {os.fspath(value) for value in given if isinstance(value, str | os.PathLike)}
        self.literals.patterns |= found.patterns | {path for path in paths if len(path) < 1000}
        self.literals.imports += found.imports
        self.literals.calls |= found.calls
        return function.__code__, used, defaults, closure_of(function), vars(function)


class Meaning(ReleasedMeaning):
    def __init__(self, value: Any) -> None:
        self._words: set[str] = set()
        self.reached: dict[
            tuple[str, str], Any
        ] = {}  # what it may use of the user's modules, by module and name
        super().__init__(value)
        self.own_literals = copy.deepcopy(self.literals)  # without those of the modules that it reaches
        while more := {key: item for key, item in self._within_reach() if key not in self.reached}:
            self.reached |= more
            self.digest = digest(self.digest, *(f"{key} {self._digest(more[key])}" for key in sorted(more)))

    def _within_reach(self) -> Iterator[tuple[tuple[str, str], Any]]:
        for _, dotted in self.literals.imports[:]:
            for module in {dotted.rsplit(".", dots)[0] for dots in range(dotted.count(".") + 1)} - {
                "__main__"
            }:
                if module in sys.modules and is_users_module(module):
                    for name, item in list(vars(sys.modules[module]).items()):
                        if not name.startswith("__") and (name in self._words or self._words & _BY_ANY_NAME):
                            yield (module, name), item

    def _digest(self, value: Any) -> str:
        try:
            return super()._digest(value)
        except RecursionError:
            return "too deep"

    def _parts(self, value: Any) -> Any:
        if isinstance(value, type) and is_users_module(value.__module__):
            self._words.add(value.__qualname__.partition(".")[0])
        try:
            return super()._parts(value)
        except Exception:  # such as a lock or a connection, which has no value to compare
            return []

    def _other(self, value: Any) -> Any:
        module = str(getattr(value, "__module__", None))
        if isinstance(value, type) or has_its_name(value):
            if not is_users_module(module):  # an installed one, whose private modules may move
                return [part for part in module.split(".") if part[0] != "_"], value.__qualname__
            self._words.add(value.__name__)
            self.literals.imports += [(0, module)] * (module != "__main__")
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if isinstance(value, FunctionType):
            return (
                value.__code__.co_qualname,
                closure_of(value),
                value.__defaults__,
                value.__kwdefaults__,
                wrapped,
            )
        if isinstance(value, np.ufunc):
            return value.__name__, getattr(np, value.__name__, None) is value
        if wrapped and type(value).__module__.startswith("numba."):  # without what it has compiled so far
            return wrapped, value.types if getattr(value, "_frozen", False) else None
        return *_reduced(value), wrapped

    def _code(self, code: CodeType) -> Any:
        steps = list(dis.get_instructions(code))
        self._words.update(code.co_names, (text for text in code.co_consts if type(text) is str))
        keywords = [code.co_consts[step.arg or 0] for step in steps if step.opname == "KW_NAMES"]
        variadic = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        return *super()._code(code), keywords, variadic, code.co_posonlyargcount, code.co_freevars

    def _function(self, function: FunctionType) -> Any:
        if self.reached:  # it stays in its module, so that is where it finds its globals
            self.literals.imports.append((0, function.__globals__.get("__name__", "")))
        return *super()._function(function), function.__kwdefaults__


def attributes(kind: type) -> dict[str, Any]:
    return {name: value for name, value in vars(kind).items() if name not in _INCIDENTAL}


def closure_of(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            values.append(cell.cell_contents)
    return values


def steps_of(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions inside it."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from steps_of(constant)


def _reduced(value: Any) -> list[Any]:
    """What pickle would store."""
    reduce = Pickler.dispatch_table.get(type(value)) or copyreg.dispatch_table.get(type(value))
    parts = reduce(value) if reduce else value.__reduce_ex__(4)
    return [parts] if isinstance(parts, str) else [list(p) if isinstance(p, Iterator) else p for p in parts]
