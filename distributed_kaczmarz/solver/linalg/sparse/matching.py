"""A matching of the rows of a square matrix to its columns, with nearly the largest product of magnitudes.

The matched entries make good static pivots for LU (Duff and Koster, 2001). Maximising their product is the
assignment problem for the benefits log |aᵢⱼ|. It is solved by an auction (Bertsekas, 1988; Hogg and Scott,
2015):

- Every column has a price, at first 0. Its value to a row is the benefit of their entry, less that price.
- An unmatched row takes the column of highest value, and evicts the row that held it.
- It raises the price by the margin over its second-best column, plus a minimum increment ε.

When all rows are matched, each has a column within ε of its best value.

Benefits and prices are integers. The bits of a positive float, read as an integer, are roughly a linear
function of its logarithm. So the benefit is the exponent and the first 8 bits of the fraction, in units of
1/256 of a factor of 2.
"""

import numpy as np

from ...native import bits_of, entry, pointers
from ..compressed import Compressed
from ..interface import NS_BETWEEN_TIME_CHECKS, CheckTime
from ..vectors import Array

_DROPPED_BITS = 44  # of the 52 in a float's fraction
_MIN_INCREMENT = 32  # ε, a factor of 2^(1/8): each row gets within a tenth of its best choice
_MAX_MARGIN = 2**20  # the whole range of floating point. It limits the bid of a row with a single entry
_NO_VALUE = -(2**40)  # below the value of any column

_NS_PER_READ = 3.0  # of one entry, in a bid
_MAX_READS_PER_ENTRY = 200  # on average. The bids would never end if the matrix is structurally singular


def match_rows_to_columns(A: Compressed, check_time: CheckTime) -> Array | None:
    """Return the row that is matched to each column, or None if no complete matching was found.

    A must store no zeros, and list the indices of every row.
    """
    n = len(A.indptr) - 1
    row_lengths = np.diff(A.indptr)
    column_lengths = np.bincount(A.indices, minlength=n)
    if not row_lengths.all() or not column_lengths.all():
        return None

    row_of_column = np.full(n, -1, np.int32)
    prices = np.zeros(n, np.int64)
    unmatched_rows = np.arange(n, dtype=np.int32)
    unmatched_count = n
    reads_per_chunk = int(NS_BETWEEN_TIME_CHECKS / _NS_PER_READ)
    reads_left = _MAX_READS_PER_ENTRY * len(A.indices)
    while True:
        max_reads = min(reads_per_chunk, reads_left)
        unmatched_count = _run_auction(A, row_of_column, prices, unmatched_rows, unmatched_count, max_reads)
        if unmatched_count == 0:
            return row_of_column
        reads_left -= reads_per_chunk
        if reads_left <= 0:
            return None
        check_time()


@entry
def _run_auction(
    matrix: Compressed,
    row_of_column: Array,
    prices: Array,
    unmatched_rows: Array,
    unmatched_count: int,
    max_reads: int,
) -> int:
    """Let rows bid until all are matched, or `max_reads` entries have been read. Return how many are not.

    The first `unmatched_count` entries of `unmatched_rows` are a stack of the rows that have no column.
    `row_of_column` is −1 for a column that has no row.
    """
    A, row_of_column, prices, unmatched_rows = pointers((matrix, row_of_column, prices, unmatched_rows))
    reads = 0
    while unmatched_count > 0 and reads < max_reads:
        top = unmatched_count - 1
        bidder = unmatched_rows[top]

        best_column = 0
        best_value = _NO_VALUE
        second_value = _NO_VALUE
        for k in range(A.indptr[bidder], A.indptr[bidder + 1]):
            reads += 1
            benefit = bits_of(abs(A.data[k])) >> _DROPPED_BITS
            value = benefit - prices[A.indices[k]]
            second_value = max(second_value, min(value, best_value))
            if value > best_value:
                best_value = value
                best_column = A.indices[k]
        prices[best_column] += min(best_value - second_value, _MAX_MARGIN) + _MIN_INCREMENT

        evicted = row_of_column[best_column]
        row_of_column[best_column] = bidder
        unmatched_rows[top] = evicted
        if evicted < 0:
            unmatched_count -= 1
    return unmatched_count
