"""What one trial could leave behind for the next: data in modules and objects, and the global generators."""

import functools
import io
import pickle
import random
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import EnumType
from types import FunctionType, GeneratorType, ModuleType
from typing import IO, Any

import numpy as np

from .places import is_own, is_users_module
from .public import BY_REFERENCE

CACHED = type(functools.cache(id))  # the class of a function under `functools.cache`


def snapshot(value: Any) -> object:
    """Something short, which differs once anything in `value` has changed."""
    file = io.BytesIO()
    try:
        _Inspector(file, protocol=5).dump(value)
    except (RecursionError, pickle.PicklingError):  # there is no telling, so it counts as changed
        return object()
    return hash(file.getvalue())


def seed_globally(seed: int) -> None:
    """Seed `np.random` and `random`, for code that draws from them in place of its `rng`."""
    np.random.seed(seed % 2**32)  # noqa: NPY002
    random.seed(seed)


@contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """Afterwards those two generators go on as they would have."""
    numpys = np.random.get_state(legacy=False)  # noqa: NPY002
    pythons = random.getstate()
    seed_globally(seed)
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def members(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Select the names of a module or a class, without Python's own and without other modules."""
    return {
        name: value
        for name, value in namespace.items()
        if not name.startswith("__") and not issubclass(type(value), ModuleType)
    }


def closure_of(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            values.append(cell.cell_contents)
    return values


class _Inspector(pickle.Pickler):
    """Writes what objects hold, never to be loaded. One that it cannot look into is known by its address."""

    def reducer_override(self, value: Any) -> Any:
        if value is list:
            return NotImplemented
        contents = _contents(value)
        if contents is not None:
            return _holding(contents)
        with suppress(Exception):  # such as a lock, or an open file
            if not isinstance(reduced := value.__reduce_ex__(4), str):
                return reduced
        return _holding([id(value)])


def _holding(contents: Iterable[Any]) -> tuple[Any, ...]:
    """Pickled as a list that is filled afterwards, so that the contents may lead back to it."""
    return list, (), None, iter(contents)


def _contents(value: Any) -> list[Any] | None:
    """List the contents of a value that pickle would get wrong. None leaves the value to pickle."""
    kind = type(value)
    home = str(kind.__module__)
    if kind is FunctionType and is_own(value):
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        return [
            id(value.__code__),
            value.__defaults__,
            value.__kwdefaults__,
            closure_of(value),
            vars(value),
            used,
        ]
    if issubclass(kind, type) and not issubclass(kind, EnumType) and is_users_module(value.__module__):
        return [id(value), members(vars(value))]
    if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        if not value.flags.writeable:  # which spares reading a large mapped file
            return [value.shape, value.ctypes.data]
        return [value.shape, value.dtype.str, zlib.crc32(value.ravel("K").view(np.uint8))]
    if home.startswith("scipy.sparse.") and hasattr(kind, "tocoo") and not issubclass(kind, dict):
        return [item for item in vars(value).items() if "has_" not in item[0]]  # it notes those as it is used
    if kind is GeneratorType:
        return [value.gi_frame and (value.gi_frame.f_lasti, dict(value.gi_frame.f_locals))]
    if kind in (io.TextIOWrapper, io.BufferedReader) and not value.closed and not value.writable():
        return [id(value), _position(value)]
    is_compiled = home.startswith("numba.") and callable(value)
    if is_compiled or issubclass(kind, type | FunctionType | ModuleType) or id(value) in BY_REFERENCE:
        return [id(value)]
    return None


def _position(file: IO[Any]) -> int | None:
    """None for a pipe, and for a text file that is being iterated over."""
    try:
        return file.tell()
    except OSError:
        return None
