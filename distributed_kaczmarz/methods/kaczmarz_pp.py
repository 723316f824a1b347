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

import numpy as np

from ..solver import System
from ..solver.bound_rules import Rule, Workspace
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array, aligned_zeros
from ..solver.method import Method
from ..solver.native import inline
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

_STORE_FIELDS = [
    ("count", np.int64),  # of the blocks that are kept
    ("last_was_solved", np.bool_),  # whether x already solved the previous block
]
_MOMENTUM_FIELDS = [
    ("kappa", float),
    ("eta", float),
    ("first_half", float),  # the sum of the squared residuals in the first half of this period
    ("second_half", float),
    ("mean_ratio", float),  # a running mean of second_half / first_half
    ("min_period_sum", float),  # the smallest first_half + second_half since the momentum was last weakened
    ("eta_factor", float),  # on the authors' η. It starts at 1
]

# The rows of each block that has been drawn, its Cholesky factor, and one record of `_STORE_FIELDS`. The last
# slot is for a block that is used only once.
BlockStore = tuple[Array, Array, Array]
# The vectors w and z, and one record of `_MOMENTUM_FIELDS`.
AdaptiveMomentum = tuple[Array, Array, Array]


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
    blocks = Workspace(_empty_store, size, checks.flag("store", store))
    step = Rule(accelerated_block, checks.flag("momentum", momentum), blocks, Workspace(_at_rest))
    return Method(step=step)


def _empty_store(size: int, store: bool, system: System) -> BlockStore:
    """Allocate the store for a solve. Slots that are never written take no physical memory."""
    require_linear(system, "kaczmarz_pp", "sketched_newton", inequalities=False)
    n = system.n
    size = max(min(size, system.m), 1)
    factor_entries = size * (size + 1) // 2

    capacity = 0
    if store:
        ample_capacity = _CAPACITY_FACTOR * (n * n.bit_length() // size + 1)
        capacity = min(ample_capacity, _MAX_STORED_ENTRIES // factor_entries)
    slots = capacity + 1

    return np.empty((slots, size), np.int64), np.empty((slots, factor_entries)), np.zeros(1, _STORE_FIELDS)


def _at_rest(system: System) -> AdaptiveMomentum:
    """Return the momentum at the start of a solve. z is 0, and so is η until the first period ends."""
    w, z = aligned_zeros(2, system.n)
    coefficients = np.zeros(1, _MOMENTUM_FIELDS)
    coefficients["kappa"] = 1.0
    coefficients["min_period_sum"] = np.inf
    coefficients["eta_factor"] = 1.0
    return w, z, coefficients


@inline
def accelerated_block(run: Run, momentum: bool, store: BlockStore, state: AdaptiveMomentum) -> None:
    """Take one iteration of Kaczmarz++. The step chooses its own rows, so the method has no row rule."""
    _, _, counters = store
    w, z, coefficients = state
    rows, factor = _next_block(run, store)

    # y = A_S x − b_S, for the rows scaled to unit length.
    y = run.residuals(rows)
    for k in range(len(rows)):
        y[k] = divide_or_zero(y[k], run.row_norm(rows[k]))
    squared_residual = run.dot(y, y)
    counters[0]["last_was_solved"] = squared_residual <= _SOLVED_TOLERANCE * run.dot(run.x, run.x)

    # w = A_Sᵀ (A_S A_Sᵀ + λI)⁻¹ y
    run.solve_factored(factor, y)
    w[:] = 0.0
    for k in range(len(rows) - 1, -1, -1):  # backwards, as the last rows are still in the processor's cache
        run.add_row(rows[k], divide_or_zero(y[k], run.row_norm(rows[k])), w)

    if momentum:
        kappa = coefficients[0]["kappa"]
        eta = coefficients[0]["eta"]
        for j in range(run.n):
            z[j] = kappa * (z[j] + w[j])
            w[j] += eta * z[j]
        _adapt_momentum(run, coefficients[0], z, squared_residual, len(rows) / run.n)
    run.move(-1.0, w)


@inline
def _next_block(run: Run, store: BlockStore) -> tuple[Array, Array]:
    """Return the row indices and the packed Cholesky factor of a stored block, or of a new one."""
    all_rows, factors, counters = store
    slots, size = all_rows.shape
    capacity = slots - 1
    count = counters[0]["count"]

    new_is_due = run.random() * size * (run.iteration + 1) < run.n * run.log(run.n)
    is_empty_or_full = count in (0, capacity)
    is_new = new_is_due or counters[0]["last_was_solved"] or is_empty_or_full
    slot = count if is_new else int(run.random() * count)
    rows = all_rows[slot]
    factor = factors[slot]

    if is_new:
        for k, i in enumerate(run.sample(size)):
            rows[k] = i
        run.factor_rows(rows, _DAMPING, factor)
        counters[0]["count"] = min(count + 1, capacity)
    return rows, factor


@inline
def _adapt_momentum(
    run: Run, state: np.void, z: Array, squared_residual: float, block_fraction: float
) -> None:
    """Record the squared residual of this iteration, and set κ and η if that ends a period.

    `state` is the record of `_MOMENTUM_FIELDS`, and `block_fraction` is k / n.
    """
    t = run.iteration + 1
    half_period = int(1 / block_fraction + 1.5)
    period = 2 * half_period
    if t % period <= half_period:
        state["first_half"] += squared_residual
    else:
        state["second_half"] += squared_residual
    if t % period != 0:
        return

    # The running mean gives the past the weight i^(ln i) / (i + 1)^(ln(i + 1)) after i periods.
    i = float(t // period)
    past_weight = run.exp(run.log(i) * run.log(i) - run.log(i + 1) * run.log(i + 1))
    ratio = state["second_half"] / state["first_half"] if state["second_half"] < state["first_half"] else 1.0
    state["mean_ratio"] = past_weight * state["mean_ratio"] + (1 - past_weight) * ratio
    rate = max(1 - run.exp(run.log(state["mean_ratio"]) / half_period), 0.0)  # ρ = 1 − mean_ratio^(1/p)

    period_sum = state["first_half"] + state["second_half"]
    if period_sum > _MAX_RESIDUAL_GROWTH * state["min_period_sum"]:
        z[:] = 0.0
        state["eta_factor"] /= _MOMENTUM_REDUCTION
        state["min_period_sum"] = period_sum
    state["min_period_sum"] = min(state["min_period_sum"], period_sum)

    state["kappa"] = (1 - rate) / (1 + rate)
    state["eta"] = state["eta_factor"] * min(block_fraction, 1.0) / 2
    state["first_half"] = 0.0
    state["second_half"] = 0.0
