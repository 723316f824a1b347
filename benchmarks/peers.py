"""Beside SciPy's solvers, and beside the package kaczmarz-algorithms."""

from functools import partial

import kaczmarz
import numpy as np
from cells import Cell, every_cell
from scipy import sparse
from scipy.optimize import least_squares, root
from scipy.sparse.linalg import LinearOperator, lsqr
from scipy.stats import gmean
from timing import fastest, race, row, table

import distributed_kaczmarz as dk

# Each was the quickest, or near it, on some cell, in a search of 42 settings on a cell of each table.
TUNINGS = [
    {"atol": 0.01, "btol": 0.01},
    {"atol": 0.1, "btol": 0.1},
    {"atol": 0.1, "btol": 0.1, "weight": 0.1},
    {"maxiter": 1, "weight": 0.1},
    {"maxiter": 2},
]


def jacobian(plain, x):
    """Vectorised, as SciPy deserves."""
    if not hasattr(plain, "first"):
        return sparse.diags_array(2 * (np.exp(x - 1) - 1) * np.exp(x - 1), format="csr")
    form = x[plain.first] + plain.factor * x[plain.second] + plain.constant
    slope = plain.scale * np.where(plain.squared, 2 * form, 1)
    values, columns = np.c_[slope, slope * plain.factor].ravel(), np.c_[plain.first, plain.second].ravel()
    return sparse.csr_array((values, columns, 2 * np.arange(plain.m + 1)), shape=(plain.m, plain.n))


def with_least_squares(plain, rse, cell=None, weight=1.0, **lsmr):
    """Stopped at the first iterate that meets the RSE. Constraints are residual rows of length `weight`.

    They stay dense, behind a LinearOperator: as CSR, stacked at every Jacobian, they cost several times more.
    Their scaling is not timed. `lsmr` are the options of the inner solver.
    """
    scales = weight / np.linalg.norm(cell.A, axis=1) if cell else np.empty(0)
    A, b = (cell.A * scales[:, None], cell.b * scales) if cell else (np.empty((0, plain.n)), scales)
    inequality, m, gaps = cell and cell.inequality, plain.m, np.empty(len(b))

    def fun(x):
        gaps[:] = A @ x - b
        return np.concatenate([plain.residuals(slice(None), x), np.maximum(gaps, 0) if inequality else gaps])

    def jac(x):
        """SciPy asks for it where it has just evaluated `fun`. Halfspaces that hold there are not read."""
        J = jacobian(plain, x)
        active = np.flatnonzero(gaps > 0) if inequality else slice(None)
        transposed, rows = J.T, A[active]

        def times(v):
            product = np.zeros(m + len(b))
            product[:m], product[m:][active] = J @ v.ravel(), rows @ v.ravel()
            return product

        def transposed_times(u):
            return transposed @ u[:m] + u[m:][active] @ rows

        return LinearOperator((m + len(b), plain.n), times, transposed_times, dtype=float)

    def stop(x):
        if np.mean((x - 1) ** 2) <= rse:
            raise StopIteration

    def solve():
        start = np.full(plain.n, 0.5)
        x = least_squares(
            fun, start, jac, tr_solver="lsmr", tr_options=dict(lsmr), gtol=None, callback=stop
        ).x
        assert np.mean((x - 1) ** 2) <= rse
        return 1

    return solve


def tuned_least_squares(plain, rse, cell=None):
    return fastest(*(with_least_squares(plain, rse, cell, regularize=False, **each) for each in TUNINGS))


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
    columns = ["Auto, ms", "Times faster than PSKM or APSKM", "than `least_squares`, tuned", "untuned"]
    table(
        "All the paper's cells: geometric means", "Cells", *columns, "Share of Auto's time with no iteration"
    )
    found = {}
    for number in 1, 2, 3, 4:
        found[number] = []
        for cell in every_cell(number):
            idle = partial(dk.solve, cell.problem, None, dk.Auto(), cell.sets, rse=1)
            rivals = (form(cell.plain, cell.rse, cell) for form in (tuned_least_squares, with_least_squares))
            others = *rivals, lambda idle=idle: idle().success
            ours, *ratios = times_faster(cell, cell.problem, *others, rse=cell.rse)
            found[number].append((ours * 1e3, *ratios))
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
        compare(label, cell.problem, "least_squares", tuned_least_squares(cell.plain, 1e-6), rse=1e-6)

    def brown(x):
        f = x + (x.sum() - 21)
        f[-1] = x.prod() - 1
        return f

    def slopes(x):
        J = np.eye(20) + 1
        J[-1] = x.prod() / x
        return J

    small = dk.problems.brown(rng, 20)
    forms = [
        partial(root, brown, small.x0, method=name, jac=slopes, tol=1e-10, options={"diag": diag})
        for name in ("hybr", "lm")
        for diag in (None, np.ones(20))
    ]
    theirs = fastest(*(form for form in forms if np.abs(form().fun).max() <= 1e-8))
    compare("brown, m = 20, tol 1e-8", small, "root", lambda: theirs().success)

    for m, n in (1000, 500), (50_000, 500):
        A, solution = rng.standard_normal((m, n)), rng.standard_normal(n)
        b = A @ solution
        steps = next(
            k for k in range(1, n) if np.sum((lsqr(A, b, 0, 0, 0, 0, k)[0] - solution) ** 2) <= 1e-12 * n
        )
        problem = dk.Problem(dk.System.linear(A, b), np.zeros(n), solution)
        theirs = partial(lsqr, A, b, 0, 0, 0, 0, steps)
        compare(f"linear, {m} × {n}, RSE 1e-12", problem, "lsqr", lambda f=theirs: bool(f()), rse=1e-12)


def small_systems(count=2000):
    """Where circles of many radii meet a line: each alone, and all as one system."""
    squares, start = np.linspace(20, 30, count), np.array([5.0, 2.0])

    def fun(x, square):
        return np.array([x[0] ** 2 + x[1] ** 2 - square, x[0] - x[1] - 1])

    def jac(x, square):
        return np.array([[2 * x[0], 2 * x[1]], [1, -1]])

    def loop(solve):
        return lambda: sum(solve(square).success for square in squares[::10])

    def stacked():
        pattern = sparse.kron(np.ones((2, 2)), sparse.eye_array(count), format="csr")
        whole = dk.System.from_vector(
            2 * count, 2 * count, lambda x: fun(x.reshape(2, -1), squares).ravel(), sparsity=pattern
        )
        return count * dk.solve(whole, start.repeat(count), dk.Auto()).success

    table("A 2 × 2 system, many times", "Form", "µs for each", "`root` in a loop, µs", "Times as long")
    for label, slopes in ("a loop, with `jac`", jac), ("a loop", None), (f"{count:,} stacked", None):
        system = partial(dk.System.from_vector, 2, 2, fun, slopes)
        one = loop(lambda square, system=system: dk.solve(system((square,)), start, dk.Auto()))
        theirs = loop(lambda square, slopes=slopes: root(fun, start, (square,), jac=slopes))
        times = race(one if "loop" in label else stacked, theirs)
        row(label, *times * 1e6, times[0] / times[1])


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
        "sparse 4000 × 5000, 10 a row": sparse.csr_matrix(
            (rng.standard_normal(40_000), rng.integers(5000, size=40_000), 10 * np.arange(4001))
        ),
    }
    rules = {"cyclic": (dk.methods.cyclic(), kaczmarz.Cyclic), "uniform": (dk.NURK(), kaczmarz.UniformRandom)}
    for label, A in matrices.items():
        b = rng.standard_normal(A.shape[0])  # inconsistent, so that every iteration moves x
        system, x0 = dk.System.linear(A, b), np.zeros(A.shape[1])
        dense = A.toarray() if sparse.issparse(A) else A  # it reads a dense row sooner than a sparse one
        for name, (method, rival) in rules.items():
            iterates = rival(dense, b, tol=None, maxiter=10**9)  # its set-up is not timed
            ours, theirs = race(
                lambda s=system, x0=x0, method=method: dk.solve(s, x0, method, max_iter=300_000),
                lambda iterates=iterates: sum(1 for _ in zip(range(2000), iterates, strict=False)),
            )
            row(label, name, ours * 1e9, theirs * 1e9, theirs / ours)


def main():
    constrained()
    tight()
    unconstrained()
    small_systems()
    linear()
