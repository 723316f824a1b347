"""The test problems of the papers that bundled jobs reproduce. docs/reproductions.md has the results."""

import math

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular

import distributed_kaczmarz as dk


def orthonormal(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """n uniformly random orthonormal columns. For n ≤ m/2, Cholesky is accurate, and quicker than QR."""
    G = rng.standard_normal((m, n))
    return np.linalg.qr(G)[0] if 2 * n > m else solve_triangular(cholesky(G.T @ G), G.T, trans="T").T


def relative(A: np.ndarray, truth: np.ndarray) -> dk.System:
    """Ax = Ax*, divided by the length of its right side, so that ‖f‖ is the relative residual."""
    A = A / np.linalg.norm(A @ truth)
    return dk.System.linear(A, A @ truth)


def sparse_vector(rng: np.random.Generator, n: int, nonzeros: int) -> np.ndarray:
    return rng.permutation(np.r_[rng.standard_normal(nonzeros), np.zeros(n - nonzeros)])


def judged_by_error(A: np.ndarray, b: np.ndarray, truth: np.ndarray) -> dk.Problem:
    """The papers state ‖x − x*‖ / ‖x*‖, which is the square root of the RSE."""
    metrics = {"error": lambda x: np.linalg.norm(x - truth) / np.linalg.norm(truth)}
    return dk.Problem(dk.System.linear(A, b), np.zeros(len(truth)), truth, metrics=metrics)


def low_rank(rng: np.random.Generator, rank: int, m: int = 4096, n: int = 1024) -> dk.Problem:
    """Kaczmarz++: about `rank` large singular values, and a long tail of small ones."""
    place = np.arange(n) / rank
    sigma = 0.99 * np.exp(-place * place) + 0.01 * np.exp(-0.1 * place)
    A = orthonormal(rng, m, n) * sigma @ orthonormal(rng, n, n).T
    return dk.Problem(relative(A, rng.standard_normal(n)), np.zeros(n))


def rank_deficient(rng: np.random.Generator, largest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A matrix of 1000 × 500 and rank 250, a basis of its range, and an x* with 25 nonzeros."""
    U = orthonormal(rng, 1000, 250)
    A = U * rng.uniform(0.001, largest, 250) @ orthonormal(rng, 500, 250).T
    return A, U, sparse_vector(rng, 500, 25)


def outside_the_range(rng: np.random.Generator) -> dk.Problem:
    """Extended Kaczmarz, I: b has a part that is orthogonal to A's range, and five times as long as Ax*."""
    A, U, truth = rank_deficient(rng, 100)
    noise = rng.standard_normal(len(A))
    noise -= U @ (U.T @ noise)
    return judged_by_error(
        A, A @ truth + 5 * np.linalg.norm(A @ truth) * noise / np.linalg.norm(noise), truth
    )


def outliers(rng: np.random.Generator) -> dk.Problem:
    """Extended Kaczmarz, II: 25 entries of b are wrong by five times the largest true one."""
    A, _, truth = rank_deficient(rng, 10)
    b = A @ truth
    return judged_by_error(A, b + 5 * np.abs(b).max() * np.sign(sparse_vector(rng, len(b), 25)), truth)


def sparse_root(rng: np.random.Generator) -> dk.Problem:
    """The exact sparse step: 200 Gaussian equations, for an x* of 500 entries with 10 nonzeros."""
    return dk.Problem(relative(rng.standard_normal((200, 500)), sparse_vector(rng, 500, 10)), np.zeros(500))


def polynomial_fit(rng: np.random.Generator, m: int = 10**6) -> dk.Problem:
    """Tail averaging: 25 Chebyshev polynomials for m noisy samples. x* is the least-squares solution."""
    s = np.linspace(-1, 1, m)
    A = np.polynomial.chebyshev.chebvander(s, 24)
    b = np.sin(np.pi * s) * np.exp(-2 * s) + np.cos(4 * np.pi * s) + 0.2 * rng.standard_normal(m)
    return judged_by_error(A, b, solve(A.T @ A, A.T @ b, assume_a="pos"))  # A's condition number is 5.6


def fading_step(run, i, residual):
    run.move_along_gradient(i, -residual / run.gradient_norm(i) ** 2 / math.sqrt(run.iteration + 1))


def fading() -> dk.Method:
    """A rival of tail averaging: randomized Kaczmarz with the relaxation 1/√t."""
    return dk.Method(dk.methods.randomized().rows, step=dk.Rule(fading_step))
