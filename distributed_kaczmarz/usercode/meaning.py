"""A digest of what an object does, wherever in a file or a notebook it was written.

A hash of its pickle would not do, as that changes with a blank line. `Meaning` errs towards a change: it
knows nothing of the user's by its bare name, and follows the user's modules to their live values.
"""

import copyreg
import dis
import functools
import inspect
import os
import sys
from collections.abc import Iterator
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .digests import digest
from .objects import Pickler, fixed_signatures, has_its_name
from .places import is_own, is_users_module
from .public import environment_changes, recipe_of, reference_to
from .state import CACHED, closure_of

_INCIDENTAL = {"__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_BY_ANY_NAME = {"getattr", "vars", "__dict__"}  # code that uses these may reach any attribute


class Meaning:
    def __init__(self, value: Any) -> None:
        self.imports: set[str] = set()  # the modules that it refers to
        self.texts: set[str] = set()  # the texts and the paths that it holds
        self.parts: dict[int, tuple[Any, str]] = {}  # all that it holds, by id, each with its digest
        self.reached: dict[tuple[str, str], Any] = {}  # what it may use of the user's modules
        self._words: set[str] = set()  # the names in its code
        self.digest = self._digest(value)
        while more := {key: item for key, item in self._within_reach() if key not in self.reached}:
            self.reached |= more
            self.digest = digest(self.digest, *(f"{key} {self._digest(more[key])}" for key in sorted(more)))

    def may_use(self, attribute: str) -> bool:
        """Whether its code may get at a module's attribute of this name."""
        return not attribute.startswith("__") and bool(self._words & {attribute, *_BY_ANY_NAME})

    def _within_reach(self) -> Iterator[tuple[tuple[str, str], Any]]:
        packages = {name.rsplit(".", dots)[0] for name in self.imports for dots in range(name.count(".") + 1)}
        for module in packages - {"__main__"}:
            if module in sys.modules and is_users_module(module):
                for name, item in list(vars(sys.modules[module]).items()):
                    if self.may_use(name):
                        yield (module, name), item

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            self.texts.add(str(value))
        if value is None or type(value) in (bool, int, float, complex, str):
            return ascii(value)
        if id(value) not in self.parts:
            self.parts[id(value)] = value, "itself"
            try:
                found = digest(*map(self._digest, self._named_parts(value)))
            except RecursionError:
                found = "too deep"
            self.parts[id(value)] = value, found
        return self.parts[id(value)][1]

    def _named_parts(self, value: Any) -> list[Any]:
        """List a value's parts, after the name of its type unless that is one of ours."""
        if reference := reference_to(value):
            return [reference]
        if (changes := environment_changes(value)) is not None:
            return ["the environment", changes]
        if recipe := recipe_of(value):
            return [recipe.func, recipe.args, recipe.keywords]
        try:
            return [type(value).__name__, *self._parts(value)]
        except RecursionError:
            raise
        except Exception:  # such as a lock or a connection, which has no value to compare
            return [type(value).__name__]

    def _parts(self, value: Any) -> Any:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, blake2b(value.tobytes()).hexdigest()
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
            self.imports.add(value.__name__)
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
            self._words.add(value.__qualname__.partition(".")[0])
            self.imports.add(value.__module__)
            return value.__name__, value.__bases__, attributes(value)
        return self._other(value)

    def _other(self, value: Any) -> Any:
        module = str(getattr(value, "__module__", None))
        if isinstance(value, type) or has_its_name(value):
            if not is_users_module(module):  # an installed one, whose private modules may move
                return [part for part in module.split(".") if part[0] != "_"], value.__qualname__
            self._words.add(value.__name__)
            self.imports.add(module)
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if isinstance(value, FunctionType):
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__.co_qualname, closure_of(value), defaults, wrapped
        if isinstance(value, np.ufunc):
            return value.__name__, getattr(np, value.__name__, None) is value
        if wrapped and type(value).__module__.startswith("numba."):  # without what it has compiled so far
            return wrapped, value.types if getattr(value, "_frozen", False) else None
        return *_reduced(value), wrapped

    def _code(self, code: CodeType) -> Any:
        """Without its lines, its file and its docstring."""
        self._words.update(code.co_names, (text for text in code.co_consts if type(text) is str))
        steps = []
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                self.imports.update([step.argval], (f"{step.argval}.{name}" for name in code.co_names))
            if step.opname == "KW_NAMES":
                steps.append((step.opname, code.co_consts[step.arg or 0]))
            elif step.opname != "NOP":
                steps.append((step.opname, step.argval))
        variadic = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
        return steps, code.co_varnames, code.co_freevars, counts, variadic, code.co_exceptiontable

    def _function(self, function: FunctionType) -> Any:
        if self.reached:  # it stays in its module, so that is where it finds its globals
            self.imports.add(function.__globals__.get("__name__", ""))
        names = sorted(_globals_read(function.__code__) & function.__globals__.keys())
        used = {name: function.__globals__[name] for name in names}
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, used, defaults, closure_of(function), vars(function)


def attributes(kind: type) -> dict[str, Any]:
    return {name: value for name, value in vars(kind).items() if name not in _INCIDENTAL}


def _globals_read(code: CodeType) -> set[str]:
    """Name the globals that code reads, with those of the functions inside it."""
    names = {
        step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return names.union(*map(_globals_read, inner))


def _reduced(value: Any) -> list[Any]:
    """List what pickle would store."""
    reduce = Pickler.dispatch_table.get(type(value)) or copyreg.dispatch_table.get(type(value))
    parts = reduce(value) if reduce else value.__reduce_ex__(4)
    return [parts] if isinstance(parts, str) else [list(p) if isinstance(p, Iterator) else p for p in parts]
