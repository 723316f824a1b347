"""Pickles a job's functions and objects, which may have no file, as in a notebook, and loads them."""

import functools
import io
import operator
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from itertools import count
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

import numba
from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

from .places import OURS, is_own
from .project import ObjectKind, PickledObject, Project
from .public import (
    BY_REFERENCE,
    PUBLIC_MODULES,
    changed_environment,
    environment_changes,
    recipe_of,
    reference_to,
)
from .state import CACHED, snapshot

SETTINGS = "{}'s settings"  # an object that holds what the caller has set on modules, for the one so named
_LARGE_ARRAY_BYTES = 2**16


class Pickler(cloudpickle.Pickler):
    """For another process of this run. The user's functions go whole, with the globals that they use."""

    def reducer_override(self, value: Any) -> Any:
        if id(value) in BY_REFERENCE:
            return resolve_name, (BY_REFERENCE[id(value)],)
        if isinstance(value, Dispatcher) and has_its_name(value):  # so that it is compiled once
            return resolve_name, (f"{value.__module__}:{value.__qualname__}",)
        if isinstance(value, FunctionType) and is_own(value):
            return self._dynamic_function_reduce(value)
        if isinstance(value, CACHED) and (value.__module__ == "__main__" or not has_its_name(value)):
            return _cached(value)
        if isinstance(value, functools.cached_property):  # which holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


class _StoringPickler(Pickler):
    """For any later release, and for where the user's modules are not, or have changed."""

    others: Mapping[int, str] = {}

    def persistent_id(self, value: Any) -> str | dict[str, Any] | None:
        """The name of another of the job's objects, or how a copy of the environment differs from it."""
        return self.others.get(id(value)) or environment_changes(value)

    def reducer_override(self, value: Any) -> Any:
        if reference := reference_to(value):
            return resolve_name, (reference,)
        if recipe := recipe_of(value):
            return _call(recipe.func, *recipe.args, **recipe.keywords)
        if isinstance(value, Dispatcher) and is_own(value.py_func):
            decorator = _Later(_call(numba.jit, *fixed_signatures(value), **value.targetoptions))
            return operator.call, (decorator, value.py_func)
        if isinstance(value, CACHED) and is_own(value.__wrapped__):
            return _cached(value)
        return super().reducer_override(value)

    def _dynamic_function_reduce(self, function: FunctionType) -> Any:
        """cloudpickle adds each submodule whose name is a word in the code, such as problems.linear."""
        reduced = super()._dynamic_function_reduce(function)
        submodules = reduced[2][1]["_cloudpickle_submodules"]
        submodules[:] = [
            module
            for module in submodules
            if module.__name__ in PUBLIC_MODULES or not module.__name__.startswith(f"{OURS}.")
        ]
        return reduced


class _Later:
    """Is loaded as the result of a call."""

    def __init__(self, reduced: tuple[Any, ...]) -> None:
        self._reduced = reduced

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def _call(function: Any, /, *arguments: Any, **named: Any) -> tuple[Any, ...]:
    return operator.call, (functools.partial(function, **named), *arguments)


def _cached(function: Any) -> tuple[Any, ...]:
    decorator = _Later(_call(functools.lru_cache, **function.cache_parameters()))
    return operator.call, (decorator, function.__wrapped__)


def pickled(value: Any, kind: ObjectKind = "value", others: Mapping[int, str] = {}) -> PickledObject:
    """`others` names the job's objects by id. It refers to them, so that `kernel is gaussian` stays true."""
    arrays = []

    def stays_inside(array: pickle.PickleBuffer) -> bool:
        if array.raw().nbytes < _LARGE_ARRAY_BYTES:
            return True
        arrays.append(array.raw().tobytes())
        return False

    file = io.BytesIO()
    pickler = _StoringPickler(file, protocol=5, buffer_callback=stays_inside)
    pickler.others = {key: name for key, name in others.items() if key != id(value)}
    pickler.dump(value)
    return PickledObject(kind, file.getvalue(), tuple(arrays))


class Loader:
    """Unpickles a job's objects, and again once a trial has changed them. Compiled functions are kept."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._token = os.urandom(8).hex()
        self._loaded: dict[str, Any] = {}
        self._snapshots: dict[str, object] = {}  # of each as it was loaded, also if it has been dropped
        self._compiled: dict[tuple[str, int], Any] = {}

    def get(self, name: str) -> Any:
        if name not in self._loaded:
            self.apply_settings(name)
            self._loaded[name] = self._load(name)
            self._snapshots[name] = snapshot(self._loaded[name])
        return self._loaded[name]

    def apply_settings(self, owner: str) -> None:
        """Set on the modules what the caller had set on its own, for the object or the file so named."""
        name = SETTINGS.format(owner)
        if name in self._project.objects and name not in self._loaded:
            for module, path, value in self.get(name):
                holder = functools.reduce(getattr, path[:-1], import_module(module))
                setattr(holder, path[-1], value)

    def drop_if_changed(self) -> None:
        """All of them, as one may hold another."""
        if any(snapshot(value) != self._snapshots[name] for name, value in self._loaded.items()):
            self._loaded = {}

    def __len__(self) -> int:
        return len(self._loaded)

    def _load(self, name: str) -> Any:
        loader = self
        turn = count()
        translate = resolve_name(self._project.unpickler) if self._project.unpickler else None

        def once(make: Callable[..., Any], *arguments: Any) -> Any:
            key = name, next(turn)
            if key not in self._compiled:
                self._compiled[key] = make(*arguments)
            return self._compiled[key]

        def jit_once(*arguments: Any, **options: Any) -> Any:
            return functools.partial(once, numba.jit(*arguments, **options))

        def own_class(make: Callable[..., Any], *arguments: Any) -> Any:
            """cloudpickle would give the caller's class itself, and leave it as trials have changed it."""
            kind = make(*arguments[:-2], f"{arguments[-2]} {self._token}", arguments[-1])
            if name in self._snapshots:
                cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_REUSING.discard(kind)
            return kind

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, reference: str | dict[str, Any]) -> Any:
                return loader.get(reference) if isinstance(reference, str) else changed_environment(reference)

            def find_class(self, module: str, function: str) -> Any:
                found = translate(module, function, loader.get) if translate else None
                found = found or super().find_class(module, function)
                if found is numba.jit:
                    return jit_once
                if found is numba.core.serialize.custom_rebuild:
                    return functools.partial(once, found)
                if function in ("_make_skeleton_class", "_make_skeleton_enum"):
                    return functools.partial(own_class, found)
                return found

        stored = self._project.objects[name]
        return Unpickler(io.BytesIO(stored.pickled), buffers=map(bytearray, stored.arrays)).load()


def has_its_name(value: Any) -> bool:
    module = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None)
    return isinstance(name, str) and getattr(sys.modules.get(module or ""), name, None) is value


def fixed_signatures(function: Any) -> tuple[Any, ...]:
    return () if function._can_compile else (function.nopython_signatures,)
