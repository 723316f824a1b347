"""The values that can be bound to compiled code, and their types there."""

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
from .structs import INT, REAL, Pointer, Struct

_NAME = "An argument of a compiled function"
_CLEAN, _PLAIN = {np.dtype(kind) for kind in ("f8", "i8", "i4")}, 0x101  # the flags: C order, and aligned
_SCALARS = {bool: types.boolean, int: INT, float: REAL, complex: types.complex128, type(None): types.none}


def bindable(value: Any) -> Any:
    """`value` as a number, a C array, None, a hook, or a function, compiled or for `call_python`."""
    if (
        type(value) is np.ndarray
        and value.dtype in _CLEAN
        and value.ndim
        and value.flags.num & _PLAIN == _PLAIN
    ):
        return value
    if type(value) is FunctionType:
        return value
    if type(value) is int and not -(2**63) <= value < 2**63:
        return real_array(_NAME, value).item()
    if type(value) in _SCALARS or _pointer_kind(value) or (callable(value) and not hasattr(value, "shape")):
        return value
    if is_sparse(value):
        raise InputError(
            "Compiled functions cannot take a sparse matrix. Pass the arrays data, indices and indptr of "
            "A.tocsr(), or A.toarray()."
        )
    array = numeric_array(_NAME, value)
    if array.dtype.char in "eg":  # numba has no half or extended precision
        array = real_array(_NAME, array)
    if not array.ndim:
        return bindable(array.item())
    native = np.complex128 if array.dtype.char == "G" else array.dtype.newbyteorder("=")
    return np.array(array, native, order="C", copy=not array.flags.aligned or None)


def typable(value: Any) -> Any:
    """`value` as an argument of a compiled function that Python calls."""
    try:
        kind = numba.typeof(value)
    except (ValueError, NumbaError, NotImplementedError):
        return bindable(value)
    return bindable(value) if types.float16 in (kind, getattr(kind, "dtype", None)) else value


def is_jitted(value: Any) -> bool:
    """As numba's, which runs an import statement at each call."""
    return isinstance(value, Dispatcher)


def is_plain_function(value: Any) -> bool:
    return callable(value) and not is_jitted(value)


def _pointer_kind(value: Any) -> Any:
    """The type of a hook or a struct. None for anything else."""
    kind = value._numba_type_ if isinstance(value, Struct) else getattr(value, "kind", None)
    return kind if isinstance(kind, Pointer) else None


def kind_of(value: Any, writable: bool) -> Any:
    if isinstance(value, np.ndarray):
        return _array_kind(value.dtype, value.ndim, writable)
    if callable(value):
        return numba.typeof(value) if is_jitted(value) else INT
    return _SCALARS.get(type(value)) or _pointer_kind(value)


@cache
def _array_kind(dtype: np.dtype, dimensions: int, writable: bool) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=not writable)
