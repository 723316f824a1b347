"""Keep one trial from affecting the next in the same process.

A trial's result must not depend on which trials ran before it. There are two ways in which it could.

It may change data in the user's modules or objects. Importing them anew for each trial would be slow, so a
*snapshot* of them is taken instead, and they are loaded again only if a later snapshot differs. A snapshot is
a hash of a special pickle that is never loaded. It holds addresses, so it means nothing in another process.
What `functools.cache` holds is not in a snapshot. That is how the user can share work between trials.

It may draw from the global generators of `np.random` and `random`. So those are seeded for each trial.
"""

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

from .ownership import is_user_function, is_user_module
from .public_names import PROCESS_GLOBALS

# The class of a function under `functools.cache` or `lru_cache`, which has no public name.
CachedFunction = type(functools.cache(id))


def snapshot(value: object) -> object:
    """Return a small token, which equals a later one only if nothing in `value` has changed meanwhile."""
    file = io.BytesIO()
    try:
        _SnapshotPickler(file, protocol=5).dump(value)
    except (RecursionError, pickle.PicklingError):
        return object()  # this equals nothing else, so a value that cannot be inspected counts as changed
    return hash(file.getvalue())


def seed_globally(seed: int) -> None:
    """Seed `np.random` and `random`, for code that draws from them in place of its `rng`."""
    np.random.seed(seed % 2**32)  # noqa: NPY002
    random.seed(seed)


@contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """Call `seed_globally`, and afterwards put both generators back in the state that they had."""
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    python_state = random.getstate()
    seed_globally(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def own_members(namespace: Mapping[str, object]) -> dict[str, object]:
    """Return the namespace of a module or a class, without names such as `__doc__` and without modules."""
    return {
        name: value
        for name, value in namespace.items()
        if not name.startswith("__") and not issubclass(type(value), ModuleType)
    }


def closure_values(function: FunctionType) -> list[object]:
    """List the values that a function has captured from the functions around it."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has not been assigned yet
            values.append(cell.cell_contents)
    return values


class _SnapshotPickler(pickle.Pickler):
    """Writes out the state of any object. One that it cannot look into is known only by its address."""

    def reducer_override(self, value: object) -> Any:
        if value is list:  # `_reduce_to_list` names this class, so pickle must store it as usual
            return NotImplemented
        state = _special_state(value)
        if state is not None:
            return _reduce_to_list(state)
        with suppress(Exception):  # such as a lock, or an open file
            reduction = value.__reduce_ex__(4)
            if not isinstance(reduction, str):  # a string would be the name of a global
                return reduction
        return _reduce_to_list([id(value)])


def _reduce_to_list(items: Iterable[object]) -> tuple[object, ...]:
    """Pickle an object as an empty list to which `items` are then appended, so they may refer back to it."""
    return list, (), None, iter(items)


def _special_state(value: Any) -> list[object] | None:
    """List the state of a value that pickle would miss, refuse or be slow with. Return None for any other."""
    kind = type(value)
    kind_module = str(kind.__module__)

    # Pickle stores only the names of functions and classes.
    if kind is FunctionType and is_user_function(value):
        return _function_state(value)
    if issubclass(kind, type) and not issubclass(kind, EnumType) and is_user_module(value.__module__):
        return [id(value), own_members(vars(value))]

    if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        return _array_state(value)
    if kind_module.startswith("scipy.sparse.") and hasattr(kind, "tocoo") and not issubclass(kind, dict):
        # A sparse matrix caches flags such as `_has_sorted_indices` when it is merely used.
        return [(name, attribute) for name, attribute in vars(value).items() if "has_" not in name]

    # Reading from a generator or a file changes it.
    if kind is GeneratorType:
        frame = value.gi_frame
        if frame is None:  # it is exhausted
            return []
        return [frame.f_lasti, dict(frame.f_locals)]
    if kind in (io.TextIOWrapper, io.BufferedReader) and not value.closed and not value.writable():
        return [id(value), _file_position(value)]

    # What happens inside these does not count as a change.
    is_numba_function = kind_module.startswith("numba.") and callable(value)
    if (
        is_numba_function
        or issubclass(kind, type | FunctionType | ModuleType)
        or id(value) in PROCESS_GLOBALS
    ):
        return [id(value)]
    return None


def _function_state(function: FunctionType) -> list[object]:
    used_globals = [function.__globals__.get(name) for name in function.__code__.co_names]
    return [
        id(function.__code__),
        function.__defaults__,
        function.__kwdefaults__,
        closure_values(function),
        vars(function),
        used_globals,
    ]


def _array_state(array: np.ndarray) -> list[object]:
    if not array.flags.writeable:  # its address is enough, which spares reading a large mapped file
        return [array.shape, array.ctypes.data]
    content = array.ravel("K").view(np.uint8)
    return [array.shape, array.dtype.str, zlib.crc32(content.data)]


def _file_position(file: IO[Any]) -> int | None:
    """Return the position in a file, or None for a pipe and for a text file that is being iterated over."""
    try:
        return file.tell()
    except OSError:
        return None
