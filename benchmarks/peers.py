"""Beside SciPy's solvers, and beside the package kaczmarz-algorithms."""

from functools import partial

import kaczmarz
import numpy as np
from cells import Cell, every_cell
from scipy import sparse
from scipy.optimize import least_squares, root
from scipy.sparse.linalg import lsqr
from scipy.stats import gmean
from timing import race, row, table

import distributed_kaczmarz as dk


def jacobian(plain, x):
    """Vectorised, as SciPy deserves."""
    if not hasattr(plain, "first"):
        return sparse.diags_array(2 * (np.exp(x - 1) - 1) * np.exp(x - 1), format="csr")
    form = x[plain.first] + plain.factor * x[plain.second] + plain.constant
    slope = plain.scale * np.where(plain.squared, 2 * form, 1)
    values, columns = np.c_[slope, slope * plain.factor].ravel(), np.c_[plain.first, plain.second].ravel()
    return sparse.csr_array((values, columns, 2 * np.arange(plain.m + 1)), shape=(plain.m, plain.n))


def with_least_squares(plain, rse, cell=None):
    """Stopped at the first iterate that meets the RSE. Constraints are residual rows of unit length."""
    norms = np.linalg.norm(cell.A, axis=1) if cell else np.empty(0)
    A, b = (cell.A / norms[:, None], cell.b / norms) if cell else (np.empty((0, plain.n)), norms)
    rows, least = sparse.csr_array(A), 0 if cell and cell.inequality else -np.inf

    def fun(x):
        return np.r_[plain.residuals(slice(None), x), np.maximum(A @ x - b, least)]

    def jac(x):
        active = rows if least else sparse.diags_array(1.0 * (A @ x > b)) @ rows
        return sparse.vstack([jacobian(plain, x), active], format="csr")

    def stop(x):
        if np.mean((x - 1) ** 2) <= rse:
            raise StopIteration

    def solve():
        x = least_squares(fun, np.full(plain.n, 0.5), jac, tr_solver="lsmr", gtol=None, callback=stop).x
        assert np.mean((x - 1) ** 2) <= rse
        return 1

    return solve


def solving(problem, method, constraints=None, **stop):
    def solve():
        assert dk.solve(problem, None, method, constraints, max_iter=10**8, **stop).success
        return 1

    return solve


def times_faster(cell, problem, *others, **stop):
    """Auto's seconds, and the times of the better of PSKM and APSKM, and of the others, over them."""
    methods = dk.Auto(), dk.PSKM(), dk.APSKM()
    ours, pskm, apskm, *theirs = race(
        *(solving(problem, method, cell.sets, **stop) for method in methods), *others, rounds=3
    )
    return ours, *(seconds / ours for seconds in (min(pskm, apskm), *theirs))


def constrained():
    columns = ["Auto, ms", "Times faster than PSKM or APSKM", "than `least_squares`"]
    table(
        "All the paper's cells: geometric means", "Cells", *columns, "Share of Auto's time with no iteration"
    )
    found = {}
    for number in 1, 2, 3, 4:
        found[number] = []
        for cell in every_cell(number):
            idle = partial(dk.solve, cell.problem, None, dk.Auto(), cell.sets, rse=1)
            others = lambda idle=idle: idle().success, with_least_squares(cell.plain, cell.rse, cell)
            ours, paper, fixed, scipy = times_faster(cell, cell.problem, *others, rse=cell.rse)
            found[number].append((ours * 1e3, paper, scipy, fixed))
        row(f"the {len(found[number])} of table {number}", *gmean(found[number]))
    row("all", *gmean([cell for cells in found.values() for cell in cells]))


def tight():
    columns = ["Auto, ms", "Times faster than PSKM or APSKM"]
    table("To tol 1e-6", "Cell", *columns, "With n/2 equations: ms", "Times faster")
    for size in (1, 5000), (2, 5000), (3, 5000), (4, 10000):
        cell = Cell(*size, 500)
        whole, wide = (times_faster(cell, problem, tol=1e-6) for problem in (cell.problem, cell.wide()))
        row(str(cell), whole[0] * 1e3, whole[1], wide[0] * 1e3, wide[1])


def unconstrained():
    table("Without constraints", "System", "Auto, ms", "SciPy", "ms", "Times faster")
    rng = np.random.default_rng(2022)

    def compare(label, problem, name, theirs, **stop):
        times = race(solving(problem, dk.Auto(), **stop), theirs, rounds=3)
        row(label, times[0] * 1e3, name, times[1] * 1e3, times[1] / times[0])

    for number, m in (1, 5000), (2, 9996):
        cell, label = Cell(number, m, 1), f"{['exponential', 'powell'][number - 1]}, m = {m}, RSE 1e-6"
        compare(label, cell.problem, "least_squares", with_least_squares(cell.plain, 1e-6), rse=1e-6)

    def brown(x):
        return np.r_[x[:-1] + x.sum() - 21, x.prod() - 1]

    small = dk.problems.brown(rng, 20)
    compare("brown, m = 20, tol 1e-8", small, "root", lambda: root(brown, small.x0, tol=1e-10).success)

    for m, n in (1000, 500), (50_000, 500):
        A, solution = rng.standard_normal((m, n)), rng.standard_normal(n)
        b = A @ solution
        steps = next(
            k for k in range(1, n) if np.sum((lsqr(A, b, 0, 0, 0, 0, k)[0] - solution) ** 2) <= 1e-12 * n
        )
        problem = dk.Problem(dk.System.linear(A, b), np.zeros(n), solution)
        theirs = partial(lsqr, A, b, 0, 0, 0, 0, steps)
        compare(f"linear, {m} × {n}, RSE 1e-12", problem, "lsqr", lambda f=theirs: bool(f()), rse=1e-12)


def linear():
    table(
        "A linear iteration",
        "Matrix",
        "Rule",
        "ns",
        "kaczmarz-algorithms, ns",
        "Times faster",
    )
    rng = np.random.default_rng(2022)
    matrices = {
        "dense 2000 × 100": rng.standard_normal((2000, 100)),
        "dense 2000 × 1000": rng.standard_normal((2000, 1000)),
        "sparse 20000 × 5000, 10 a row": sparse.csr_matrix(
            (rng.standard_normal(200_000), rng.integers(5000, size=200_000), 10 * np.arange(20_001))
        ),
    }
    rules = {"cyclic": (dk.methods.cyclic(), kaczmarz.Cyclic), "uniform": (dk.NURK(), kaczmarz.UniformRandom)}
    for label, A in matrices.items():
        b = rng.standard_normal(A.shape[0])  # inconsistent, so that every iteration moves x
        system, x0 = dk.System.linear(A, b), np.zeros(A.shape[1])
        for name, (method, rival) in rules.items():
            iterates = rival(A, b, tol=None, maxiter=10**9)  # its set-up is not timed
            ours, theirs = race(
                lambda s=system, x0=x0, method=method: dk.solve(s, x0, method, max_iter=300_000),
                lambda iterates=iterates: sum(1 for _ in zip(range(2000), iterates, strict=False)),
            )
            row(label, name, ours * 1e9, theirs * 1e9, theirs / ours)


def main():
    constrained()
    tight()
    unconstrained()
    linear()
