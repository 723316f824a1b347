"""Pickle the functions and objects that a job holds, and unpickle them for each process that runs trials.

They may have no file, as in a notebook. Yet they must run on other nodes, and be replayed from a results
folder by a later release. The pickler extends the copy of cloudpickle that numba bundles.

Stored by value:
- The user's functions, even those of an importable module, with the globals, functions and classes they use.
- Classes of the main script or notebook, and local ones.
- The user's functions under `numba.jit` or `functools.cache`. Each is stored as the plain function and its
  decorator's options, without compiled code or cached results.
- Data. Large arrays are kept beside the pickle, so that a results folder stores each only once.
- What the caller has set on its own modules or their classes, such as `settings.LOAD = 3`. The `job` package
  finds those *settings*. They are pickled as a further object, and applied before their owner is loaded.

Stored by name:
- Modules, and the classes that an importable module defines. The user's modules travel as source.
- The functions and classes of installed libraries. What the caller has set on a library does not travel.
- This package's functions and classes, by public names alone. Its objects are stored as the public call that
  makes them again, and all else that they hold, such as the standard errors of a fit, is not stored.
- `os.environ` and the global random generators, which stand for those of the process that loads them. Of a
  copy of `os.environ`, only its differences are stored, so that secrets stay out of the results.
- Any other object of the same job.

A function's pickle holds bytecode, so another minor version of Python cannot replay it. The pickle does not
decide whether a trial runs again: `semantic_hash.py` does.
"""

import functools
import io
import operator
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

import numba
from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

from .isolation import CachedFunction, snapshot
from .ownership import PACKAGE_NAME, is_user_function
from .project import ObjectKind, PickledObject, Project
from .public_names import (
    PROCESS_GLOBALS,
    PUBLIC_MODULES,
    EnvironmentChanges,
    apply_environment_changes,
    environment_changes,
    recipe_of,
    reference_to,
)

# The name of the object that holds the settings for another object, or for a file. It is a list of
# (module, the attribute names that lead from there to the setting, value).
SETTINGS_NAME = "{}'s settings"

_MIN_SEPARATE_ARRAY_BYTES = 2**16

# What `__reduce__` returns: a callable that makes the object when it is loaded, its arguments, and any state.
_Reduction = tuple[Any, ...]


class Pickler(cloudpickle.Pickler):
    """Pickles for another process of the same run, which has the same modules and the same release."""

    def reducer_override(self, value: Any) -> _Reduction:
        if id(value) in PROCESS_GLOBALS:
            return _reduce_to_name(PROCESS_GLOBALS[id(value)])
        if isinstance(value, Dispatcher) and is_found_by_name(value):  # so that it is compiled only once
            return _reduce_to_name(f"{value.__module__}:{value.__qualname__}")
        if isinstance(value, FunctionType) and is_user_function(value):
            return self._dynamic_function_reduce(value)  # cloudpickle's way to store a function by value
        if isinstance(value, CachedFunction) and (
            value.__module__ == "__main__" or not is_found_by_name(value)
        ):
            return _reduce_cached_function(value)
        if isinstance(value, functools.cached_property):  # it holds a lock, which cannot be pickled
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


class _StoringPickler(Pickler):
    """Pickles for storage: for any later release, and for where the user's modules are absent or edited."""

    other_objects: Mapping[int, str] = {}  # the names of the job's other objects, by id

    def persistent_id(self, value: object) -> str | EnvironmentChanges | None:
        """Return what stands for a value that is not pickled at all, or None for any other value."""
        return self.other_objects.get(id(value)) or environment_changes(value)

    def reducer_override(self, value: Any) -> _Reduction:
        reference = reference_to(value)
        if reference is not None:
            return _reduce_to_name(reference)
        recipe = recipe_of(value)
        if recipe is not None:
            return _reduce_to_call(recipe.func, *recipe.args, **recipe.keywords)
        if isinstance(value, Dispatcher) and is_user_function(value.py_func):
            decorator = _reduce_to_call(numba.jit, *fixed_signatures(value), **value.targetoptions)
            return _reduce_to_decorated(decorator, value.py_func)
        if isinstance(value, CachedFunction) and is_user_function(value.__wrapped__):
            return _reduce_cached_function(value)
        return super().reducer_override(value)

    def _dynamic_function_reduce(self, function: FunctionType) -> _Reduction:
        """Store a function by value, without a reference to any private module of this package.

        cloudpickle adds each submodule whose name is a word in the code. For `dk.problems.linear(...)`, that
        is the private module which defines the function, and which a later release may have moved.
        """
        reduction = super()._dynamic_function_reduce(function)
        _, slot_state = reduction[2]  # the state is (the function's `__dict__`, its other attributes)
        submodules = slot_state["_cloudpickle_submodules"]
        submodules[:] = [module for module in submodules if not _is_private_module(module.__name__)]
        return reduction


class _Deferred:
    """Pickles as a given reduction, so that what that makes can be an argument in another."""

    def __init__(self, reduction: _Reduction) -> None:
        self._reduction = reduction

    def __reduce__(self) -> _Reduction:
        return self._reduction


def _reduce_to_name(name: str) -> _Reduction:
    """Return a reduction that loads as the global "module:attribute"."""
    return resolve_name, (name,)


def _reduce_to_call(function: Callable[..., object], /, *arguments: object, **keywords: object) -> _Reduction:
    """Return a reduction that loads as `function(*arguments, **keywords)`."""
    return operator.call, (functools.partial(function, **keywords), *arguments)


def _reduce_to_decorated(decorator: _Reduction, function: object) -> _Reduction:
    """Return a reduction that makes a decorator, and loads as `function` under it."""
    return operator.call, (_Deferred(decorator), function)


def _reduce_cached_function(function: Any) -> _Reduction:
    """Return a reduction for a function under `functools.cache` or `lru_cache`, with its cache empty."""
    decorator = _reduce_to_call(functools.lru_cache, **function.cache_parameters())
    return _reduce_to_decorated(decorator, function.__wrapped__)


def _is_private_module(name: str) -> bool:
    return name.startswith(f"{PACKAGE_NAME}.") and name not in PUBLIC_MODULES


def pickle_object(value: object, kind: ObjectKind = "value", others: Mapping[int, str] = {}) -> PickledObject:
    """Pickle one of a job's objects for storage.

    `others` has the names of the job's objects, by id. The pickle refers to those and holds no copy of them,
    so that a test such as `kernel is gaussian` stays true after loading.
    """
    arrays = []

    def keep_in_pickle(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _MIN_SEPARATE_ARRAY_BYTES:
            return True
        arrays.append(buffer.raw().tobytes())
        return False

    file = io.BytesIO()
    pickler = _StoringPickler(file, protocol=5, buffer_callback=keep_in_pickle)
    pickler.other_objects = {key: name for key, name in others.items() if key != id(value)}
    pickler.dump(value)
    return PickledObject(kind, file.getvalue(), tuple(arrays))


def is_found_by_name(value: object) -> bool:
    """Return True if looking up a value's own name in its own module gives that very value."""
    name = getattr(value, "__qualname__", None)
    if not isinstance(name, str):
        return False
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    return getattr(module, name, None) is value


def fixed_signatures(function: Dispatcher) -> tuple[object, ...]:
    """Return the positional arguments for `numba.jit`: a list of signatures if they were given, or none."""
    if function._can_compile:
        return ()
    return (function.nopython_signatures,)


class ObjectLoader:
    """Unpickles a project's objects on demand, and again once a trial has changed one.

    So each trial gets the objects as the user gave them.
    """

    def __init__(self, project: Project) -> None:
        self._project = project
        self._class_token = os.urandom(8).hex()
        self._loaded: dict[str, Any] = {}
        # A snapshot of each object just after it was loaded. It stays even if the object is dropped.
        self._snapshots: dict[str, object] = {}
        self._compiled: dict[str, list[object]] = {}  # the numba functions in each object

    def __len__(self) -> int:
        """Return the number of objects that are loaded."""
        return len(self._loaded)

    def get(self, name: str) -> Any:
        """Return the object of this name, and load it if need be."""
        if name not in self._loaded:
            self.apply_settings(name)
            constructors = _Constructors(
                self._compiled.setdefault(name, []), self._class_token, is_reload=name in self._snapshots
            )
            value = _Unpickler(self._project, name, self.get, constructors).load()
            self._loaded[name] = value
            self._snapshots[name] = snapshot(value)
        return self._loaded[name]

    def apply_settings(self, owner: str) -> None:
        """Set on the project's modules what the caller had set on its own, for this object or file."""
        name = SETTINGS_NAME.format(owner)
        if name not in self._project.objects or name in self._loaded:
            return
        for module, attribute_path, value in self.get(name):
            *parents, attribute = attribute_path
            holder = functools.reduce(getattr, parents, import_module(module))
            setattr(holder, attribute, value)

    def drop_if_changed(self) -> None:
        """Drop all the objects if any has changed since it was loaded. One may hold another."""
        if any(snapshot(value) != self._snapshots[name] for name, value in self._loaded.items()):
            self._loaded = {}


class _Constructors:
    """Makes the numba functions and the classes in one loading of one object.

    `compiled` holds the object's numba functions in the pickle's order. It is kept from one loading to the
    next, as compiling them again would be slow. `class_token` is unique to the `ObjectLoader`.
    """

    def __init__(self, compiled: list[object], class_token: str, is_reload: bool) -> None:
        self._compiled = compiled
        self._class_token = class_token
        self._is_reload = is_reload
        self._next_index = 0  # into `compiled`

    def jit(self, *arguments: object, **options: object) -> Callable[..., object]:
        """Stand in for `numba.jit`, and return a decorator that reuses the function of an earlier loading."""
        return functools.partial(self.make_numba_function, numba.jit(*arguments, **options))

    def make_numba_function(self, make: Callable[..., object], *arguments: object) -> object:
        """Return the pickle's next numba function. Call `make` for it only if no earlier loading has."""
        if self._next_index == len(self._compiled):
            self._compiled.append(make(*arguments))
        function = self._compiled[self._next_index]
        self._next_index += 1
        return function

    def make_class(self, make: Callable[..., type], *arguments: object) -> type:
        """Make a class that was stored by value, apart from the caller's and in its stored state.

        cloudpickle gives each class a tracking id. If this process has a class with that id, cloudpickle
        returns that one, and leaves its attributes as they are. Trials would then change the caller's class.
        """
        *definition, tracking_id, extra = arguments
        cls = make(*definition, f"{tracking_id} {self._class_token}", extra)
        if self._is_reload:
            # This is the class of the earlier loading. Have cloudpickle reset its attributes all the same.
            cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_REUSING.discard(cls)
        return cls


class _Unpickler(pickle.Unpickler):
    """Loads the project's object of one name, once. `get_object` gives any other object that it refers to."""

    def __init__(
        self, project: Project, name: str, get_object: Callable[[str], object], constructors: _Constructors
    ) -> None:
        stored = project.objects[name]
        writable_arrays = map(bytearray, stored.arrays)
        super().__init__(io.BytesIO(stored.pickled), buffers=writable_arrays)
        self._get_object = get_object
        self._constructors = constructors
        # The pickles of earlier formats name things that have moved since. This function finds those.
        self._translate = resolve_name(project.unpickler) if project.unpickler else None

    def persistent_load(self, reference: str | EnvironmentChanges) -> object:
        """Undo `_StoringPickler.persistent_id`."""
        if isinstance(reference, str):
            return self._get_object(reference)
        return apply_environment_changes(reference)

    def find_class(self, module: str, name: str) -> object:
        """Look up a global of the pickle, and intercept those that make numba functions and classes."""
        found = None
        if self._translate is not None:
            found = self._translate(module, name, self._get_object)
        if found is None:
            found = super().find_class(module, name)

        if found is numba.jit:
            return self._constructors.jit
        if found is numba.core.serialize.custom_rebuild:  # how numba's own pickles make their objects
            return functools.partial(self._constructors.make_numba_function, found)
        if name in ("_make_skeleton_class", "_make_skeleton_enum"):  # how cloudpickle makes a class
            return functools.partial(self._constructors.make_class, found)
        return found
