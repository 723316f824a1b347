"""Convert numbers from any library into NumPy arrays, without silently changing them.

All numbers that come in pass through here: arguments, and what the user's Python functions return. They may
be lists, pandas objects, masked or sparse arrays, MATLAB cells, or the numbers of SymPy, `fractions` and
`decimal`. `np.asarray(value, float)` would take most of those, but it would also drop masks and imaginary
parts, round large integers, and read text and dates as numbers.

The rule here is that a value with one meaning is accepted: a column serves as a vector, and an array of one
entry as a number. A value that is missing, ambiguous, or not the number that it shows is refused, with an
`InputError` that calls it `name`.

There are two stages. `numeric_array` finds the shape and the numbers, and keeps their type. `real_array` then
converts them to float64. pandas and `scipy.sparse` are slow to import, so they are only looked up in
`sys.modules`: a value of their types can exist only if they are there.
"""

import math
import numbers
import sys
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView
from decimal import Decimal
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series
    from scipy.sparse import csr_array, sparray

Array = np.ndarray

_FLOAT64 = np.dtype(np.float64)
_FLOAT_TYPES = {float, np.float64}
_WIDE_INTEGER_TYPES = {int, np.int64}  # whose values may be too large for a float to hold exactly
_PLAIN_TYPES = {float, int, bool, np.float64, np.float32, np.int64, np.int32}
_MAX_EXACT_INTEGER = 2**53  # float64 holds every integer up to this

# What an array holds that is not numbers, and the cure, by NumPy's code for the kind of its dtype.
_TEXT = "text. Convert it to numbers first"
_NOT_NUMBERS = {
    "M": "dates. Subtract a start and divide by a unit of time",
    "m": "durations. Divide them by a unit of time",
    "S": _TEXT,
    "U": _TEXT,
    "T": _TEXT,
}


def real_array(name: str, value: object) -> Array:
    """Return `value` as a plain array of float64. It is not copied if it is one already."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64:  # the commonest case, without a further call
        return value
    array = clean_array(value)
    if array is not None:
        return array
    return _to_float64(name, numeric_array(name, value))


def clean_array(value: Any) -> Array | None:
    """Return an array of float64, or a list or tuple of floats, as an array. Return None for anything else.

    This is the fast path for what a user's function mostly returns, at every call.
    """
    if type(value) is np.ndarray:
        return value if value.dtype is _FLOAT64 else None
    if type(value) in (list, tuple) and _FLOAT_TYPES.issuperset(map(type, value)):
        return np.array(value, _FLOAT64)
    return None


def numeric_array(name: str, value: Any) -> Array:
    """Return `value` as a plain array, in which booleans, integers and complex numbers keep their type."""
    if isinstance(value, np.ndarray):
        if isinstance(value, np.ma.MaskedArray) and not value.dtype.names and np.ma.is_masked(value):
            raise _missing_entry_error(name, np.ma.getmaskarray(value), "masked")
        return _from_array_like(name, value)
    if isinstance(value, list | tuple):
        return _from_list(name, value)

    value = unwrap(value)
    if is_sparse(value):
        return numeric_array(name, to_checked_csr(name, value).toarray())
    if hasattr(value, "isna") and _is_instance(value, "pandas", "Series", "Index", "DataFrame"):
        return _from_pandas(name, value)
    if isinstance(value, Iterator | ValuesView):
        return _from_list(name, list(value))
    if isinstance(value, str | bytes):
        raise InputError(f"{name} must hold real numbers, not text such as {value[:20]!r}.")
    return _from_array_like(name, value)


def is_sparse(value: object) -> bool:
    """Return True for a SciPy sparse matrix or array, without importing SciPy."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def unwrap(value: Any) -> Any:
    """Return the array inside a MATLAB cell of one entry, or SciPy's form of another library's sparse matrix.

    Any other value is returned as it is.
    """
    while type(value) is np.ndarray and value.dtype == object and value.size == 1:
        content = value.item()
        if not isinstance(content, np.ndarray) and not is_sparse(content):
            break
        value = content
    if hasattr(type(value), "to_scipy_sparse"):
        return value.to_scipy_sparse()
    return value


def to_checked_csr(name: str, matrix: "sparray") -> "csr_array":
    """Return a copy of any SciPy sparse matrix as CSR of float64, with valid indices.

    Repeated entries may remain.
    """
    if matrix.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}.")
    if matrix.ndim == 1:
        matrix = matrix.reshape((1, -1))
    try:
        if matrix.format in ("csc", "bsr"):  # SciPy's conversion trusts the indices
            matrix.copy().check_format(full_check=True)
        csr = matrix.tocsr(copy=True)
        csr.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}.") from None

    if csr.dtype.kind in "biu":
        csr.sum_duplicates()  # in their own type, which is how `toarray` shows them to the user
        has_added_integers = csr.nnz < matrix.nnz and csr.dtype.kind != "b"
        if has_added_integers and (csr.astype(float) != matrix.astype(float)).nnz:
            raise InputError(
                f"Repeated entries of {_mid_sentence(name)} overflow {csr.dtype} when they are added."
            )
    csr.data = real_array(name, csr.data)
    return csr


def _is_instance(value: object, module_name: str, *class_names: str) -> bool:
    """Return True if `value` is of one of a library's classes, without importing the library."""
    module = sys.modules.get(module_name)
    if module is None:
        return False
    return isinstance(value, tuple(getattr(module, class_name) for class_name in class_names))


def _from_array_like(name: str, value: Any) -> Array:
    """Convert by `np.asarray`, and deal with a result that does not hold numbers."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read as an array of numbers: {error}") from None
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O":
        return _from_object_array(name, array, value)

    fields = array.dtype.names
    if not fields:
        raise InputError(f"{name} must hold real numbers, not {_NOT_NUMBERS.get(array.dtype.kind, 'bytes')}.")
    if len(fields) > 1:
        raise InputError(f"{name} is a record with the fields {', '.join(fields)}. Pick from them.")
    return numeric_array(name, value[fields[0]])


def _from_pandas(name: str, value: "DataFrame | Index | Series") -> Array:
    """Convert a pandas object. A DataFrame whose columns differ in type goes column by column."""
    if value.ndim == 2 and len(set(value.dtypes)) > 1:
        columns = [
            numeric_array(f"Column {label!r} of {_mid_sentence(name)}", column)
            for label, column in value.items()
        ]
        return _stack(name, columns).T

    # In one of NumPy's own types, NaN is a value like any other. In a nullable type it marks a gap.
    is_missing = np.asarray(value.isna())
    if is_missing.any() and not all(isinstance(dtype, np.dtype) for dtype in np.atleast_1d(value.dtypes)):
        raise _missing_entry_error(name, is_missing, "missing")
    return _from_array_like(name, value)


def _from_list(name: str, values: Sequence[Any]) -> Array:
    """Convert a list of numbers, or of rows of any kind.

    NumPy alone would drop the masks of rows, and round large integers that stand beside floats. So it is
    trusted only with plain numbers, and all else is converted entry by entry, which is far slower.
    """
    entry_types = set(map(type, values))

    is_table = entry_types <= {list, tuple} and len(set(map(len, values))) == 1
    if is_table:
        flat = list(chain.from_iterable(values))
        if _PLAIN_TYPES.issuperset(map(type, flat)):
            return _from_list(name, flat).reshape(len(values), len(values[0]))

    if entry_types <= _PLAIN_TYPES:
        array = np.array(values)
        integers_became_floats = bool(entry_types & _WIDE_INTEGER_TYPES) and array.dtype.kind != "i"
        if not integers_became_floats or max(map(abs, array.tolist())) < _MAX_EXACT_INTEGER:
            return array

    return _stack(name, [_from_entry(name, value) for value in values])


def _from_entry(name: str, value: object) -> Array:
    """Convert one entry, or one row, of a list."""
    if _is_missing(value):
        raise InputError(
            f"An entry of {_mid_sentence(name)} is missing ({value}). Fill it in, or leave it out."
        )
    return numeric_array(name, value)


def _from_object_array(name: str, array: Array, given: object) -> Array:
    """Convert `array`, which NumPy has made of `given`, and whose entries are Python objects."""
    is_unknown_to_numpy = array.ndim == 0 and array.item() is given  # so it has only been wrapped
    if is_unknown_to_numpy:
        return np.asarray(_to_python_number(name, given))

    is_missing = np.reshape([_is_missing(value) for value in array.flat], array.shape)
    if is_missing.any():
        raise _missing_entry_error(name, is_missing, "missing")

    entries = _from_list(name, list(array.flat))
    if entries.size == array.size:  # each object is one number
        return entries.reshape(array.shape)

    # Each object is an array, as in a MATLAB cell array, and its axes come after those of the cells.
    entry_shape = entries.shape[1:]
    if array.size not in array.shape:
        return entries.reshape(array.shape + entry_shape)
    # A single row or column of cells is just a list, and a single cell is just its content.
    if array.size > 1:
        return entries.reshape(array.size, *entry_shape)
    return entries[0]


def _is_missing(value: object) -> bool:
    """Return True for None, and for pandas' NA and NaT."""
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _stack(name: str, rows: list[Array]) -> Array:
    """Join arrays along a new first axis. They may differ in shape only by axes of length 1."""
    if len({row.shape for row in rows}) > 1:
        rows = [row.squeeze() for row in rows]
        if len({row.shape for row in rows}) > 1:
            raise InputError(f"{name} must be an array of numbers, but its rows differ in length.")

    common_dtype = np.result_type(*{row.dtype for row in rows})
    if common_dtype.kind in "fc":  # NumPy would round large integers without a word
        rows = [_to_float64(name, row) if row.dtype.kind in "iu" else row for row in rows]
    return np.array(rows)


def _to_python_number(name: str, value: Any) -> int | float | complex:
    """Convert one number of another library, or explain why the object is no number."""
    if _is_instance(value, "scipy.sparse.linalg", "LinearOperator"):
        raise InputError(
            f"{name} is a LinearOperator, which gives only products, and these methods need its rows. "
            "Give the sparse or dense matrix behind it. A small one is `A @ np.eye(A.shape[1])`."
        )
    if isinstance(value, Mapping | Set):
        raise InputError(f"{name} is a {type(value).__name__}, whose order is in doubt. Give a list.")
    sympy_symbols = getattr(value, "free_symbols", None)
    if sympy_symbols:
        listed = ", ".join(sorted(map(str, sympy_symbols)))
        raise InputError(f"{name} must hold real numbers, but has the symbols {listed}. Use subs.")

    if isinstance(value, numbers.Integral):
        integer = int(value)
        if -(2**63) <= integer < 2**63:
            return integer
        return _integer_to_float(name, integer)

    try:
        number = complex(value)
    except OverflowError:
        number = complex(math.inf)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, not {type(value).__name__}.") from None
    if number.imag != 0:
        return number
    if _has_left_the_range(value, number.real):
        raise _out_of_range_error(name, value)
    return number.real


def _has_left_the_range(value: object, converted: float) -> bool:
    """Return True if converting `value` to a float has overflowed to infinity, or underflowed to 0."""
    if math.isinf(converted):
        return bool(value != converted)
    # SymPy's 0.0 is unequal to 0, and its 0 to 0.0, so both are tried.
    return converted == 0 and bool(value != 0.0 and value != 0)


def _to_float64(name: str, array: Array) -> Array:
    """Convert an array of numbers to float64, and refuse any that would change by more than rounding."""
    if array.dtype is _FLOAT64:
        return array

    if array.dtype.kind == "c":
        is_complex = (array.imag != 0) & ~np.isnan(array.real)
        if is_complex.any():
            raise InputError(
                f"{name} must hold real numbers, not complex ones such as {array[is_complex][0]}. "
                "Give real and imaginary parts equations and unknowns of their own."
            )
        array = array.real

    if array.dtype.itemsize > 8:  # extended precision, which has a wider range
        with np.errstate(all="ignore"):
            floats = array.astype(np.float64)
        is_out_of_range = (np.isinf(floats) | (floats == 0)) & (floats != array)
        if is_out_of_range.any():
            raise _out_of_range_error(name, array[is_out_of_range][0])
        return floats

    if array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        is_large = (array > _MAX_EXACT_INTEGER) | (array < -_MAX_EXACT_INTEGER)
        for integer in array[is_large].tolist():
            _integer_to_float(name, integer)  # only to raise the error, if it would be rounded
    return array.astype(np.float64, copy=False)


def _integer_to_float(name: str, integer: int) -> float:
    """Convert an integer, and refuse one that would visibly change.

    10**30 is accepted although no float equals it, since the nearest float prints as 1e+30.
    """
    if abs(integer) > sys.float_info.max:
        raise _out_of_range_error(name, f"{Decimal(integer):.3e}")
    rounded = float(integer)
    if integer != rounded and integer != Decimal(repr(rounded)):
        raise InputError(
            f"{name} holds the integer {integer}, which float64 would round to {int(rounded)}. "
            "If that will do, convert it to float yourself."
        )
    return rounded


def _missing_entry_error(name: str, is_missing: Array, adjective: str) -> InputError:
    """Return the error that names the first entry which is "missing" or "masked"."""
    subject = name
    if is_missing.ndim > 0:
        index = ", ".join(map(str, np.argwhere(is_missing)[0]))
        subject = f"Entry {index} of {_mid_sentence(name)}"
    return InputError(f"{subject} is {adjective}. Fill it in, or leave it out.")


def _out_of_range_error(name: str, value: object) -> InputError:
    return InputError(f"{name} holds {value!s:.40}, which is beyond the range of float64. Rescale it.")


def _mid_sentence(name: str) -> str:
    """Lower the capital of a phrase such as "The result of fun". A single word, such as "A", stays."""
    if " " in name:
        return name[0].lower() + name[1:]
    return name
