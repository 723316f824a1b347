"""Check the arguments of the public functions, and convert them to the types that the solver works with.

Compiled code trusts what it is given, so every argument passes through here first. A function that is named
after a kind of value, such as `whole_number`, returns the argument as that kind, or raises `InputError`. Its
`name` is what the error message calls the argument.

Several begin with a shortcut for a value that is clean already, as a small solve takes only microseconds.
"""

import inspect
import math
import numbers
import operator
import sys
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...errors import InputError
from .conversion import numeric_array, real_array

if TYPE_CHECKING:
    from pandas import Index as Labels

T = TypeVar("T")

_WORDS_FOR_FALSE = ("false", "no", "off", "0")


def whole_number(name: str, value: object, minimum: int, maximum: int = 2**62) -> int:
    """Return a whole number within the bounds as an int. It may be given as a float, such as 1e6."""
    if type(value) is int and minimum <= value <= maximum:
        return value
    number = _exact_scalar(name, value)
    if not minimum <= number <= maximum or number != int(number):
        limit = f"at most {maximum}" if number > maximum else f"at least {minimum}"
        raise InputError(f"{name} must be a whole number, {limit}, not {value!r}.")
    return int(number)


def real_number(name: str, value: object, positive: bool = False) -> float:
    """Return a finite number that is at least 0, or above 0 if `positive`, as a float."""
    number = _exact_scalar(name, value)
    if type(number) is not float:
        number = real_array(name, number).item()  # which refuses a number that float64 cannot hold
    if not 0 <= number < math.inf or (positive and number == 0):
        limit = "above 0" if positive else "at least 0"
        raise InputError(f"{name} must be a finite number, {limit}, not {value!r}.")
    return float(number)


def _exact_scalar(name: str, value: Any) -> Any:
    """Return the one number in `value`, without rounding it: an int, a float, a fraction or a Decimal.

    If it is not one number, or is a boolean, return NaN, which fails every test of a range.
    """
    if type(value) in (int, float):
        return value
    if isinstance(value, bool | np.timedelta64 | str | None):  # the first two would count as integers
        return math.nan
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Rational) or (isinstance(value, Decimal) and value.is_finite()):
        whole_part = operator.index(math.floor(value))
        return whole_part if value == whole_part else value

    array = numeric_array(name, value)
    if array.size != 1 or array.dtype.kind == "b":
        return math.nan
    if array.dtype.kind in "iu":
        return array.item()
    return real_array(name, array).item()


def flag(name: str, value: object) -> bool:
    """Return an argument as True or False, and refuse one whose truth in Python would mislead.

    The text "no" would count as true, and so would the list [False]. So such words are refused, and a list or
    an array counts by its entries, which must agree.
    """
    if isinstance(value, bool | None):
        return bool(value)
    if isinstance(value, str):
        if value.strip().lower() not in _WORDS_FOR_FALSE:
            return bool(value)
    else:
        entries = real_array(name, value)
        truths = set((entries != 0).flat)
        if len(truths) == 1 and not np.isnan(entries).any():
            return bool(entries.any())
    raise InputError(f"{name} must be True or False, not {value!r}.")


def one_number(name: str, value: object) -> float:
    """Return a single number as a float. It may be negative, infinite or NaN."""
    array = real_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has shape {array.shape}.")
    return float(array.item())


def flatten_vector(array: np.ndarray) -> np.ndarray:
    """Return a number, a row or a column as a 1-D array.

    An array with several long axes is returned as it is, since the order of its entries would be in doubt.
    """
    if array.ndim == 1:
        return array
    has_one_long_axis = array.size in array.shape
    if array.ndim == 0 or has_one_long_axis:
        return array.reshape(-1)
    return array


def vector(
    name: str, value: object, length: int | None, spread: bool = False, finite: bool = True
) -> np.ndarray:
    """Return a copy of `value` as a vector of float64, of the given length, or of any if that is None.

    With `spread`, one number stands for all the entries. NaN is always refused, and so is infinity unless
    `finite` is False.
    """
    given = real_array(name, value)
    if given.shape == (length,) and np.count_nonzero(np.isfinite(given)) == length:
        return given.copy()

    array = flatten_vector(given)
    if spread and array.size == 1:
        array = np.full(1 if length is None else length, array.item())
    if array.ndim != 1 or (length is not None and len(array) != length):
        raise _wrong_shape_error(name, given, length)

    is_refused = ~np.isfinite(array) if finite else np.isnan(array)
    if is_refused.any():
        index = is_refused.argmax()
        meaning = ": it is missing" if math.isnan(array[index]) else ""
        raise InputError(f"Entry {index} of {name} is {array[index]}{meaning}.")
    return np.array(array, order="C")


def _wrong_shape_error(name: str, given: np.ndarray, length: int | None) -> InputError:
    wanted = "a vector" if length is None else f"a vector of {length} entries"
    message = f"{name} must be {wanted}, but has shape {given.shape}."
    if given.size == length:
        message += " Flatten it in the order that you mean."
    elif given.size == 1:
        message += f" For one value in all of them, write np.full({length}, {given.item():g})."
    return InputError(message)


def point(name: str, value: object, length: int) -> np.ndarray:
    """Return a copy of an outside solver's x as a vector. This lets NaN and infinity pass."""
    array = flatten_vector(real_array(name, value))
    if array.shape != (length,):
        return vector(name, value, length)  # which raises the error for a wrong shape
    return np.array(array)


def labels(value: Any, axis: int | None = None) -> "Labels | None":
    """Return the labels of a Series or a DataFrame along an axis, by default the longest, or else None."""
    pandas = sys.modules.get("pandas")  # slow to import, and without it there are no labels
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return None
    if axis is None:
        return max(value.axes, key=len)
    return value.axes[axis]


def attach_labels(values: Any, names: "Labels | None") -> Any:
    """Return a vector as a Series with the labels that `labels` once found on it, if there were any."""
    if names is None or len(names) != len(values):
        return values
    return sys.modules["pandas"].Series(values, names)


def same_order(name: str, given: "Labels | None", other_name: str, expected: "Labels | None") -> None:
    """Raise InputError if two inputs have the same labels in different orders.

    The solver matches entries by position, where a user of pandas would expect them to be matched by label.
    """
    if expected is None or given is None or given.equals(expected):
        return
    if len(given) == len(expected) and set(given) == set(expected):
        raise InputError(
            f"{name} has the labels of {other_name} in another order. Use reindex to match them by label, "
            "or to_numpy to match them by position."
        )


def instance(name: str, value: object, required_class: type[T]) -> T:
    """Return `value` if it is an instance of the class."""
    if not isinstance(value, required_class):
        raise InputError(f"{name} must be a {required_class.__name__}, not {type(value).__name__}.")
    return value


def function(name: str, value: object) -> Callable[..., Any]:
    """Return `value` if it is callable."""
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}.")
    return value


def plain_function(name: str, value: Any) -> Callable[..., Any]:
    """Return `value` if numba has source to compile: a Python function, with or without `numba.njit`."""
    if not inspect.isfunction(getattr(value, "py_func", value)):
        raise InputError(f"{name} must be a function written with def, not {type(value).__name__}.")
    return value


def arguments(args: object) -> tuple[Any, ...]:
    """Return the `args` of a user's function as a tuple.

    A bare number is taken as one argument, as `args=(2.0)` lacks only a comma. A bare array is refused, since
    it could mean one argument or several.
    """
    if isinstance(args, numbers.Number):
        return (args,)
    if not isinstance(args, tuple | list):
        raise InputError(f"args must be a tuple, such as (A,), not {type(args).__name__}.")
    return tuple(args)
