"""The test problems of the papers that the bundled jobs reproduce. docs/reproductions.md has the results.

Each is a linear system Ax = b, to be solved from x = 0. They differ in A's spectrum, in b's noise, and in
whether the solution x* is sparse.

| Builder                         | Source                                                              |
|---------------------------------|---------------------------------------------------------------------|
| `low_rank`                      | Kaczmarz++: Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673 |
| `outside_the_range`, `outliers` | extended Kaczmarz: Schöpfer, Lorenz, Tondji and Winkler, 2201.08620 |
| `sparse_root`                   | the exact sparse step: Lorenz and Winkler, 2307.15435               |
| `polynomial_fit`, `fading`      | tail averaging: Epperly, Goldshlager and Webber, 2411.19877         |
"""

import math

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular

import distributed_kaczmarz as dk


def random_orthonormal(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """Draw an m × n matrix with orthonormal columns, by orthogonalising a Gaussian one."""
    gaussian = rng.standard_normal((m, n))
    if 2 * n > m:
        return np.linalg.qr(gaussian).Q
    # For so tall a matrix, Cholesky QR is accurate, and quicker.
    R = cholesky(gaussian.T @ gaussian)
    return solve_triangular(R, gaussian.T, trans="T").T


def random_sparse_vector(rng: np.random.Generator, n: int, nonzeros: int) -> np.ndarray:
    """Draw a vector of length n with Gaussian entries in `nonzeros` random places."""
    entries = np.concatenate([rng.standard_normal(nonzeros), np.zeros(n - nonzeros)])
    return rng.permutation(entries)


def normalised_system(A: np.ndarray, truth: np.ndarray) -> dk.System:
    """Return Ax = Ax*, divided by the norm of its right side, so that ‖f‖ is the relative residual."""
    A = A / np.linalg.norm(A @ truth)
    return dk.System.linear(A, A @ truth)


def problem_with_error_metric(A: np.ndarray, b: np.ndarray, truth: np.ndarray) -> dk.Problem:
    """Return Ax = b with the metric that the papers report, "error" = ‖x − x*‖ / ‖x*‖ = √RSE."""

    def error(x: np.ndarray) -> float:
        return np.linalg.norm(x - truth) / np.linalg.norm(truth)

    return dk.Problem(dk.System.linear(A, b), np.zeros(len(truth)), truth, metrics={"error": error})


def low_rank(rng: np.random.Generator, rank: int, m: int = 4096, n: int = 1024) -> dk.Problem:
    """Build a consistent system with a few large singular values, and a long tail of small ones.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the singular vectors and the solution.
    rank : int
        The effective rank: about how many of the singular values are large.
    m, n : int
        The numbers of equations and of unknowns.

    Returns
    -------
    dk.Problem
        It is scaled so that ‖b‖ = 1.
    """
    position = np.arange(n) / rank
    singular_values = 0.99 * np.exp(-position * position) + 0.01 * np.exp(-0.1 * position)
    U = random_orthonormal(rng, m, n)
    V = random_orthonormal(rng, n, n)
    A = (U * singular_values) @ V.T
    truth = rng.standard_normal(n)
    return dk.Problem(normalised_system(A, truth), np.zeros(n))


def rank_deficient(rng: np.random.Generator, largest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw A, an orthonormal basis U of its range, and an x* with 25 nonzeros.

    A is 1000 × 500 and has rank 250. Its singular values are uniform between 0.001 and `largest`.
    """
    U = random_orthonormal(rng, 1000, 250)
    singular_values = rng.uniform(0.001, largest, 250)
    V = random_orthonormal(rng, 500, 250)
    A = (U * singular_values) @ V.T
    return A, U, random_sparse_vector(rng, 500, 25)


def outside_the_range(rng: np.random.Generator) -> dk.Problem:
    """Build experiment I of extended Kaczmarz: b's noise is orthogonal to A's range, with norm 5 ‖Ax*‖."""
    A, U, truth = rank_deficient(rng, largest=100)
    noise = rng.standard_normal(len(A))
    noise -= U @ (U.T @ noise)
    exact = A @ truth
    b = exact + 5 * np.linalg.norm(exact) * noise / np.linalg.norm(noise)
    return problem_with_error_metric(A, b, truth)


def outliers(rng: np.random.Generator) -> dk.Problem:
    """Build experiment II of extended Kaczmarz: 25 entries of b are wrong by 5 max |Ax*|."""
    A, _, truth = rank_deficient(rng, largest=10)
    exact = A @ truth
    signs = np.sign(random_sparse_vector(rng, len(exact), 25))
    b = exact + 5 * np.abs(exact).max() * signs
    return problem_with_error_metric(A, b, truth)


def sparse_root(rng: np.random.Generator) -> dk.Problem:
    """Build 200 Gaussian equations with ‖b‖ = 1, for an x* of 500 entries of which 10 are not zero."""
    A = rng.standard_normal((200, 500))
    truth = random_sparse_vector(rng, 500, 10)
    return dk.Problem(normalised_system(A, truth), np.zeros(500))


def polynomial_fit(rng: np.random.Generator, m: int = 10**6) -> dk.Problem:
    """Build the fit of 25 Chebyshev polynomials to noisy samples of a smooth function on [−1, 1].

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the noise.
    m : int
        The number of samples, which are evenly spaced.

    Returns
    -------
    dk.Problem
        It has no root. Its `solution` is the least-squares one.
    """
    s = np.linspace(-1, 1, m)
    A = np.polynomial.chebyshev.chebvander(s, 24)
    b = np.sin(np.pi * s) * np.exp(-2 * s) + np.cos(4 * np.pi * s) + 0.2 * rng.standard_normal(m)
    # The normal equations are safe, because A's condition number is only 5.6.
    least_squares_solution = solve(A.T @ A, A.T @ b, assume_a="pos")
    return problem_with_error_metric(A, b, least_squares_solution)


def fading_step(run, i: int, residual: float) -> None:
    """Take a Kaczmarz step on row i, relaxed by 1 / √t, where t counts the iterations from 1."""
    full_step = -residual / run.gradient_norm(i) ** 2
    run.move_along_gradient(i, full_step / math.sqrt(run.iteration + 1))


def fading() -> dk.Method:
    """Build a rival of tail averaging: randomized Kaczmarz with the relaxation 1 / √t."""
    return dk.Method(dk.methods.randomized().rows, step=dk.Rule(fading_step))
