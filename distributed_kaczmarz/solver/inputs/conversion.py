"""The one conversion of all numbers that come in, from any library.

What has one meaning is taken. What is missing, in doubt, or not the number that it shows is refused.
"""

import math
import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from ...errors import InputError

Array = np.ndarray
_FLOAT, _PLAIN = np.dtype(np.float64), {float, int, bool, np.float64, np.float32, np.int64, np.int32}
_FLOATS = {float, np.float64}
_LARGEST_EXACT = 2**53  # all integers up to this are floats
_KINDS = {
    "M": "dates. Subtract a start and divide by a unit of time",
    "m": "durations. Divide them by a unit of time",
} | dict.fromkeys("SUT", "text. Convert it to numbers first")


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # slow to import, and without it there are no sparse matrices
    return bool(sparse and sparse.issparse(value))


def _is(value: Any, module: str, *names: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in names))


def real_array(name: str, value: Any) -> Array:
    """`value` as a plain array of float64, not copied if it is so already."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    clean = clean_array(value)
    return _floats(name, numeric_array(name, value)) if clean is None else clean


def clean_array(value: Any) -> Array | None:
    """The quick way for what functions mostly return: an array of float64, or a list of floats."""
    if type(value) is np.ndarray:
        return value if value.dtype is _FLOAT else None
    if type(value) in (list, tuple) and _FLOATS.issuperset(map(type, value)):
        return np.array(value, _FLOAT)
    return None


def numeric_array(name: str, value: Any) -> Array:
    """`value` as a plain array, which keeps booleans, integers and complex numbers as such."""
    if type(value) is list:
        return _from_list(name, value)
    if isinstance(value, np.ma.MaskedArray) and not value.dtype.names and np.ma.is_masked(value):
        raise _missing(name, np.ma.getmaskarray(value), "masked")
    if not isinstance(value, np.ndarray):
        if isinstance(value, list | tuple):
            return _from_list(name, value)
        if is_sparse(value := unwrapped(value)):
            return numeric_array(name, sparse_rows(name, value).toarray())
        if _is(value, "pandas", "DataFrame") and value.shape[1] and len(set(value.dtypes)) > 1:
            columns = [
                numeric_array(f"Column {label!r} of {_within(name)}", part) for label, part in value.items()
            ]
            return _stacked(name, columns).T
        if hasattr(value, "isna") and _is(value, "pandas", "Series", "Index", "DataFrame"):
            gaps = np.asarray(value.isna())
            if gaps.any() and not all(isinstance(kind, np.dtype) for kind in np.atleast_1d(value.dtypes)):
                raise _missing(name, gaps, "missing")
        elif isinstance(value, Iterator | ValuesView):
            return _from_list(name, list(value))
        elif isinstance(value, str | bytes):
            raise InputError(f"{name} must hold real numbers, not text such as {value[:20]!r}.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read as an array of numbers: {error}") from None
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O":
        return _from_objects(name, array, value)
    if fields := array.dtype.names:
        if len(fields) == 1:
            return numeric_array(name, value[fields[0]])
        raise InputError(f"{name} is a record with the fields {', '.join(fields)}. Pick from them.")
    raise InputError(f"{name} must hold real numbers, not {_KINDS.get(array.dtype.kind, 'bytes')}.")


def unwrapped(value: Any) -> Any:
    """What a MATLAB cell of one entry holds, or SciPy's form of another library's sparse matrix."""
    while type(value) is np.ndarray and value.dtype == object and value.size == 1:
        if not (isinstance(value.item(), np.ndarray) or is_sparse(value.item())):
            break
        value = value.item()
    return value.to_scipy_sparse() if hasattr(type(value), "to_scipy_sparse") else value


def _from_list(name: str, values: Sequence[Any]) -> Array:
    """NumPy alone would drop the masks of rows, and round large integers that stand beside floats."""
    kinds = set(map(type, values))
    if kinds <= {list, tuple} and len(set(map(len, values))) == 1:
        entries = [*chain.from_iterable(values)]
        if _PLAIN.issuperset(map(type, entries)):
            return _from_list(name, entries).reshape(len(values), len(values[0]))
    if kinds <= _PLAIN:
        array = np.array(values)
        if (
            not kinds & {int, np.int64}
            or array.dtype.kind == "i"
            or max(map(abs, array.tolist())) < _LARGEST_EXACT
        ):
            return array
    return _stacked(name, [_entry(name, value) for value in values])


def _from_objects(name: str, array: Array, given: Any) -> Array:
    if array.ndim == 0 and array.item() is given:
        return np.asarray(_number(name, given))
    if (gaps := np.reshape([_is_missing(value) for value in array.flat], array.shape)).any():
        raise _missing(name, gaps, "missing")
    entries = _from_list(name, list(array.flat))
    if entries.size == array.size or array.size not in array.shape:
        return entries.reshape(array.shape + entries.shape[1:] * (entries.size != array.size))
    return entries.reshape(array.size, *entries.shape[1:]) if array.size > 1 else entries[0]


def _entry(name: str, value: Any) -> Array:
    if _is_missing(value):
        raise InputError(f"An entry of {_within(name)} is missing ({value}). Fill it in, or leave it out.")
    return numeric_array(name, value)


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _stacked(name: str, parts: list[Array]) -> Array:
    if len({part.shape for part in parts}) > 1:
        parts = [part.squeeze() for part in parts]
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"{name} must be an array of numbers, but its rows differ in length.")
    if np.result_type(*{part.dtype for part in parts}).kind in "fc":
        parts = [_floats(name, part) if part.dtype.kind in "iu" else part for part in parts]
    return np.array(parts)


def _number(name: str, value: Any) -> Any:
    """A Python number for one of another library."""
    if _is(value, "scipy.sparse.linalg", "LinearOperator"):
        raise InputError(
            f"{name} is a LinearOperator, which gives only products, and these methods need its rows. "
            "Give the sparse or dense matrix behind it. A small one is `A @ np.eye(A.shape[1])`."
        )
    if isinstance(value, Mapping | Set):
        raise InputError(f"{name} is a {type(value).__name__}, whose order is in doubt. Give a list.")
    if symbols := getattr(value, "free_symbols", None):
        listed = ", ".join(sorted(map(str, symbols)))
        raise InputError(f"{name} must hold real numbers, but has the symbols {listed}. Use subs.")
    if isinstance(value, numbers.Integral):
        return int(value) if -(2**63) <= int(value) < 2**63 else _whole_float(name, int(value))
    try:
        number = complex(value)
    except OverflowError:
        number = complex(math.inf)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, not {type(value).__name__}.") from None
    if not number.imag and number.real in (0, math.inf, -math.inf) and _differs(value, number.real):
        raise _out_of_range(name, value)
    return number if number.imag else number.real


def _differs(value: Any, limit: float) -> bool:
    """SymPy's 0.0 is unequal to 0, and so is its 0 to 0.0."""
    return bool(value != limit and (limit != 0 or value != 0))


def _floats(name: str, array: Array) -> Array:
    if array.dtype is _FLOAT:
        return array
    if array.dtype.kind == "c":
        if (imaginary := (array.imag != 0) & ~np.isnan(array.real)).any():
            raise InputError(
                f"{name} must hold real numbers, not complex ones such as {array[imaginary][0]}. "
                "Give real and imaginary parts equations and unknowns of their own."
            )
        array = array.real
    if array.dtype.itemsize > 8:
        with np.errstate(all="ignore"):
            floats = array.astype(np.float64)
        if (lost := (np.isinf(floats) | (floats == 0)) & (floats != array)).any():
            raise _out_of_range(name, array[lost][0])
        return floats
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        for whole in array[(array > _LARGEST_EXACT) | (array < -_LARGEST_EXACT)].tolist():
            _whole_float(name, whole)
    return array.astype(np.float64, copy=False)


def _whole_float(name: str, whole: int) -> float:
    if abs(whole) > sys.float_info.max:
        raise _out_of_range(name, f"{Decimal(whole):.3e}")
    if whole not in (float(whole), Decimal(repr(float(whole)))):  # 10**30 is the float that reads 1e+30
        raise InputError(
            f"{name} holds the integer {whole}, which float64 would round to {int(float(whole))}. "
            "If that will do, convert it to float yourself."
        )
    return float(whole)


def sparse_rows(name: str, matrix: Any) -> Any:
    """A checked copy of any of SciPy's sparse types, as CSR of float64. Repeated entries may remain."""
    if matrix.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}.")
    matrix = matrix.reshape((1, -1)) if matrix.ndim == 1 else matrix
    try:
        if matrix.format in ("csc", "bsr"):  # SciPy's conversion trusts the indices
            matrix.copy().check_format(full_check=True)
        rows = matrix.tocsr(copy=True)
        rows.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}.") from None
    if rows.dtype.kind in "biu":
        rows.sum_duplicates()  # in their own type, as `toarray` shows them
        summed = rows.nnz < matrix.nnz and rows.dtype.kind != "b"
        if summed and (rows.astype(float) != matrix.astype(float)).nnz:
            raise InputError(
                f"Repeated entries of {_within(name)} overflow {rows.dtype} when they are added."
            )
    rows.data = real_array(name, rows.data)
    return rows


def _missing(name: str, gaps: Array, state: str) -> InputError:
    place = ", ".join(map(str, np.argwhere(gaps)[0]))
    subject = f"Entry {place} of {_within(name)}" if gaps.ndim else name
    return InputError(f"{subject} is {state}. Fill it in, or leave it out.")


def _out_of_range(name: str, value: Any) -> InputError:
    return InputError(f"{name} holds {value!s:.40}, which is beyond the range of float64. Rescale it.")


def _within(name: str) -> str:
    return name[0].lower() + name[1:] if " " in name else name
