"""Convert Python values into arguments for compiled code, and find their numba types.

The values are a user's `args` and a rule's parameters, as well as the package's own arrays. `hooks.py` binds
them to a compiled function at the start of every solve, so the common cases come first and copy nothing.
"""

from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from ...errors import InputError
from ..inputs.conversion import is_sparse, numeric_array, real_array
from .structs import INT, REAL, Pointer

_NAME = "An argument of a compiled function"  # what an error message calls the value
_COMMON_DTYPES = {np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.int32)}
_CONTIGUOUS_AND_ALIGNED = 0x101  # NumPy's flags C_CONTIGUOUS | ALIGNED, to test both at once
_SCALAR_TYPES = {
    bool: types.boolean,
    int: INT,
    float: REAL,
    complex: types.complex128,
    type(None): types.none,
}


class Bundle(tuple[Any, ...]):
    """Values that are bound to a hook as one tuple. A plain tuple would become an array."""

    @classmethod
    def of(cls, members: tuple[object, ...]) -> "Bundle":
        """Bundle numbers and arrays. An array may be one of records, whose fields name its numbers."""
        bound = []
        for member in members:
            if callable(member):
                raise InputError("A tuple for a rule can hold numbers and arrays, but no function.")
            is_of_records = isinstance(member, np.ndarray) and member.dtype.names
            bound.append(np.ascontiguousarray(member) if is_of_records else bindable(member))
        return cls(bound)


def bindable(value: Any) -> Any:
    """Return `value` in a form that can be bound to a hook.

    That is a Python number, None, an aligned array in C order, a hook, a struct, a bundle or a function. A
    function may be compiled, or be plain Python for `call_python`. An array is copied only if it has to be.
    """
    if (
        type(value) is np.ndarray
        and value.dtype in _COMMON_DTYPES
        and value.ndim > 0
        and value.flags.num & _CONTIGUOUS_AND_ALIGNED == _CONTIGUOUS_AND_ALIGNED
    ):
        return value
    if type(value) in (FunctionType, Bundle):
        return value
    if type(value) is int and not -(2**63) <= value < 2**63:  # too large for int64, so it becomes a float
        return real_array(_NAME, value).item()
    if type(value) in _SCALAR_TYPES or _pointer_type(value) is not None:
        return value
    if callable(value) and not hasattr(value, "shape"):
        return value
    if is_sparse(value):
        raise InputError(
            "Compiled functions cannot take a sparse matrix. Pass the arrays data, indices and indptr of "
            "A.tocsr(), or A.toarray()."
        )
    return _bindable_numbers(value)


def _bindable_numbers(value: object) -> np.ndarray | complex:
    """Convert any library's array or scalar to an array, or a Python number, of a type that numba has."""
    array = numeric_array(_NAME, value)
    if array.dtype.type in (np.float16, np.longdouble):  # numba has no half or extended precision
        array = real_array(_NAME, array)
    if array.ndim == 0:
        return bindable(array.item())

    dtype = array.dtype.newbyteorder("=")
    if dtype.type is np.clongdouble:
        dtype = np.dtype(np.complex128)
    if array.flags.aligned:
        return np.asarray(array, dtype, order="C")
    return np.array(array, dtype, order="C")


def typable(value: object) -> object:
    """Return `value` as an argument for a compiled function that Python calls.

    Such a function takes more than a hook does, such as tuples. So only what numba cannot use is converted.
    """
    try:
        numba_type = numba.typeof(value)
    except (ValueError, NumbaError, NotImplementedError):
        return bindable(value)
    element_type = getattr(numba_type, "dtype", numba_type)
    if element_type == types.float16:
        return bindable(value)
    return value


def is_jitted(value: object) -> bool:
    """Return True if `value` is a function that numba compiles.

    numba's own `is_jitted` is slower, as it runs an import statement at each call.
    """
    return isinstance(value, Dispatcher)


def is_plain_function(value: object) -> bool:
    """Return True if `value` is a callable that runs in the interpreter."""
    return callable(value) and not is_jitted(value)


def numba_type_of(value: object, writable: bool) -> types.Type:
    """Return the type that a result of `bindable` has in compiled code. `writable` applies to arrays."""
    if isinstance(value, np.ndarray):
        return _array_type(value.dtype, value.ndim, writable and value.flags.writeable)
    if callable(value):
        if is_jitted(value):
            return numba.typeof(value)
        return INT  # a Python function is passed as its address, for `call_python`
    if type(value) in _SCALAR_TYPES:
        return _SCALAR_TYPES[type(value)]
    if type(value) is Bundle:
        return types.Tuple([numba_type_of(member, writable) for member in value])
    return _pointer_type(value)


def _pointer_type(value: object) -> Pointer | None:
    """Return the numba type of a hook or a struct, or None for any other value."""
    numba_type = getattr(value, "_numba_type_", None)
    return numba_type if isinstance(numba_type, Pointer) else None


@cache
def _array_type(dtype: np.dtype, ndim: int, writable: bool) -> types.Array:
    return types.Array(numba.from_dtype(dtype), ndim, "C", readonly=not writable)
