"""Kaczmarz++: block Kaczmarz for a linear system Ax = b, with stored factors and adaptive momentum.

Each iteration takes a block S of k rows, scaled to unit length, and computes the damped projection

    w = A_Sᵀ (A_S A_Sᵀ + λI)⁻¹ (A_S x − b_S).

It then updates a momentum vector z, and x:

    z ← κ (z + w),    x ← x − w − η z.

Stored factors. Forming and factoring A_S A_Sᵀ costs far more than the rest of an iteration. So each block is
stored with its Cholesky factor. Iteration t draws a new block with probability min(1, n ln n / (k t)), and
otherwise reuses a stored one.

Adaptive momentum. The iterations are grouped into periods of 2p, with p about n / k + 1. The squared
residuals of the two halves of a period give an estimate of the rate ρ by which they decrease in each
iteration. Then κ = (1 − ρ) / (1 + ρ), and η = k / 2n.

The source is Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673, as in the authors' code. This version
differs in two ways. The rows are scaled to unit length, so that λ suits any units. And they are not mixed by
a Hadamard transform, which would fill a sparse matrix. Without that mixing, an important row may seldom be
drawn, so there are two safeguards: a new block is drawn when x is found to solve a stored one already, and
the momentum is weakened when the residuals grow.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import math

import numpy as np

from ..solver import System
from ..solver.elementary import exp, log  # unlike those of `math`, these give the same bits everywhere
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg import dense_cholesky
from ..solver.linalg.dense_cholesky import packed_row
from ..solver.linalg.row_matrix import RowMatrix, add_row, get_row, row_product_unrolled
from ..solver.linalg.vectors import Array, add, aligned_zeros, dot, four_dots
from ..solver.method import FromSystem, Method, Rule
from ..solver.native import Struct, inline, kernel
from ..solver.native.structs import Flag, Int, IntVector, Real, Vector
from .catalogue import method
from .matrix_access import divide_or_zero, require_linear

_DAMPING = 1e-8  # λ, as the authors have it
# A block counts as solved if its squared scaled residuals are at most this fraction of ‖x‖²: mere rounding.
_SOLVED_TOLERANCE = 1e-26
# Noise alone does not lift a period's squared residuals to this multiple of their minimum so far.
_MAX_RESIDUAL_GROWTH = 100.0
_MOMENTUM_REDUCTION = 4  # the divisor of η, each time that they do grow so much

_MAX_BLOCK_SIZE = 10_000  # rows, whose factor takes 400 MB
_MAX_STORED_ENTRIES = 2**26  # of all the factors together, which is 540 MB
# After t iterations about (n ln n / k) (1 + ln(t k / (n ln n))) blocks are stored. That grows so slowly that
# room for this multiple of n log₂ n / k is ample.
_CAPACITY_FACTOR = 16

_DENSE_BATCH = 4  # the rows that `four_dots` multiplies by another in one pass
_FLOATS_PER_CACHE_LINE = 8


@method(revision=1)
def kaczmarz_pp(size: int = 200, momentum: bool = True, store: bool = True) -> Method:
    """Project onto random blocks of a linear system, reusing their factors, with momentum (Kaczmarz++).

    For a block S of rows scaled to unit length, w = A_Sᵀ (A_S A_Sᵀ + 10⁻⁸)⁻¹ (A_S x − b_S). Then
    z ← κ (z + w) and x ← x − w − η z, where κ adapts to the rate at which the residuals decrease.

    The method is meant for dense, consistent systems with a few large singular values. The system must come
    from `System.linear`, and have no inequalities.

    Parameters
    ----------
    size : int
        The number of rows in a block, from 1 to 10,000. Make it at least twice the number of large singular
        values.
    momentum : bool
        Whether to use momentum. Without it, z stays 0.
    store : bool
        Whether to keep each block's Cholesky factor. From iteration t = n ln n / size on, a new block is then
        drawn only with probability n ln n / (size · t). Without it, or once 540 MB are stored, every block
        is new.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673. Their Hadamard transform is left out.

    Examples
    --------
    >>> problem = dk.problems.linear(np.random.default_rng(0), m=400, n=100)
    >>> dk.solve(problem, method=dk.methods.kaczmarz_pp(50), rse=1e-20).success
    True
    """
    size = checks.whole_number("size", size, 1, _MAX_BLOCK_SIZE)
    blocks = FromSystem(_empty_store, size, checks.flag("store", store))
    step = Rule(accelerated_block, checks.flag("momentum", momentum), blocks, FromSystem(_at_rest))
    return Method(step=step)


class BlockStore(Struct):
    """The blocks drawn so far in one solve, with their Cholesky factors.

    There are `capacity` slots for blocks that are kept, and one more for a block that is used only once.
    """

    A: RowMatrix
    size: Int  # k, the rows in a block
    capacity: Int
    count: Int  # of the blocks that are kept
    last_was_solved: Flag  # whether x already solved the previous block
    rows: IntVector  # k row indices for each slot
    factors: Vector  # a packed lower triangle of k (k + 1) / 2 entries for each slot
    work: Vector  # space for `_DENSE_BATCH` rows, each on a new cache line. It is all zero between uses


class AdaptiveMomentum(Struct):
    """The vectors w and z of one solve, the coefficients κ and η, and the statistics that set those."""

    w: Vector
    z: Vector
    kappa: Real
    eta: Real
    first_half: Real  # the sum of the squared residuals in the first half of this period
    second_half: Real
    mean_ratio: Real  # a running mean of second_half / first_half
    min_period_sum: Real  # the smallest first_half + second_half since the momentum was last weakened
    eta_factor: Real  # on the authors' η. It starts at 1


def _empty_store(size: int, store: bool, system: System) -> BlockStore:
    """Allocate the store for a solve. Slots that are never written take no physical memory."""
    matrix, _ = require_linear(system, "kaczmarz_pp", "sketched_newton", inequalities=False)
    n = system.n
    size = max(min(size, system.m), 1)
    factor_entries = size * (size + 1) // 2

    capacity = 0
    if store:
        ample_capacity = _CAPACITY_FACTOR * (n * n.bit_length() // size + 1)
        capacity = min(ample_capacity, _MAX_STORED_ENTRIES // factor_entries)
    slots = capacity + 1

    padded_n = math.ceil(n / _FLOATS_PER_CACHE_LINE) * _FLOATS_PER_CACHE_LINE
    return BlockStore(
        A=matrix.rows,
        size=size,
        capacity=capacity,
        rows=np.empty(slots * size, np.int64),
        factors=np.empty(slots * factor_entries),
        work=aligned_zeros(1, _DENSE_BATCH * padded_n)[0],
    )


def _at_rest(system: System) -> AdaptiveMomentum:
    """Return the momentum at the start of a solve. z is 0, and so is η until the first period ends."""
    w = aligned_zeros(1, system.n)[0]
    z = aligned_zeros(1, system.n)[0]
    return AdaptiveMomentum(w=w, z=z, kappa=1.0, min_period_sum=np.inf, eta_factor=1.0)


@inline
def accelerated_block(run: Run, momentum: bool, store: BlockStore, state: AdaptiveMomentum) -> None:
    """Take one iteration of Kaczmarz++. The step chooses its own rows, so the method has no row rule."""
    A = store.A
    w = state.w
    z = state.z
    rows, factor = _next_block(run, store)

    # y = A_S x − b_S, for the rows scaled to unit length.
    y = run.residuals(rows)
    for k in range(len(rows)):
        y[k] = divide_or_zero(y[k], A.norms[rows[k]])
    squared_residual = dot(y, y)
    store.last_was_solved = squared_residual <= _SOLVED_TOLERANCE * dot(run.x, run.x)

    # w = A_Sᵀ (A_S A_Sᵀ + λI)⁻¹ y
    dense_cholesky.solve(factor, y)
    w[:] = 0.0
    for k in range(len(rows) - 1, -1, -1):  # backwards, as the last rows are still in the processor's cache
        add_row(A, rows[k], divide_or_zero(y[k], A.norms[rows[k]]), w)
    run.gradient_count += len(rows)

    if momentum:
        for j in range(run.n):
            z[j] = state.kappa * (z[j] + w[j])
        add(w, state.eta, z)
        _adapt_momentum(state, squared_residual, run.iteration + 1, len(rows) / run.n)
    run.move(-1.0, w)


@inline
def _next_block(run: Run, store: BlockStore) -> tuple[Array, Array]:
    """Return the row indices and the packed Cholesky factor of a stored block, or of a new one."""
    size = store.size
    factor_entries = size * (size + 1) // 2

    new_is_due = run.random() * size * (run.iteration + 1) < run.n * log(float(run.n))
    is_empty_or_full = store.count == 0 or store.count == store.capacity
    is_new = new_is_due or store.last_was_solved or is_empty_or_full
    slot = store.count if is_new else int(run.random() * store.count)
    rows = store.rows[slot * size : (slot + 1) * size]
    factor = store.factors[slot * factor_entries : (slot + 1) * factor_entries]

    if is_new:
        for k, i in enumerate(run.sample(size)):
            rows[k] = i
        _form_damped_gram_matrix(store.A, rows, store.work, factor)
        dense_cholesky.factor(factor, size)
        store.count = min(store.count + 1, store.capacity)
        run.gradient_count += size
    return rows, factor


@kernel
def _form_damped_gram_matrix(A: RowMatrix, rows: Array, work: Array, triangle: Array) -> None:
    """Write the lower triangle of A_S A_Sᵀ + λI into `triangle`, for the `rows` scaled to unit length.

    A batch of scaled rows is copied into `work`, and multiplied by each row up to the batch's end. Dense rows
    go four to a batch, so that the other row is read only once for four products. Sparse rows go singly.
    """
    n = A.n
    is_dense = A.stride != 0
    batch_size = _DENSE_BATCH if is_dense else 1
    stride = len(work) // _DENSE_BATCH

    for first in range(0, len(rows), batch_size):
        end = min(first + batch_size, len(rows))
        for i in range(first, end):
            scaled_row = work[(i - first) * stride :][:n]
            add_row(A, rows[i], divide_or_zero(1.0, A.norms[rows[i]]), scaled_row)

        for j in range(end):
            if is_dense:
                _, row = get_row(A, rows[j])
                products = four_dots(row, work, work[stride:], work[2 * stride :], work[3 * stride :])
            else:
                products = (row_product_unrolled(A, rows[j], work[:n]), 0.0, 0.0, 0.0)
            for i in range(max(first, j), end):
                damping = _DAMPING if i == j else 0.0
                packed_row(triangle, i)[j] = divide_or_zero(products[i - first], A.norms[rows[j]]) + damping

        if is_dense:
            work[:] = 0.0
        else:
            columns, _ = get_row(A, rows[first])
            for column in columns:
                work[column] = 0.0


@inline
def _adapt_momentum(state: AdaptiveMomentum, squared_residual: float, t: int, block_fraction: float) -> None:
    """Record the squared residual of iteration t, counted from 1, and set κ and η if that ends a period.

    `block_fraction` is k / n.
    """
    half_period = int(1 / block_fraction + 1.5)
    period = 2 * half_period
    if t % period <= half_period:
        state.first_half += squared_residual
    else:
        state.second_half += squared_residual
    if t % period != 0:
        return

    # The running mean gives the past the weight i^(ln i) / (i + 1)^(ln(i + 1)) after i periods.
    i = float(t // period)
    past_weight = exp(log(i) * log(i) - log(i + 1) * log(i + 1))
    ratio = state.second_half / state.first_half if state.second_half < state.first_half else 1.0
    state.mean_ratio = past_weight * state.mean_ratio + (1 - past_weight) * ratio
    rate = max(1 - exp(log(state.mean_ratio) / half_period), 0.0)  # ρ = 1 − mean_ratio^(1/p)

    period_sum = state.first_half + state.second_half
    if period_sum > _MAX_RESIDUAL_GROWTH * state.min_period_sum:
        state.z[:] = 0.0
        state.eta_factor /= _MOMENTUM_REDUCTION
        state.min_period_sum = period_sum
    state.min_period_sum = min(state.min_period_sum, period_sum)

    state.kappa = (1 - rate) / (1 + rate)
    state.eta = state.eta_factor * min(block_fraction, 1.0) / 2
    state.first_half = 0.0
    state.second_half = 0.0
