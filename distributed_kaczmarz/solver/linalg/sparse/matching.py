"""A row for each column of a square matrix, such that the product of their entries is nearly the largest.

Those entries make good pivots (Duff and Koster, 2001). They are found by an auction (Bertsekas, 1988; Hogg
and Scott, 2015): a row without a column takes the one that is worth most to it, and raises its price.
"""

import numpy as np

from ...native import bits_of, entry, pointers
from ..compressed import Compressed
from ..interface import PAUSE, CheckTime
from ..vectors import Array

# An entry is worth the leading bits of its magnitude, which are 256 times its logarithm to base 2, roughly.
_DROPPED_BITS = 44
_LEAST_RAISE = 32  # so each row gets within a tenth of its best choice
_WORTHLESS = -(2**40)
_LARGEST_RAISE = 2**20  # the whole range of floating point
_READ_WORK = 3.0
_MOST_READS = 200  # of each entry, on average. Bids never end if the pattern is singular


def matching(A: Compressed, check_time: CheckTime) -> Array | None:
    """The row of each column, or None if there seems to be no way to give each its own."""
    n, reads = len(A.starts) - 1, int(PAUSE / _READ_WORK)
    owners, prices, waiting = np.full(n, -1, np.int32), np.zeros(n, np.int64), np.arange(n, dtype=np.int32)
    if not np.diff(A.starts).all() or not np.bincount(A.columns, minlength=n).all():
        return None
    count, budget = n, _MOST_READS * len(A.columns)
    while count := _bid(A, owners, prices, waiting, count, min(reads, budget)):
        if (budget := budget - reads) <= 0:
            return None
        check_time()
    return owners


@entry
def _bid(given: Compressed, owners: Array, prices: Array, waiting: Array, count: int, reads: int) -> int:
    """The first `count` rows of `waiting` have no column. Gives how many are left after so many reads."""
    A, owners, prices, waiting = pointers((given, owners, prices, waiting))
    while count and reads > 0:
        i, best, second, column = waiting[count - 1], _WORTHLESS, _WORTHLESS, 0
        for k in range(A.starts[i], A.starts[i + 1]):
            worth = (bits_of(abs(A.values[k])) >> _DROPPED_BITS) - prices[A.columns[k]]
            second, reads = max(second, min(worth, best)), reads - 1
            if worth > best:
                best, column = worth, A.columns[k]
        prices[column] += min(best - second, _LARGEST_RAISE) + _LEAST_RAISE
        waiting[count - 1], owners[column] = owners[column], i
        count -= waiting[count - 1] < 0
    return count
