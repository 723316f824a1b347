"""Random draws, from the SplitMix64 generator of Steele, Lea and Flood (2014).

Its k-th number is a hash of k alone. So many can be drawn at once in vector lanes, and sets, which
have a stream of their own, can be foreseen.
"""

import numpy as np

from .native import inline, kernel, read_only, scratch
from .state import Run
from .vectors import Array

_GAMMA = 0x9E3779B97F4A7C15 - 2**64
_BATCH = 64


@inline
def _uniform(stream: int, ahead: int) -> float:
    z = np.uint64(stream + ahead * _GAMMA)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@Run.method
def random(run: Run) -> float:
    """Uniform on [0, 1)."""
    run.stream += _GAMMA
    return _uniform(run.stream, 0)


@Run.method
def random_row(run: Run) -> int:
    return int(run.random() * run.m)


@Run.method
def random_set(run: Run) -> int:
    j = coming_set(run, 0)
    run.set_stream += _GAMMA
    return j


@inline
def coming_set(run: Run, after: int) -> int:
    """What `random_set` will return after so many other calls."""
    return int(_uniform(run.set_stream, after + 1) * run.sets)


@Run.method
def sample(run: Run, beta: int) -> Array:
    """A uniform subset of `beta` distinct rows, or all rows if there are no more than that."""
    return _shuffle(run, max(1, min(int(beta), run.m)))


@kernel
def _shuffle(run: Run, count: int) -> Array:
    """The first `count` swaps of a Fisher-Yates shuffle, which may start from any order."""
    order, m, stream = run.order, run.m, run.stream
    picks = scratch(_BATCH).view(np.uint64)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        for k in range((size + 7) & -8):  # whole vectors are quicker than a ragged end
            picks[k] = start + k + int(_uniform(stream, start + k + 1) * (m - start - k))
        for k in range(size):
            here, there = np.uint64(start + k), picks[k]
            order[here], order[there] = order[there], order[here]
    run.stream = stream + count * _GAMMA
    return read_only(order[:count])
