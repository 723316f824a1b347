"""Kaczmarz++ (Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673), as in the authors' code.

It differs from theirs in two ways. The rows are scaled to unit length, so that the damping suits any units.
And they are not mixed by a Hadamard transform, as that would fill a sparse matrix. Without that mixing a row
that matters may be drawn seldom, so there are two guards: a new block is drawn when a stored one is found
solved, and the momentum is weakened when the residuals grow.
"""

import numpy as np

from ..solver import System
from ..solver.elementary import exp, log
from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.linalg import dense_cholesky
from ..solver.linalg.dense_cholesky import packed_row
from ..solver.linalg.vectors import Array, add, aligned, dot, four_dots
from ..solver.method import FromSystem, Method, Rule
from ..solver.native import INT, INTS, REAL, REALS, Struct, inline, kernel
from .catalogue import method
from .linear_rows import LinearRows, add_row, linear_parts, over, row_of, row_times

_DAMPING = 1e-8  # the authors'
_SOLVED = 1e-26  # a block's squared distances, as a share of ‖x‖², that are no more than rounding
_GROWTH = 100.0  # of the squared residuals in a period over their least, which no mere noise explains
_LARGEST_BLOCK = 10_000  # rows, whose factor takes 400 MB
_MOST_STORED = 2**26  # numbers in all the factors, which is 540 MB
_STORE_GROWTH = (
    16  # it holds (n ln n / k)(1 + ln(t k / (n ln n))) blocks after t iterations, so this is ample
)


@method(revision=1)
def kaczmarz_pp(size: int = 200, momentum: bool = True, store: bool = True) -> Method:
    """Kaczmarz++: project onto random blocks of a linear system, reusing their factors, with momentum.

    For a block S, w = A_Sᵀ (A_S A_Sᵀ + 10⁻⁸)⁻¹ (A_S x − b_S), z ← κ (z + w) and x ← x − w − η z. κ follows
    the residuals' rate of fall. It is for dense, consistent systems with a few large singular values.

    size: the rows in a block. Make it at least twice the number of large singular values.
    momentum: without it, z stays 0.
    store: keep each block's Cholesky factor, and from iteration t = n ln n / size on, draw a new block only
        with the probability n ln n / (size · t). Without it, or once 540 MB are stored, every block is new.

    >>> problem = dk.problems.linear(np.random.default_rng(0), m=400, n=100)
    >>> dk.solve(problem, method=dk.methods.kaczmarz_pp(50), rse=1e-20).success
    True
    """
    size = checks.whole_number("size", size, 1, _LARGEST_BLOCK)
    blocks = FromSystem(_empty_store, size, checks.flag("store", store))
    return Method(
        step=Rule(accelerated_block, checks.flag("momentum", momentum), blocks, FromSystem(_at_rest))
    )


class BlockStore(Struct):
    """It has `capacity` slots for blocks that are kept, and one more for a block that is not."""

    fields = {  # noqa: RUF012
        "A": LinearRows._numba_type_,
        "size": INT,
        "capacity": INT,
        "count": INT,
        "solved": INT,  # whether x already solved the last block
        "rows": INTS,
        "factors": REALS,
        "work": REALS,  # four rows of zeros, each starting on a cache line
    }


class AdaptiveMomentum(Struct):
    fields = {  # noqa: RUF012
        "w": REALS,
        "z": REALS,
        "kappa": REAL,
        "eta": REAL,
        "earlier": REAL,  # the sums of the squared residuals in the two halves of a period
        "later": REAL,
        "ratio": REAL,  # a running mean of later / earlier
        "least": REAL,  # of the sums over a period
        "strength": REAL,  # a factor on the authors' η
    }


def _empty_store(size: int, store: bool, system: System) -> BlockStore:
    """Slots that are never written take no memory."""
    matrix, _ = linear_parts(system, "kaczmarz_pp", "sketched_newton", inequalities=False)
    size, n = max(min(size, system.m), 1), system.n
    entries = size * (size + 1) // 2
    capacity = store * min(_STORE_GROWTH * (n * n.bit_length() // size + 1), _MOST_STORED // entries)
    return BlockStore(
        A=LinearRows.of(matrix), size=size, capacity=capacity, rows=np.empty((capacity + 1) * size, np.int64),
        factors=np.empty((capacity + 1) * entries), work=aligned(1, 4 * -(-n // 8) * 8)[0],
    )  # fmt: skip


def _at_rest(system: System) -> AdaptiveMomentum:
    return AdaptiveMomentum(
        w=aligned(1, system.n)[0], z=aligned(1, system.n)[0], kappa=1.0, least=np.inf, strength=1.0
    )


@inline
def accelerated_block(run: Run, momentum: bool, store: BlockStore, state: AdaptiveMomentum) -> None:
    A, w, z, (rows, factor) = store.A, state.w, state.z, _next_block(run, store)
    y = run.residuals(rows)
    for k in range(len(rows)):
        y[k] = over(y[k], A.norms[rows[k]])
    square = dot(y, y)
    store.solved = square <= _SOLVED * dot(run.x, run.x)
    dense_cholesky.solve(factor, y)
    w[:] = 0.0
    for k in range(len(rows) - 1, -1, -1):  # the last rows are still in the cache
        add_row(A, rows[k], over(y[k], A.norms[rows[k]]), w)
    run.gradient_count += len(rows)
    if momentum:
        for j in range(run.n):
            z[j] = state.kappa * (z[j] + w[j])
        add(w, state.eta, z)
        _adapt(state, square, run.iteration + 1, len(rows) / run.n)
    run.move(-1.0, w)


@inline
def _next_block(run: Run, store: BlockStore) -> tuple[Array, Array]:
    """Its rows, and its factor."""
    size, entries = store.size, store.size * (store.size + 1) // 2
    due = run.random() * size * (run.iteration + 1) < run.n * log(float(run.n))
    is_new = due or store.solved or store.count == 0 or store.count == store.capacity
    slot = store.count if is_new else int(run.random() * store.count)
    rows = store.rows[slot * size : (slot + 1) * size]
    factor = store.factors[slot * entries : (slot + 1) * entries]
    if is_new:
        for k, i in enumerate(run.sample(size)):
            rows[k] = i
        _damped_gram(store.A, rows, store.work, factor)
        dense_cholesky.factor(factor, size)
        store.count = min(store.count + 1, store.capacity)
        run.gradient_count += size
        run.next_check_work -= entries  # such a step pays for a check of the stop rule
    return rows, factor


@kernel
def _damped_gram(A: LinearRows, rows: Array, work: Array, triangle: Array) -> None:
    """A_S A_Sᵀ + damping, for rows of unit length. Dense rows go four at a time, which saves reading."""
    n, gap, width = A.n, len(work) // 4, 4 if A.stride else 1
    for first in range(0, len(rows), width):
        end = min(first + width, len(rows))
        for i in range(first, end):
            add_row(A, rows[i], over(1.0, A.norms[rows[i]]), work[(i - first) * gap :][:n])
        for j in range(end):
            if A.stride:
                products = four_dots(
                    row_of(A, rows[j])[1], work, work[gap:], work[2 * gap :], work[3 * gap :]
                )
            else:
                products = row_times(A, rows[j], work[:n]), 0.0, 0.0, 0.0
            for i in range(max(first, j), end):
                packed_row(triangle, i)[j] = over(products[i - first], A.norms[rows[j]]) + _DAMPING * (i == j)
        if A.stride:
            work[:] = 0.0
        else:
            for column in row_of(A, rows[first])[0]:
                work[column] = 0.0


@inline
def _adapt(state: AdaptiveMomentum, square: float, t: int, share: float) -> None:
    """Every 2p iterations, set κ from the rate ρ at which the residuals fall. `share` is size / n."""
    p = int(1 / share + 1.5)
    if t % (2 * p) <= p:
        state.earlier += square
    else:
        state.later += square
    if t % (2 * p) == 0:
        periods = float(t // (2 * p))
        memory = exp(log(periods) * log(periods) - log(periods + 1) * log(periods + 1))
        latest = state.later / state.earlier if state.later < state.earlier else 1.0
        state.ratio = memory * state.ratio + (1 - memory) * latest
        rate = max(1 - exp(log(state.ratio) / p), 0.0)
        total = state.earlier + state.later
        if total > _GROWTH * state.least:
            state.z[:] = 0.0
            state.strength, state.least = state.strength / 4, total
        state.least = min(state.least, total)
        state.kappa, state.eta = (1 - rate) / (1 + rate), state.strength * min(share, 1.0) / 2
        state.earlier = state.later = 0.0
