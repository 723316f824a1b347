"""Kaczmarz++ on its authors' problem, beside the same method in NumPy with BLAS, and beside other solvers.

The NumPy version is given as many iterations as ours needed, so it pays for no stop rule. `lsqr` runs to the
same residual. The Cholesky factorisation of AᵀA stands for a direct solver.

Source: Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673.
"""

import math
from functools import partial

import numpy as np
from bundled_models import papers
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk
from scipy.sparse.linalg import lsqr
from timing import print_header, print_row, time_calls

import distributed_kaczmarz as dk

BLOCK_SIZE = 200
TOLERANCE = 1e-8  # on ‖Ax − b‖, where ‖b‖ = 1
REGULARISATION = 1e-8  # relative to the diagonal of a block's Gram matrix


def kaczmarz_pp_in_numpy(A: np.ndarray, b: np.ndarray, iterations: int, keep_rows: bool) -> np.ndarray:
    """Run Kaczmarz++ from zero, and return x.

    An iteration projects onto a block of rows, and adds momentum. New blocks become rarer as it goes on, and
    otherwise it reuses an old block with its Cholesky factor. The momentum is tuned to the rate at which the
    blocks' squared residuals fall, from one window of iterations to the next.

    With `keep_rows` it stores a copy of each block, and so need not gather the rows at each iteration.
    """
    m, n = A.shape
    rng = np.random.default_rng(0)
    blocks = []
    x = np.zeros(n)
    momentum = np.zeros(n)
    momentum_decay = 1.0
    momentum_step = 0.0
    window = round(n / BLOCK_SIZE + 1)
    earlier_sum = 0.0
    later_sum = 0.0
    mean_ratio = 0.0  # a running mean of later_sum / earlier_sum

    for t in range(1, iterations + 1):
        if rng.random() * BLOCK_SIZE * t < n * math.log(n):
            indices = rng.choice(m, BLOCK_SIZE, replace=False)
            rows = A[indices]
            gram = dsyrk(1.0, rows.T, trans=1)
            gram.flat[:: BLOCK_SIZE + 1] *= 1 + REGULARISATION
            factor = cho_factor(gram, overwrite_a=True, check_finite=False)
            blocks.append((indices, factor, rows if keep_rows else None))
        else:
            indices, factor, rows = blocks[rng.integers(len(blocks))]
            if not keep_rows:
                rows = A[indices]

        residuals = rows @ x - b[indices]
        step = cho_solve(factor, residuals, check_finite=False) @ rows
        momentum = momentum_decay * (momentum + step)
        x -= step + momentum_step * momentum

        if t % (2 * window) > window:
            later_sum += residuals @ residuals
        else:
            earlier_sum += residuals @ residuals
        if t % (2 * window) == 0:
            updates = t / (2 * window)
            old_weight = math.exp(math.log(updates) ** 2 - math.log(updates + 1) ** 2)
            mean_ratio = old_weight * mean_ratio + (1 - old_weight) * min(1, later_sum / earlier_sum)
            rate = max(0, 1 - mean_ratio ** (1 / window))
            momentum_decay = (1 - rate) / (1 + rate)
            momentum_step = BLOCK_SIZE / (2 * n)
            earlier_sum = 0.0
            later_sum = 0.0
    return x


def solve_normal_equations(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    factor = cho_factor(dsyrk(1.0, A.T), overwrite_a=True, check_finite=False)
    return cho_solve(factor, b @ A)


def main() -> None:
    rivals = ["the same in NumPy", "with copies of the blocks", "lsqr", "Cholesky of AᵀA"]
    print_header("4096 × 1024, to 1e-8 of ‖b‖: seconds", "R", "Iterations", "kaczmarz_pp", *rivals)
    for rank in (50, 100):
        problem = papers.low_rank(np.random.default_rng(2022), rank)
        A = problem.system.jacobian(problem.x0).toarray()
        b = -problem.system.residuals(problem.x0)  # as x0 is zero
        ours = partial(dk.solve, problem, method=dk.methods.kaczmarz_pp(BLOCK_SIZE), residual_norm=TOLERANCE)
        iterations = ours().iterations
        (_, numpy_x, *_), seconds = time_calls(
            ours,
            partial(kaczmarz_pp_in_numpy, A, b, iterations, keep_rows=False),
            partial(kaczmarz_pp_in_numpy, A, b, iterations, keep_rows=True),
            partial(lsqr, A, b, atol=0, btol=TOLERANCE, conlim=0, iter_lim=10**5),
            partial(solve_normal_equations, A, b),
            rounds=3,
        )
        assert np.linalg.norm(A @ numpy_x - b) < 10 * TOLERANCE
        print_row(str(rank), iterations, *seconds)
