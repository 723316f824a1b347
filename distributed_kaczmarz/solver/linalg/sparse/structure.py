"""Sparse matrices made from others. All of these list their columns, even those of a full row."""

import numpy as np

from ...native import entry, pointers
from ..compressed import Compressed, room_for
from ..interface import PAUSE, CheckTime
from ..vectors import Array

COPY_WORK, PRODUCT_WORK = 3.0, 1.5  # for each entry of a copy, and each term of a product


def _trimmed(A: Compressed) -> Compressed:
    return Compressed(A.starts, A.columns[: A.starts[-1]], A.values[: A.starts[-1]])


def nonzeros(A: Compressed, n: int) -> Compressed:
    """A without the zeros that it stores."""
    result = room_for(len(A.starts) - 1, A.starts[-1] + 1)
    _copy_nonzeros(A, len(A.starts) - 1, n, result)
    return _trimmed(result)


@entry
def _copy_nonzeros(given: Compressed, m: int, n: int, result: Compressed) -> None:
    (A, B), size = pointers((given, result)), 0
    for i in range(m):
        begin, end = A.starts[i], A.starts[i + 1]
        for k in range(begin, end):
            B.columns[size], B.values[size] = k - begin if end - begin == n else A.columns[k], A.values[k]
            size += A.values[k] != 0.0
        B.starts[i + 1] = size


def diagonal(A: Compressed) -> Array:
    result = np.zeros(len(A.starts) - 1)
    _copy_diagonal(A, len(result), result)
    return result


@entry
def _copy_diagonal(given: Compressed, n: int, result: Array) -> None:
    A, result = pointers((given, result))
    for i in range(n):
        for k in range(A.starts[i], A.starts[i + 1]):
            if A.columns[k] == i:
                result[i] = A.values[k]


def transposed(A: Compressed, n: int) -> Compressed:
    """Its rows have rising columns."""
    result = room_for(n + 1, len(A.columns))
    _transpose(A, len(A.starts) - 1, n, result)
    return result._replace(starts=result.starts[:-1])


@entry
def _transpose(given: Compressed, m: int, n: int, result: Compressed) -> None:
    A, T = pointers((given, result))
    for k in range(A.starts[m]):
        T.starts[A.columns[k] + 2] += 1
    for j in range(n):
        T.starts[j + 2] += T.starts[j + 1]
    for i in range(m):
        for k in range(A.starts[i], A.starts[i + 1]):
            place = T.starts[A.columns[k] + 1]
            T.columns[place], T.values[place], T.starts[A.columns[k] + 1] = i, A.values[k], place + 1


def neighbours(K: Compressed) -> tuple[Array, Array]:
    """The graph of a square matrix, as starts and columns: the pattern of K + Kᵀ without its diagonal."""
    n = len(K.starts) - 1
    starts, columns = np.zeros(n + 1, np.int64), np.empty(2 * len(K.columns) + 1, np.int32)
    _join((K, transposed(K, n)), n, np.full(n, -1, np.int32), starts, columns)
    return starts, columns[: starts[-1]]


@entry
def _join(both: tuple[Compressed, Compressed], n: int, seen: Array, starts: Array, columns: Array) -> None:
    (both, seen, starts, columns), size = pointers((both, seen, starts, columns)), 0
    for i in range(n):
        seen[i] = i
        for A in both:
            for k in range(A.starts[i], A.starts[i + 1]):
                j = columns[size] = A.columns[k]
                size, seen[j] = size + (seen[j] != i), i
        starts[i + 1] = size


def gram(
    A: Compressed, T: Compressed, border: Array, limit: float, check_time: CheckTime
) -> Compressed | None:
    """The lower triangle of [SᵀS, Bᵀ; B, −I], or None if it has over `limit` entries.

    B is the rows of A that `border` marks, and S the others. T is Aᵀ, and the columns of both must rise.
    Each row begins with its diagonal entry.
    """
    n, rows = len(T.starts) - 1, np.flatnonzero(border)
    K, done = room_for(n + len(rows), 2 * len(A.columns) + n), 0
    places, ends = np.full(n, -1), np.where(border, A.starts[:-1], A.starts[1:])
    while (done := _multiply(A, T, ends, n, places, K, done)) < n:
        if K.starts[done] > limit:
            return None
        if K.starts[done] + n > len(K.columns):
            K = Compressed(K.starts, *(np.concatenate((part, part)) for part in K[1:]))
        check_time()
    columns, values = [K.columns[: K.starts[n]]], [K.values[: K.starts[n]]]
    for row, i in enumerate(rows, n):
        entries = slice(A.starts[i], A.starts[i + 1])
        columns += [np.array([row], np.uint32), A.columns[entries]]
        values += [np.array([-1.0]), A.values[entries]]
        K.starts[row + 1] = K.starts[row] + 1 + len(columns[-1])
    return Compressed(K.starts, np.concatenate(columns), np.concatenate(values)) if len(rows) else _trimmed(K)


@entry
def _multiply(
    A: Compressed, T: Compressed, ends: Array, n: int, places: Array, K: Compressed, first: int
) -> int:
    """Rows of SᵀS from `first` on (Gustavson, 1978), until a pause or room is due. Gives the next."""
    room, terms = len(K.columns), 0
    (a, t, product), ends, places = pointers(((A, T, K), ends, places))
    for i in range(first, n):
        begin = product.starts[i]
        if begin + n > room or terms * PRODUCT_WORK > PAUSE:
            return i
        product.columns[begin], product.values[begin], places[i], size = i, 0.0, begin, begin + 1
        for q in range(t.starts[i], t.starts[i + 1]):
            row, factor = t.columns[q], t.values[q]
            for k in range(a.starts[row], ends[row]):
                j, terms = a.columns[k], terms + 1
                if j > i:
                    break
                if places[j] < begin:
                    product.columns[size], product.values[size], places[j], size = j, 0.0, size, size + 1
                product.values[places[j]] += factor * a.values[k]
        product.starts[i + 1] = size
    return n
