"""Hash a live Python object by what it does, wherever in a file or a notebook it was written.

When a job holds functions and objects, their hash enters the keys of its trials. Editing a notebook's cell
should then rerun just the trials that use what changed, and restarting the kernel should rerun nothing. A
hash of the pickle would not do, as that changes with a blank line.

So an object is broken into *components*, and its digest is that of their digests, recursively:

    Object                              Components
    a function of the user's            its code, defaults, closure and attributes, and the globals it reads
    code                                its instructions and signature, but not its lines, file or docstring
    a class of the user's               its name, bases and attributes
    a numba function of the user's      its Python function and options, but not what it has compiled so far
    an array or a sparse matrix         its shape, type and entries
    a module                            its name
    an installed function or class      its name alone, without private submodules, so no version counts
    one of this package's objects       the public call that makes it (see `public_names.py`)
    a copy of `os.environ`              how it differs from the environment, whose variables do not count
    anything else                       what pickle would store, or only its type if it cannot be pickled

Nothing of the user's is known by its bare name. If the object refers to one of the user's modules, then the
live value of each attribute of that module whose name occurs in the code is hashed too. That errs towards
seeing a change, which costs a rerun but never leaves a stale result.

Bytecode differs between minor versions of Python, so a new one changes these digests. Otherwise they must
stay the same, since they are stored with the results. Mind that the order of the components counts, and that
a nested list hashes differently from a nested tuple.
"""

import copyreg
import dis
import functools
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .digests import digest
from .isolation import CachedFunction, closure_values
from .objects import Pickler, fixed_signatures, is_found_by_name
from .ownership import is_user_function, is_user_module
from .public_names import environment_changes, recipe_of, reference_to

# Attributes that Python gives to a class, and that do not affect what it does.
_INCIDENTAL_ATTRIBUTES = {
    "__doc__",
    "__dict__",
    "__weakref__",
    "__firstlineno__",
    "__slotnames__",
    "_abc_impl",
}
# Code that uses one of these may reach an attribute without naming it.
_REFLECTIVE_NAMES = {"getattr", "vars", "__dict__"}

ModuleAttribute = tuple[str, str]  # the name of a module, and a name in it


class SemanticHash:
    """The digest of an object, and what was found in the object while it was hashed."""

    def __init__(self, value: object) -> None:
        self.imports: set[str] = set()  # the names of the modules to which it may refer
        self.texts: set[str] = set()  # the strings and the paths that it holds
        # By id, each object in it with that object's digest. Holding the object keeps its id from reuse.
        self.parts: dict[int, tuple[object, str]] = {}
        self.reached: dict[ModuleAttribute, Any] = {}  # the values that it may use of the user's modules
        self._names_in_code: set[str] = set()
        self.digest = self._digest(value)
        self._include_module_attributes()

    def may_use(self, attribute: str) -> bool:
        """Return True if the object's code may use a module's attribute of this name."""
        if attribute.startswith("__"):
            return False
        return attribute in self._names_in_code or not self._names_in_code.isdisjoint(_REFLECTIVE_NAMES)

    def _include_module_attributes(self) -> None:
        """Add the values that the object may use of the user's modules to `digest` and `reached`.

        Hashing them may show further modules and names, so this repeats until it finds nothing new.
        """
        while True:
            new = {key: value for key, value in self._reachable_attributes() if key not in self.reached}
            if not new:
                return
            self.reached |= new
            lines = [f"{key} {self._digest(new[key])}" for key in sorted(new)]
            self.digest = digest(self.digest, *lines)

    def _reachable_attributes(self) -> Iterator[tuple[ModuleAttribute, object]]:
        """Yield each attribute of the user's modules, with its value, that the code seen so far may use."""
        for module in _with_parent_packages(self.imports) - {"__main__"}:
            if module in sys.modules and is_user_module(module):
                for name, value in list(vars(sys.modules[module]).items()):
                    if self.may_use(name):
                        yield (module, name), value

    def _digest(self, value: object) -> str:
        """Return the digest of any value. That of a plain number or string is its own text."""
        if isinstance(value, str | os.PathLike):
            self.texts.add(str(value))
        if value is None or type(value) in (bool, int, float, complex, str):
            return ascii(value)
        if id(value) in self.parts:
            _, known_digest = self.parts[id(value)]
            return known_digest

        self.parts[id(value)] = (value, "itself")  # what a circular reference to it will find
        try:
            # `map` adds no frame to the stack, as a comprehension may, so deeper objects are within reach.
            value_digest = digest(*map(self._digest, self._tagged_components(value)))
        except RecursionError:
            value_digest = "too deep"
        self.parts[id(value)] = (value, value_digest)
        return value_digest

    def _tagged_components(self, value: object) -> list[object]:
        """List a value's components, after the name of its type unless `public_names` describes it."""
        reference = reference_to(value)
        if reference is not None:
            return [reference]
        changes = environment_changes(value)
        if changes is not None:
            return ["the environment", changes]
        recipe = recipe_of(value)
        if recipe is not None:
            return [recipe.func, recipe.args, recipe.keywords]

        try:
            return [type(value).__name__, *self._components(value)]
        except RecursionError:
            raise
        except Exception:  # such as a lock or a connection, which has no value to compare
            return [type(value).__name__]

    def _components(self, value: Any) -> Sequence[object]:
        """List the components of data, of a module, or of the user's code."""
        kind = type(value)
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, blake2b(value.tobytes()).hexdigest()]
        if kind.__module__.startswith("scipy.sparse.") and hasattr(kind, "tocoo"):
            entries = value.tocoo()  # without the flags that the matrix caches as it is used
            return [value.shape, entries.coords, entries.data]
        if isinstance(value, bytes | bytearray):
            return [blake2b(value).hexdigest()]
        if kind in (list, tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if kind is dict:
            return [part for key_and_value in value.items() for part in key_and_value]

        if isinstance(value, ModuleType):
            self.imports.add(value.__name__)
            return [value.__name__]
        if isinstance(value, CodeType):
            return self._code_components(value)
        if isinstance(value, Dispatcher) and is_user_function(value.py_func):
            return [value.py_func, value.targetoptions, str(fixed_signatures(value))]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, CachedFunction) and is_user_function(value.__wrapped__):
            return [value.__wrapped__]
        if isinstance(value, FunctionType) and is_user_function(value):
            return self._function_components(value)
        if isinstance(value, type) and is_user_module(value.__module__):
            outermost_name = value.__qualname__.partition(".")[0]
            self._names_in_code.add(outermost_name)
            self.imports.add(value.__module__)
            return [value.__name__, value.__bases__, class_attributes(value)]
        return self._other_components(value)

    def _other_components(self, value: Any) -> Sequence[object]:
        """List the components of a library's function or class, or of an instance of any class."""
        module = str(getattr(value, "__module__", None))
        if isinstance(value, type) or is_found_by_name(value):
            if not is_user_module(module):
                # A library may move its private submodules, so only the public ones are named.
                public_path = [part for part in module.split(".") if part[0] != "_"]
                return [public_path, value.__qualname__]
            self._names_in_code.add(value.__name__)
            self.imports.add(module)

        # A library's decorator may have put one of the user's functions inside this object.
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if isinstance(value, FunctionType):
            defaults = (value.__defaults__, value.__kwdefaults__)
            return [value.__code__.co_qualname, closure_values(value), defaults, wrapped]
        if isinstance(value, np.ufunc):
            is_from_numpy = getattr(np, value.__name__, None) is value
            return [value.__name__, is_from_numpy]
        if wrapped and type(value).__module__.startswith("numba."):
            # Its types count only if they are fixed. Otherwise they are just those it has compiled so far.
            fixed_types = value.types if getattr(value, "_frozen", False) else None
            return [wrapped, fixed_types]
        return [*_pickled_components(value), wrapped]

    def _code_components(self, code: CodeType) -> Sequence[object]:
        """List the components of a code object, and note the names and the imports in it."""
        self._names_in_code.update(code.co_names)
        self._names_in_code.update(constant for constant in code.co_consts if type(constant) is str)

        # Each instruction is taken with its argument's value. So the docstring, which none loads, drops out.
        instructions = []
        for instruction in dis.get_instructions(code):
            argument = instruction.argval
            if instruction.opname == "IMPORT_NAME":
                self.imports.add(argument)
                # In `from a import b`, b may be a submodule. It is one of the code's names.
                self.imports.update(f"{argument}.{name}" for name in code.co_names)
            elif instruction.opname == "KW_NAMES":  # `dis` does not look up this one's constant
                argument = code.co_consts[instruction.arg or 0]
            if instruction.opname != "NOP":
                instructions.append((instruction.opname, argument))

        argument_counts = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
        variadic_flags = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        return [
            instructions,
            code.co_varnames,
            code.co_freevars,
            argument_counts,
            variadic_flags,
            code.co_exceptiontable,
        ]

    def _function_components(self, function: FunctionType) -> Sequence[object]:
        """List the components of a function of the user's: its code, the globals it reads, and the rest."""
        if self.reached:
            # The object itself has been hashed, so this function was reached through a module. It is not
            # pickled, and finds its globals in its own module, which is therefore needed too.
            self.imports.add(function.__globals__.get("__name__", ""))
        names = sorted(_global_names(function.__code__) & function.__globals__.keys())
        used_globals = {name: function.__globals__[name] for name in names}
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, used_globals, defaults, closure_values(function), vars(function)]


def class_attributes(cls: type) -> dict[str, Any]:
    """Return the attributes that a class itself defines, except those that cannot affect what it does."""
    return {name: value for name, value in vars(cls).items() if name not in _INCIDENTAL_ATTRIBUTES}


def _with_parent_packages(modules: Iterable[str]) -> set[str]:
    """Return these names, and those of the packages around them: "a.b.c" adds "a.b" and "a"."""
    names = set()
    for name in modules:
        names.add(name)
        while "." in name:
            name = name.rpartition(".")[0]
            names.add(name)
    return names


def _global_names(code: CodeType) -> set[str]:
    """Name the globals that code reads, with those of the functions and classes that it defines."""
    names = set()
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.add(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _global_names(constant)
    return names


def _pickled_components(value: object) -> list[object]:
    """List what pickle would store of a value: a global's name, or a constructor, its arguments and state."""
    reducer = Pickler.dispatch_table.get(type(value)) or copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    # The items of a subclass of list or dict come as an iterator.
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
