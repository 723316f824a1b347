"""Convert what a user's compiled function returns into a number or a vector.

This is the compiled counterpart of `inputs/conversion.py`. A residual may come back as an integer, a complex
number or an array of one entry, and a gradient as a tuple, a list or a column.

`as_number` and `as_vector` are stubs, which only compiled code can call. For each, an `overload` function
gets the numba *type* of the value while numba compiles, and returns the implementation for that type. So a
value that has the right form already costs nothing when the code runs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.errors import TypingError
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from ...errors import InputError
from .kernels import INLINE
from .primitives import Intrinsic
from .structs import REAL

_REAL_TYPES = (types.Integer, types.Float, types.Boolean)


def is_vector(numba_type: types.Type, *element_types: type[types.Type]) -> bool:
    """Return True if this is the type of a tuple, a list or an array whose entries have the given types."""
    if isinstance(numba_type, types.BaseTuple):
        return all(isinstance(entry_type, element_types) for entry_type in numba_type.types)
    if getattr(numba_type, "ndim", 1) == 0:
        return False
    return isinstance(getattr(numba_type, "dtype", None), element_types)


def as_vector(value: Any) -> Any:
    """Return `value` as a tuple, a list or a 1-D array of real numbers that all have the same type."""
    raise NotImplementedError("Only for compiled code.")


@overload(as_vector, strict=False, jit_options=INLINE)
def _implement_as_vector(value: types.Type) -> Callable[..., Any]:
    element_type = getattr(value, "dtype", None)
    if isinstance(value, types.Number | types.Boolean):
        return lambda value: (as_number(value),)
    if isinstance(value, types.Array) and value.ndim != 1:
        return _flatten_row_or_column
    if isinstance(element_type, _REAL_TYPES):
        return lambda value: value
    if is_vector(value, *_REAL_TYPES):  # a tuple of mixed types, which a variable cannot index
        return lambda value: _cast_to_common_type(value)
    if isinstance(element_type, types.Complex):
        return lambda value: np.array([as_number(entry) for entry in value])
    raise TypingError(f"Expected numbers in an array, a list or a tuple, but got {value}.")


def _flatten_row_or_column(value: np.ndarray) -> np.ndarray:
    """Flatten an array that has at most one axis longer than 1, and refuse any other."""
    longest = 1
    for length in (1, *value.shape):  # the 1 is there since numba cannot loop over an empty tuple
        longest = max(longest, length)
    if value.size > longest:
        raise InputError("A compiled function returned a matrix in place of a vector or a number.")
    return as_vector(value.flatten())


@intrinsic
def _cast_to_common_type(typing_context: Context, mixed: types.BaseTuple) -> Intrinsic:
    """Cast a tuple's entries to int64 if all are integers, and otherwise to float64."""
    all_integers = all(isinstance(entry_type, types.Integer) for entry_type in mixed.types)
    uniform = types.UniTuple(types.int64 if all_integers else REAL, len(mixed))

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return context.cast(builder, arguments[0], mixed, uniform)

    return uniform(mixed), generate


def as_number(value: Any) -> float:
    """Return `value` as one float, or raise InputError if it is None, complex or several numbers."""
    raise NotImplementedError("Only for compiled code.")


@overload(as_number, strict=False, jit_options=INLINE)
def _implement_as_number(value: types.Type) -> Callable[..., float]:
    if isinstance(value, _REAL_TYPES):
        return lambda value: np.float64(value)
    if isinstance(value, types.Optional):
        return _number_from_optional
    if isinstance(value, types.Complex):
        return _number_from_complex
    return _number_from_vector


def _number_from_optional(value: float | None) -> float:
    if value is None:
        raise InputError("A compiled function returned None in place of a number. Is a return missing?")
    return as_number(value + 0)  # the sum has a type that is no longer optional


def _number_from_complex(value: complex) -> float:
    is_nan = value.real != value.real
    if value.imag != 0 and not is_nan:
        raise InputError("A compiled function must return real numbers, but returned a complex one.")
    return np.float64(value.real)


def _number_from_vector(value: object) -> float:
    entries = as_vector(value)
    if len(entries) != 1:
        raise InputError("A compiled residual must return one number, but returned an array.")
    return np.float64(entries[0])
