"""The checks of the front door. Behind it, compiled code trusts what it is given."""

import inspect
import math
import numbers
import operator
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from ...errors import InputError
from .conversion import numeric_array, real_array


def whole_number(name: str, value: Any, least: int, most: int = 2**62) -> int:
    if type(value) is int and least <= value <= most:
        return value
    number = _scalar(name, value)
    if not least <= number <= most or number != int(number):
        limit = f"at most {most}" if number > most else f"at least {least}"
        raise InputError(f"{name} must be a whole number, {limit}, not {value!r}.")
    return int(number)


def real_number(name: str, value: Any, positive: bool = False) -> float:
    """A finite number from 0, or above 0 if `positive`."""
    number = _scalar(name, value)
    if type(number) is not float:
        number = real_array(name, number).item()
    if not 0 <= number < math.inf or (positive and number == 0):
        limit = "above 0" if positive else "at least 0"
        raise InputError(f"{name} must be a finite number, {limit}, not {value!r}.")
    return float(number)


def _scalar(name: str, value: Any) -> Any:
    """The one number in `value`, not rounded. NaN if there is none, or a boolean."""
    if type(value) in (int, float):
        return value
    if isinstance(value, bool | np.timedelta64 | str | None):
        return math.nan
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Rational) or (isinstance(value, Decimal) and value.is_finite()):
        whole = operator.index(math.floor(value))
        return whole if value == whole else value
    array = numeric_array(name, value)
    if array.size != 1 or array.dtype.kind == "b":
        return math.nan
    return (array if array.dtype.kind in "iu" else real_array(name, array)).item()


def flag(name: str, value: Any) -> bool:
    """Text that says no would count as true, and so would a list that holds False."""
    if isinstance(value, bool | None):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() not in ("false", "no", "off", "0"):
        return bool(value)
    values = np.array([]) if isinstance(value, str) else real_array(name, value)
    if len(set((values != 0).flat)) != 1 or np.isnan(values).any():
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(values.any())


def one_number(name: str, value: Any) -> float:
    """Any float, NaN too."""
    array = real_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has shape {array.shape}.")
    return float(array.item())


def flattened(array: np.ndarray) -> np.ndarray:
    """A number, a row or a column as a vector. A table stays as it is, as its order would be in doubt."""
    if array.ndim == 1 or (array.ndim and array.size not in array.shape):
        return array
    return array.reshape(-1)


def vector(
    name: str, value: Any, length: int | None, spread: bool = False, finite: bool = True
) -> np.ndarray:
    """A copy of `value` as a vector. With `spread`, one number stands for all its entries."""
    given = real_array(name, value)
    if given.shape == (length,) and np.count_nonzero(np.isfinite(given)) == length:
        return given.copy()
    array = flattened(given)
    if spread and array.size == 1:
        array = np.full(1 if length is None else length, array.item())
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "a vector" if length is None else f"a vector of {length} entries"
        cure = (
            f" For one value in all of them, write np.full({length}, {array[0]:g})."
            if given.size == 1
            else ""
        )
        cure = " Flatten it in the order that you mean." if array.ndim > 1 and length == array.size else cure
        raise InputError(f"{name} must be {wanted}, but has shape {given.shape}.{cure}")
    if (bad := ~np.isfinite(array) if finite else np.isnan(array)).any():
        entry = array[bad.argmax()]
        raise InputError(f"Entry {bad.argmax()} of {name} is {entry}{': it is missing' * math.isnan(entry)}.")
    return np.array(array, order="C")


def point(name: str, value: Any, length: int) -> np.ndarray:
    """As `vector`, but it may hold NaN, and is quick for an array that is clean already."""
    array = flattened(real_array(name, value))
    return np.array(array) if array.shape == (length,) else vector(name, value, length)


def labels(value: Any, axis: int | None = None) -> Any:
    """pandas' labels along an axis, by default the longest. None for anything else."""
    pandas = sys.modules.get("pandas")
    if not pandas or not isinstance(value, pandas.Series | pandas.DataFrame):
        return None
    return max(value.axes, key=len) if axis is None else value.axes[axis]


def labelled(values: Any, names: Any) -> Any:
    """A vector with the labels that `labels` once found on it, if there were any."""
    if names is None or len(names) != len(values):
        return values
    return sys.modules["pandas"].Series(values, names)


def same_order(name: str, own: Any, other: str, expected: Any) -> None:
    """Entries are matched by position, where pandas would match them by label."""
    if expected is None or own is None or own.equals(expected):
        return
    if len(own) == len(expected) and set(own) == set(expected):
        raise InputError(
            f"{name} has the labels of {other} in another order. Use reindex to match them by label, "
            "or to_numpy to match them by position."
        )


def instance(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}.")
    return value


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}.")
    return value


def arguments(args: Any) -> tuple[Any, ...]:
    if isinstance(args, numbers.Number):  # `args=(2.0)`. An array could mean one argument or several
        return (args,)
    if not isinstance(args, tuple | list):
        raise InputError(f"args must be a tuple, such as (A,), not {type(args).__name__}.")
    return tuple(args)


def plain_function(name: str, value: Any) -> Any:
    if not inspect.isfunction(getattr(value, "py_func", value)):
        raise InputError(f"{name} must be a function written with def, not {type(value).__name__}.")
    return value
