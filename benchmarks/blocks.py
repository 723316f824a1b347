"""Kaczmarz++ on its authors' problem, beside the same method in NumPy with BLAS, and beside other solvers."""

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk
from scipy.sparse.linalg import lsqr
from timing import calls, row, table

import distributed_kaczmarz as dk

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))
import papers

SIZE, LIMIT = 200, 1e-8


def in_numpy(A, b, iterations, keep_rows):
    """With `keep_rows` it stores a copy of each block, and so need not gather the rows at each iteration."""
    (m, n), rng, blocks = A.shape, np.random.default_rng(0), []
    x, z, p, kappa, eta, ratio, sums = np.zeros(n), np.zeros(n), round(n / SIZE + 1), 1, 0, 0, [0, 0]
    for t in range(1, iterations + 1):
        if rng.random() * SIZE * t < n * math.log(n):
            rows = A[S := rng.choice(m, SIZE, replace=False)]
            gram = dsyrk(1.0, rows.T, trans=1)
            gram.flat[:: SIZE + 1] *= 1 + 1e-8
            factor = cho_factor(gram, overwrite_a=True, check_finite=False)
            blocks.append((S, factor, rows if keep_rows else None))
        else:
            S, factor, rows = blocks[rng.integers(len(blocks))]
            rows = rows if keep_rows else A[S]
        r = rows @ x - b[S]
        w = cho_solve(factor, r, check_finite=False) @ rows
        z = kappa * (z + w)
        x -= w + eta * z
        sums[t % (2 * p) > p] += r @ r
        if t % (2 * p) == 0:
            memory = math.exp(math.log(t / (2 * p)) ** 2 - math.log(t / (2 * p) + 1) ** 2)
            ratio = memory * ratio + (1 - memory) * min(1, sums[1] / sums[0])
            rate = max(0, 1 - ratio ** (1 / p))
            kappa, eta, sums = (1 - rate) / (1 + rate), SIZE / (2 * n), [0, 0]
    return x


def by_normal_equations(A, b):
    return cho_solve(cho_factor(dsyrk(1.0, A.T), overwrite_a=True, check_finite=False), b @ A)


def main():
    rivals = "the same in NumPy", "with copies of the blocks", "lsqr", "Cholesky of AᵀA"
    table("4096 × 1024, to 1e-8 of ‖b‖: seconds", "R", "Iterations", "kaczmarz_pp", *rivals)
    for rank in 50, 100:
        problem = papers.low_rank(np.random.default_rng(2022), rank)
        A, b = problem.system.jacobian(problem.x0).toarray(), -problem.system.residuals(problem.x0)
        ours = partial(dk.solve, problem, method=dk.methods.kaczmarz_pp(SIZE), residual_norm=LIMIT)
        iterations = ours().iterations  # NumPy is given as many, and pays for no stop rule
        twins = (partial(in_numpy, A, b, iterations, keep_rows) for keep_rows in (False, True))
        others = partial(lsqr, A, b, 0, 0, LIMIT, 0, 10**5), partial(by_normal_equations, A, b)
        (_, twin, *_), seconds = calls(ours, *twins, *others, rounds=3)
        assert np.linalg.norm(A @ twin - b) < 10 * LIMIT
        row(str(rank), iterations, *seconds)
