"""A matrix in compressed rows, and the passes over it.

Row i is `values[A.starts[i]:A.starts[i + 1]]`, at the `columns` in the same places. A row of all n entries is
dense: its columns are not read, and it goes at the speed of `vectors`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, inline, kernel
from .vectors import Array, add, dot, norm

_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)  # a signed index is tested for its sign


class Compressed(NamedTuple):
    starts: Array
    columns: Array
    values: Array


def room_for(rows: int, entries: int) -> Compressed:
    return Compressed(np.zeros(rows + 1, np.int64), np.empty(entries, np.uint32), np.empty(entries))


@inline
def row_dot(A: Compressed, i: int, x: Array) -> float:
    begin, end, total = np.uint64(A.starts[i]), np.uint64(A.starts[i + 1]), 0.0
    if end - begin == np.uint64(len(x)):
        return float(dot(x, A.values[begin:end]))
    if end - begin >= np.uint64(16):  # four sums, so that each addition need not wait for the last
        second = third = fourth = 0.0
        while begin + _THREE < end:
            total += A.values[begin] * x[A.columns[begin]]
            second += A.values[begin + _ONE] * x[A.columns[begin + _ONE]]
            third += A.values[begin + _TWO] * x[A.columns[begin + _TWO]]
            fourth += A.values[begin + _THREE] * x[A.columns[begin + _THREE]]
            begin += _FOUR
        total = (total + second) + (third + fourth)
    for k in range(begin, end):
        total += A.values[k] * x[A.columns[k]]
    return total


@inline
def row_add(A: Compressed, i: int, t: float, x: Array) -> None:
    """x ← x + t · row i."""
    begin, end = np.uint64(A.starts[i]), np.uint64(A.starts[i + 1])
    if end - begin == np.uint64(len(x)):
        add(x, t, A.values[begin:end])
    else:
        for k in range(begin, end):
            x[A.columns[k]] += t * A.values[k]


@inline
def column_at(A: Compressed, i: int, k: int, n: int) -> int:
    """The column of `values[k]`, which is in row i."""
    return int(k - A.starts[i] if A.starts[i + 1] - A.starts[i] == n else np.int64(A.columns[k]))


@entry
def times(A: Compressed, x: Array) -> Array:
    A, x = borrowed((A, x))
    product = np.empty(len(A.starts) - 1)
    for i in range(len(product)):
        product[i] = row_dot(A, i, x)
    return product


@entry
def transposed_times(A: Compressed, y: Array, n: int) -> Array:
    product = np.zeros(n)
    add_rows(A, y, product)
    return product


@kernel
def add_rows(A: Compressed, y: Array, x: Array) -> None:
    """x ← x + Aᵀ y."""
    A, x = borrowed((A, x))
    for i in range(len(y)):
        if y[i] != 0.0:
            row_add(A, i, y[i], x)


@entry
def scaled(A: Compressed, by_row: Array, by_column: Array) -> Array:
    """The values of diag(by_row) · A · diag(by_column)."""
    A = borrowed(A)
    result = np.empty(A.starts[-1])
    for i in range(len(by_row)):
        row, into, weight = A.values[A.starts[i] : A.starts[i + 1]], result[A.starts[i] :], by_row[i]
        if len(row) == len(by_column):
            for k in range(len(row)):
                into[k] = weight * row[k] * by_column[k]
        else:
            places = A.columns[A.starts[i] :]
            for k in range(len(row)):
                into[k] = weight * row[k] * by_column[places[k]]
    return result


@entry
def column_norms(A: Compressed, by_row: Array, n: int) -> Array:
    """Of diag(by_row) · A."""
    A = borrowed(A)
    norms = np.zeros(n)
    for i in range(len(by_row)):
        for k in range(A.starts[i], A.starts[i + 1]):
            norms[column_at(A, i, k, n)] += (by_row[i] * A.values[k]) ** 2
    for j in range(n):
        norms[j] = math.sqrt(norms[j])
    return norms


@inline
def append(A: Compressed, i: int, n: int, places: Array, given: Array) -> float:
    """Make `given`, at `places` or dense if there are none, row i. Gives its norm.

    Zeros are dropped unless over a third of the row is filled, so it needs room for min(n, 3 · len(given)).
    A row that is not finite is left empty.
    """
    begin, count, length = A.starts[i], 0, norm(given)
    for k in range(len(given) if length < math.inf else 0):
        count += given[k] != 0.0
    A.starts[i + 1] = begin + (n if 3 * count > n else count)
    row = A.values[begin : A.starts[i + 1]]
    if len(row) == n and not len(places):
        for k in range(n):
            row[k] = given[k]
    elif len(row) == n:
        row[:] = 0.0
        for k in range(len(given)):
            row[places[k]] = given[k]
    else:
        for k in range(len(given) if count else 0):
            if given[k] != 0.0:
                A.columns[begin], A.values[begin] = places[k] if len(places) else k, given[k]
                begin += 1
    return length


@entry
def length_of(vector: Array) -> float:
    return float(norm(vector))


@entry
def inner(a: Array, b: Array) -> float:
    return float(dot(a, b))
