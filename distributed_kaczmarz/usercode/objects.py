"""Pickling functions and objects that have no file, as in a notebook. Stored pickles name this module."""

import functools
import io
import os
import pickle
import random
import sys
import zlib
from collections.abc import Callable, Mapping
from importlib import import_module
from itertools import count
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

from .places import is_users, is_users_module

CACHED = type(functools.cache(id))
SETTINGS = "{}'s settings"  # an object that holds what the caller has set on modules, for the one so named
_GENERATORS = {
    id(np.random.mtrand._rand): ("numpy.random.mtrand", "_rand"),
    id(vars(random)["_inst"]): ("random", "_inst"),
}


class Pickler(cloudpickle.Pickler):
    """The user's functions go whole, with their globals. Compiled ones go by name, to be compiled once."""

    def reducer_override(self, value: Any) -> Any:
        if is_global_generator(value):
            return _look_up, _GENERATORS[id(value)]
        if isinstance(value, Dispatcher) and has_its_name(value):
            return _look_up, (value.__module__, value.__qualname__)
        if isinstance(value, FunctionType) and is_own(value):
            return self._dynamic_function_reduce(value)
        if isinstance(value, CACHED) and is_own(value.__wrapped__) and not self._importable(value):
            return _decorated, (functools.lru_cache, (), value.cache_parameters(), value.__wrapped__)
        if isinstance(value, functools.cached_property):  # which holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)

    def _importable(self, value: Any) -> bool:
        return value.__module__ != "__main__" and has_its_name(value)


def pickled(value: Any, others: Mapping[int, str] = {}) -> bytes:
    """To be loaded where its modules are not, or have changed. `others` names the job's objects by id."""

    class SelfContained(Pickler):
        def reducer_override(self, part: Any) -> Any:
            if id(part) in others and part is not value:  # so that `kernel is gaussian` stays true
                return _other_object, (others[id(part)],)
            if isinstance(part, Dispatcher) and is_own(part.py_func):
                return _decorated, (numba.jit, fixed_signatures(part), part.targetoptions, part.py_func)
            return super().reducer_override(part)

        def _importable(self, value: Any) -> bool:
            return False

    SelfContained(file := io.BytesIO(), protocol=5).dump(value)
    return file.getvalue()


class Loader:
    """Unpickles a job's objects, and again whenever a trial has changed one. Compiled functions are kept."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._files, self._token = files, os.urandom(8).hex()
        self._loaded: dict[str, tuple[Any, object]] = {}
        self._compiled: dict[tuple[str, int], Any] = {}

    def get(self, name: str, unchanged: bool = True) -> Any:
        if (settings := SETTINGS.format(name)) in self._files:
            for module, path, value in self.get(settings, unchanged):
                setattr(functools.reduce(getattr, path[:-1], import_module(module)), path[-1], value)
        value, state = self._loaded.get(name, (None, None))
        if name not in self._loaded or (unchanged and _state(value) != state):
            value = self._load(name)
            self._loaded[name] = value, _state(value)
        return value

    def _load(self, name: str) -> Any:
        loader, turn = self, count()

        def once(make: Callable[..., Any], *arguments: Any) -> Any:
            if arguments[0] is functools.lru_cache:
                return make(*arguments)
            if (key := (name, next(turn))) not in self._compiled:
                self._compiled[key] = make(*arguments)
            return self._compiled[key]

        def own_class(make: Callable[..., Any], *arguments: Any) -> Any:
            """cloudpickle would give the caller's class itself, and leave it as trials have changed it."""
            kind = make(*arguments[:-2], f"{arguments[-2]} {self._token}", arguments[-1])
            if name in self._loaded:
                cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_REUSING.discard(kind)
            return kind

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, function: str) -> Any:
                found = super().find_class(module, function)
                if found is _decorated or found is numba.core.serialize.custom_rebuild:
                    return functools.partial(once, found)
                if function in ("_make_skeleton_class", "_make_skeleton_enum"):
                    return functools.partial(own_class, found)
                return loader.get if found is _other_object else found

        return Unpickler(io.BytesIO(self._files[name].read_bytes())).load()


def _state(value: Any) -> object:
    """Differs once anything in `value` has changed."""

    class Compiled(Pickler):
        def reducer_override(self, part: Any) -> Any:
            opaque = str(type(part).__module__).startswith("numba.") and callable(part)
            return (int, (id(part),)) if opaque else super().reducer_override(part)

    file, sums = io.BytesIO(), list[int]()
    try:
        Compiled(file, protocol=5, buffer_callback=lambda data: sums.append(zlib.crc32(data.raw()))).dump(
            value
        )
    except Exception:  # a trial has put something in it that cannot be pickled
        return object()
    return hash(file.getvalue()), sums


def is_global_generator(value: Any) -> bool:
    """SciPy's distributions refer to NumPy's. Its state is no part of them."""
    return id(value) in _GENERATORS


def is_own(function: Any) -> bool:
    file = getattr(getattr(function, "__code__", None), "co_filename", None)
    return bool(file and is_users(file) and (file[0] != "<" or is_users_module(function.__module__)))


def has_its_name(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    return isinstance(name, str) and getattr(sys.modules.get(module or ""), name, None) is value


def fixed_signatures(function: Any) -> tuple[Any, ...]:
    return () if function._can_compile else (function.nopython_signatures,)


def _look_up(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _decorated(decorator: Callable[..., Any], first: Any, named: Any, function: Any) -> Any:
    return decorator(*first, **named)(function)


def _other_object(name: str) -> Any:
    """Stands in a pickle for `Loader.get`."""
    raise pickle.UnpicklingError(f"{name} is part of a job.")
