"""Random draws, from Wang Yi's generator wyrand.

Its k-th number is a hash of k alone. So draws do not wait for each other, and sets, which have a
stream of their own, can be foreseen. A draw below m is biased by less than m / 2⁶⁴.
"""

import numpy as np

from ..linalg.vectors import Array
from ..native import inline, read_only, wide_product
from .state import Run

_INCREMENT, _MASK = 0x2D358DCCAA6C78A5, 0x8BB84B93962EACC9 - 2**64


@inline
def _bits(stream: int) -> int:
    high, low = wide_product(stream, stream ^ _MASK)
    return int(high ^ low)


@inline
def _below(limit: int, stream: int) -> int:
    return int(wide_product(_bits(stream), limit)[0])


@Run.method
def random(run: Run) -> float:
    """Uniform on [0, 1)."""
    run.stream += _INCREMENT
    return _below(1 << 53, run.stream) * 2.0**-53


@Run.method
def random_row(run: Run) -> int:
    run.stream += _INCREMENT
    return _below(run.m, run.stream)


@Run.method
def random_set(run: Run) -> int:
    run.set_stream += _INCREMENT
    return _below(run.sets, run.set_stream)


@inline
def coming_set(run: Run, after: int) -> int:
    """What `random_set` will return after so many other calls."""
    return _below(run.sets, run.set_stream + (after + 1) * _INCREMENT)


@Run.method
def sample(run: Run, beta: int) -> Array:
    """A uniform subset of `beta` distinct rows, or all rows if there are no more than that.

    These are the first swaps of a Fisher-Yates shuffle, which may start from any order.
    """
    order, m, stream = run.order, run.m, run.stream
    count = min(max(int(beta), 1), m)
    for k in range(count):
        stream += _INCREMENT
        other = np.uint64(k + _below(m - k, stream))
        order[k], order[other] = order[other], order[k]
    run.stream = stream
    return read_only(order[:count])
