"""What `conversion` does for plain functions, for the results of compiled ones. Clean ones cost nothing."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload

from ...errors import InputError
from .kernels import INLINE
from .structs import REAL

_REALS = (types.Integer, types.Float, types.Boolean)


def is_vector(kind: Any, *elements: Any) -> bool:
    parts = kind.types if isinstance(kind, types.BaseTuple) else [getattr(kind, "dtype", None)]
    return getattr(kind, "ndim", 1) > 0 and all(isinstance(part, elements) for part in parts)


def as_vector(value: Any) -> Any:
    """Real numbers of one type, with a length and one index."""
    raise NotImplementedError("Only for compiled code.")


@overload(as_vector, strict=False, jit_options=INLINE)
def _typed_as_vector(value: Any) -> Any:
    if isinstance(value, types.Number | types.Boolean):
        return lambda value: (as_number(value),)
    if isinstance(value, types.Array) and value.ndim != 1:
        return _flattened
    if isinstance(getattr(value, "dtype", None), _REALS):
        return lambda value: value
    if is_vector(value, *_REALS):
        return lambda value: _of_one_type(value)
    if isinstance(getattr(value, "dtype", None), types.Complex):
        return lambda value: np.array([as_number(entry) for entry in value])
    raise TypingError(f"Expected numbers in an array, a list or a tuple, but got {value}.")


def _flattened(value: Any) -> Any:
    longest = 1
    for length in (1, *value.shape):
        longest = max(longest, length)
    if value.size > longest:
        raise InputError("A compiled function returned a matrix in place of a vector or a number.")
    return as_vector(value.flatten())


@intrinsic
def _of_one_type(typing: Any, mixed: Any) -> Any:
    whole = all(isinstance(part, types.Integer) for part in mixed.types)
    kind = types.UniTuple(types.int64 if whole else REAL, len(mixed))
    return kind(mixed), lambda context, builder, _, arguments: context.cast(
        builder, arguments[0], mixed, kind
    )


def as_number(value: Any) -> float:
    raise NotImplementedError("Only for compiled code.")


@overload(as_number, strict=False, jit_options=INLINE)
def _typed_as_number(value: Any) -> Any:
    if isinstance(value, _REALS):
        return lambda value: np.float64(value)
    if isinstance(value, types.Optional):
        return _present
    return _real_part if isinstance(value, types.Complex) else _only_entry


def _present(value: Any) -> Any:
    if value is None:
        raise InputError("A compiled function returned None in place of a number. Is a return missing?")
    return as_number(value + 0)


def _real_part(value: Any) -> Any:
    if value.imag != 0 and value.real == value.real:
        raise InputError("A compiled function must return real numbers, but returned a complex one.")
    return np.float64(value.real)


def _only_entry(value: Any) -> Any:
    entries = as_vector(value)
    if len(entries) != 1:
        raise InputError("A compiled residual must return one number, but returned an array.")
    return np.float64(entries[0])
