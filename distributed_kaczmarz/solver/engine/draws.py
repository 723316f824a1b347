"""The random draws that a run offers to its rules, from Wang Yi's generator wyrand.

The generator's state is a counter, which rises by a constant for each draw, and the number drawn is a hash of
that counter. So one draw need not wait for the hash of the last, and a later draw can be computed in advance.
Sets are drawn from a counter of their own, so that the next set is known however many rows are drawn first.
`dense_projections.py` relies on that.
"""

import numpy as np

from ..linalg.vectors import Array
from ..native import inline, read_only, wide_product
from .run import Run

# wyrand's constants. The second is written as a signed integer, which is what compiled code works with.
_INCREMENT = 0x2D358DCCAA6C78A5
_XOR_MASK = 0x8BB84B93962EACC9 - 2**64


@inline
def _random_bits(state: int) -> int:
    """Hash the generator's state to 64 random bits."""
    high, low = wide_product(state, state ^ _XOR_MASK)
    return int(high ^ low)


@inline
def _random_below(limit: int, state: int) -> int:
    """Return the integer in [0, limit) that this state gives. Its bias is less than limit / 2⁶⁴."""
    high, _ = wide_product(_random_bits(state), limit)  # ⌊bits · limit / 2⁶⁴⌋
    return int(high)


@Run.method
def random(run: Run) -> float:
    """Draw a number uniformly from [0, 1), with all 53 bits of a float."""
    run.rng_state += _INCREMENT
    return _random_below(1 << 53, run.rng_state) * 2.0**-53


@Run.method
def random_row(run: Run) -> int:
    """Draw a row uniformly."""
    run.rng_state += _INCREMENT
    return _random_below(run.m, run.rng_state)


@Run.method
def random_set(run: Run) -> int:
    """Draw a set uniformly."""
    run.set_rng_state += _INCREMENT
    return _random_below(run.sets, run.set_rng_state)


@inline
def random_for_check(run: Run) -> float:
    """Draw a number from [0, 1) for the stop rule, whose stream leaves the method's draws as they are."""
    run.check_rng_state += _INCREMENT
    return _random_below(1 << 52, run.check_rng_state) * 2.0**-52


@inline
def peek_random_set(run: Run, skipped: int) -> int:
    """Return the set that `random_set` will give after `skipped` other calls, without drawing it."""
    return _random_below(run.sets, run.set_rng_state + (skipped + 1) * _INCREMENT)


@Run.method
def sample(run: Run, beta: int) -> Array:
    """Draw `beta` distinct rows uniformly, or all rows if there are no more than that.

    These are the first swaps of a Fisher-Yates shuffle. That may start from any order, so the permutation is
    never reset, and the cost is O(beta). The next call overwrites the result.
    """
    permutation = run.permutation
    m = run.m
    state = run.rng_state
    count = min(max(int(beta), 1), m)
    for k in range(count):
        state += _INCREMENT
        other = np.uint64(k + _random_below(m - k, state))
        permutation[k], permutation[other] = permutation[other], permutation[k]
    run.rng_state = state
    return read_only(permutation[:count])
