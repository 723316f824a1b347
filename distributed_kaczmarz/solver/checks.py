"""The checks of the front door. Behind it, compiled code trusts what it is given."""

import inspect
import math
import numbers
from typing import Any

import numpy as np

from ..errors import InputError
from .vectors import Array


def whole_number(name: str, value: Any, least: int, most: int = 2**62) -> int:
    if not _is_number(value) or not least <= value <= most or value != int(value):
        limit = f"at most {most}" if _is_number(value) and value > most else f"at least {least}"
        raise InputError(f"{name} must be a whole number, {limit}, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, positive: bool = False) -> float:
    """A finite number from 0, or above 0 if `positive`."""
    if not _is_number(value) or not 0 <= value < math.inf or (positive and value == 0):
        limit = "above 0" if positive else "at least 0"
        raise InputError(f"{name} must be a finite number, {limit}, not {value!r}.")
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, not copied if it is so already."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, but its rows differ in length.") from None
    if array.dtype.kind not in "biuf":
        found = array.dtype if isinstance(value, np.ndarray) or array.ndim else type(value).__name__
        raise InputError(f"{name} must hold real numbers, not {found}.")
    return array.astype(np.float64, copy=False)


def vector(name: str, value: Any, length: int | None, spread: bool = False, finite: bool = True) -> Array:
    """A copy of `value` as a vector. With `spread`, one number stands for all its entries."""
    array = real_array(name, value)
    if spread and array.size == 1 and array.ndim <= 1:
        array = np.full(1 if length is None else length, array.item())
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "a vector" if length is None else f"a vector of {length} entries"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    if (bad := ~np.isfinite(array) if finite else np.isnan(array)).any():
        raise InputError(f"Entry {bad.argmax()} of {name} is {array[bad.argmax()]}.")
    return np.array(array, order="C")


def instance(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}.")
    return value


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}.")
    return value


def arguments(args: Any) -> tuple[Any, ...]:
    if not isinstance(args, tuple | list):
        raise InputError(f"args must be a tuple, such as (A,), not {type(args).__name__}.")
    return tuple(args)


def plain_function(name: str, value: Any) -> Any:
    if not inspect.isfunction(getattr(value, "py_func", value)):
        raise InputError(f"{name} must be a function written with def, not {type(value).__name__}.")
    return value
