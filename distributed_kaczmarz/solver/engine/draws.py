"""The random draws that a run offers to its rules, from Wang Yi's generator wyrand.

The generator's state is a counter, which rises by a constant for each draw, and the number drawn is a hash of
that counter. So one draw need not wait for the hash of the last, and a later draw can be computed in advance.
Sets are drawn from a counter of their own, so that the next set is known however many rows are drawn first.
`dense_projections.py` relies on that.
"""

import math

import numpy as np

from ...errors import InputError
from ..linalg.vectors import Array, argmax_abs, dot, sum_of
from ..native import inline, read_only, wide_product
from .arithmetic import as_floats
from .run import Run

# wyrand's constants. The second is written as a signed integer, which is what compiled code works with.
_INCREMENT = 0x2D358DCCAA6C78A5
_XOR_MASK = 0x8BB84B93962EACC9 - 2**64

_SEARCH_BLOCK_SIZE = 256  # the weights that `random_choice` passes over with one sum
_MIN_SUM_OF_SQUARES = 1e-280  # below this, squares may have underflowed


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


@Run.method
def random_choice(run: Run, weights: Array, squared: bool = False) -> int:
    """Draw an index in proportion to its weight, or if `squared`, to the square of that.

    It is the index at which the cumulative sum passes a uniform fraction of the total. If the total is 0, not
    finite, or lost in underflow, nothing is drawn: the index is that of the first NaN, or of the largest.
    """
    values = as_floats(weights)
    has_negative = False
    if not squared:
        for k in range(len(values)):
            has_negative |= values[k] < 0.0
    if has_negative or len(values) == 0:
        raise InputError("run.random_choice needs one weight or more, none of which is negative.")
    total = _total_weight(values, squared)
    min_total = _MIN_SUM_OF_SQUARES if squared else 0.0
    if not min_total < total < math.inf:
        return argmax_abs(values)

    remaining = run.random() * total
    # Pass over whole blocks first, which go at the speed of a dot product.
    i = 0
    while i + _SEARCH_BLOCK_SIZE < len(values):
        block_weight = _total_weight(values[i : i + _SEARCH_BLOCK_SIZE], squared)
        if block_weight > remaining:
            break
        remaining -= block_weight
        i += _SEARCH_BLOCK_SIZE

    while i + 1 < len(values):
        weight = values[i] * values[i] if squared else values[i]
        if weight > remaining:
            break
        remaining -= weight
        i += 1
    while values[i] == 0.0:  # rounding has carried the search past the last weight
        i -= 1
    return i


@inline
def _total_weight(values: Array, squared: bool) -> float:
    return dot(values, values) if squared else sum_of(values)
