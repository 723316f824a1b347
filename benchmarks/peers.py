"""Auto beside the paper's methods and SciPy's solvers, and row steps beside the package kaczmarz-algorithms.

Times are for whole calls, except in the last table, which times one iteration. Our methods have their
defaults, and each rival gets its best form:

- `least_squares` is set up as `least_squares_rival.py` describes.
- `root` has the Jacobian, and the quickest of its methods and scalings that reaches the tolerance.
- `lsqr` is given the least number of steps that will do.
- kaczmarz-algorithms has the same row rule as ours, and runs without its residual check and its set-up. It
  gets a sparse matrix as a dense one, since a step on a sparse row takes it several times longer. The gap
  narrows as dense rows grow, as both sides then spend their time on the same passes over the row.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import kaczmarz
import numpy as np
from cells import TABLES, Cell, cells_of_table
from least_squares_rival import least_squares_call, tuned_least_squares_call
from scipy import sparse
from scipy.optimize import root
from scipy.sparse.linalg import lsqr
from scipy.stats import gmean
from timing import pick_fastest, print_header, print_row, time_calls, time_per_unit

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver import Algorithm

Solve = Callable[[], object]


def solve_call(
    problem: dk.Problem,
    method: Algorithm,
    constraints: dk.Hyperplanes | dk.Halfspaces | None = None,
    **stop_rule: float,
) -> Solve:
    """Return a function that solves the problem, and checks that it has succeeded."""

    def solve() -> None:
        assert dk.solve(problem, None, method, constraints, max_iter=10**8, **stop_rule).success

    return solve


def time_beside_auto(cell: Cell, problem: dk.Problem, *others: Solve, **stop_rule: float) -> list[float]:
    """Return Auto's time in ms under a cell's constraints, and then others' times as multiples of it.

    The first multiple is for the better of PSKM and APSKM, and the rest are for `others`.
    """
    methods = [dk.Auto(), dk.PSKM(), dk.APSKM()]
    solves = [solve_call(problem, method, cell.sets, **stop_rule) for method in methods]
    _, (auto, pskm, apskm, *other_seconds) = time_calls(*solves, *others, rounds=3)
    multiples = [seconds / auto for seconds in (min(pskm, apskm), *other_seconds)]
    return [auto * 1e3, *multiples]


def paper_cells() -> None:
    """Time every cell of the paper's tables, to the paper's RSE.

    The last column shows what limits the gain. A call that takes no step still has its set-up, and reads
    every constraint to report the `violation`.
    """
    print_header(
        "All the paper's cells: geometric means",
        "Cells",
        "Auto, ms",
        "Times faster than PSKM or APSKM",
        "than `least_squares`, tuned",
        "untuned",
        "Share of Auto's time with no iteration",
    )
    all_rows = []
    for table in TABLES:
        rows = []
        for cell in cells_of_table(table):
            tuned = tuned_least_squares_call(cell.numpy_system, cell.rse, cell)
            untuned = least_squares_call(cell.numpy_system, cell.rse, cell)
            no_iteration = solve_call(cell.problem, dk.Auto(), cell.sets, rse=1)  # the start meets this
            rows.append(time_beside_auto(cell, cell.problem, tuned, untuned, no_iteration, rse=cell.rse))
        print_row(f"the {len(rows)} of table {table}", *gmean(rows))
        all_rows += rows
    print_row("all", *gmean(all_rows))


def tight_tolerance() -> None:
    """Time a cell of each table to tol=1e-6: with all its equations, and with half as many as unknowns."""
    columns = ["Auto, ms", "Times faster than PSKM or APSKM", "With n/2 equations: ms", "Times faster"]
    print_header("To tol 1e-6", "Cell", *columns)
    for table, m in [(1, 5000), (2, 5000), (3, 5000), (4, 10000)]:
        cell = Cell(table, m, k_c=500)
        whole = time_beside_auto(cell, cell.problem, tol=1e-6)
        underdetermined = time_beside_auto(cell, cell.underdetermined_problem(), tol=1e-6)
        print_row(cell.label, *whole, *underdetermined)


def tuned_root_of_brown(x0: np.ndarray) -> Solve:
    """Return the quickest call of `root` that solves Brown's almost-linear function from x0, to 1e-8."""
    n = len(x0)

    def fun(x: np.ndarray) -> np.ndarray:
        f = x + (x.sum() - (n + 1))
        f[-1] = x.prod() - 1
        return f

    def jac(x: np.ndarray) -> np.ndarray:
        J = np.eye(n) + 1
        J[-1] = x.prod() / x
        return J

    variants = []
    for method in ("hybr", "lm"):
        for scales in (None, np.ones(n)):
            variant = partial(root, fun, x0, method=method, jac=jac, tol=1e-10, options={"diag": scales})
            if np.abs(variant().fun).max() <= 1e-8:
                variants.append(variant)
    return pick_fastest(*variants)


def shortest_lsqr(A: np.ndarray, b: np.ndarray, solution: np.ndarray) -> Solve:
    """Return the call of `lsqr` with the fewest steps that bring the mean squared error down to 1e-12."""
    n = len(solution)
    for steps in range(1, n):
        call = partial(lsqr, A, b, atol=0, btol=0, conlim=0, iter_lim=steps)
        x = call()[0]
        if np.sum((x - solution) ** 2) <= 1e-12 * n:
            return call
    raise RuntimeError("lsqr did not converge.")


def unconstrained() -> None:
    print_header("Without constraints", "System", "Auto, ms", "SciPy", "ms", "Times faster")
    rng = np.random.default_rng(2022)

    def compare(label: str, problem: dk.Problem, rival_name: str, rival: Solve, **stop_rule: float) -> None:
        _, (ours, theirs) = time_calls(solve_call(problem, dk.Auto(), **stop_rule), rival, rounds=3)
        print_row(label, ours * 1e3, rival_name, theirs * 1e3, theirs / ours)

    for table, m in [(1, 5000), (2, 9996)]:
        cell = Cell(table, m, k_c=1)  # its constraint is not used
        rival = tuned_least_squares_call(cell.numpy_system, 1e-6)
        compare(f"{cell.problem_name}, m = {m}, RSE 1e-6", cell.problem, "least_squares", rival, rse=1e-6)

    brown = dk.problems.brown(rng, 20)
    compare("brown, m = 20, tol 1e-8", brown, "root", tuned_root_of_brown(brown.x0))

    for m, n in [(1000, 500), (50_000, 500)]:
        A = rng.standard_normal((m, n))
        solution = rng.standard_normal(n)
        b = A @ solution
        problem = dk.Problem(dk.System.linear(A, b), np.zeros(n), solution)
        compare(f"linear, {m} × {n}, RSE 1e-12", problem, "lsqr", shortest_lsqr(A, b, solution), rse=1e-12)


def circle_and_line(x: np.ndarray, squared_radius: float | np.ndarray) -> np.ndarray:
    """Return the residuals for the point where a circle about the origin meets the line x₀ − x₁ = 1."""
    return np.array([x[0] ** 2 + x[1] ** 2 - squared_radius, x[0] - x[1] - 1])


def circle_and_line_jacobian(x: np.ndarray, squared_radius: float) -> np.ndarray:
    return np.array([[2 * x[0], 2 * x[1]], [1, -1]])


def small_systems(count: int = 2000) -> None:
    """Time `circle_and_line` for many radii: each as a system of its own, and all stacked into one.

    Our times include making the system. A loop solves only every tenth radius. Each contender returns the
    number of systems that it solved.
    """
    squared_radii = np.linspace(20, 30, count)
    x0 = np.array([5.0, 2.0])

    def our_loop(jac: Callable | None) -> int:
        solved = 0
        for squared_radius in squared_radii[::10]:
            system = dk.System.from_vector(2, 2, circle_and_line, jac, (squared_radius,))
            solved += dk.solve(system, x0, dk.Auto()).success
        return solved

    def root_loop(jac: Callable | None) -> int:
        solved = 0
        for squared_radius in squared_radii[::10]:
            result = root(circle_and_line, x0, (squared_radius,), jac=jac)
            solved += result.success
        return solved

    def stacked() -> int:
        def fun(x: np.ndarray) -> np.ndarray:
            return circle_and_line(x.reshape(2, -1), squared_radii).ravel()

        pattern = sparse.kron(np.ones((2, 2)), sparse.eye_array(count), format="csr")
        system = dk.System.from_vector(2 * count, 2 * count, fun, sparsity=pattern)
        assert dk.solve(system, x0.repeat(count), dk.Auto()).success
        return count

    columns = ["Form", "µs for each", "`root` in a loop, µs", "Times as long"]
    print_header("A 2 × 2 system, many times", *columns)
    jacobian = circle_and_line_jacobian
    pairs = {
        "a loop, with `jac`": (partial(our_loop, jacobian), partial(root_loop, jacobian)),
        "a loop": (partial(our_loop, None), partial(root_loop, None)),
        f"{count:,} stacked": (stacked, partial(root_loop, None)),
    }
    for label, contenders in pairs.items():
        ours, theirs = time_per_unit(*contenders)
        print_row(label, ours * 1e6, theirs * 1e6, ours / theirs)


def advance(iterates: Iterator[np.ndarray], steps: int = 2000) -> int:
    """Take more steps of a kaczmarz-algorithms iterator, and return how many."""
    return sum(1 for _ in islice(iterates, steps))


def linear_iterations() -> None:
    print_header("A linear iteration", "Matrix", "Rule", "ns", "kaczmarz-algorithms, ns", "Times faster")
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
        system = dk.System.linear(A, b)
        x0 = np.zeros(A.shape[1])
        dense = A.toarray() if sparse.issparse(A) else A
        for rule_name, (method, rival_class) in rules.items():
            iterates = rival_class(dense, b, tol=None, maxiter=10**9)
            our_solve = partial(dk.solve, system, x0, method, max_iter=300_000)
            ours, theirs = time_per_unit(our_solve, partial(advance, iterates))
            print_row(label, rule_name, ours * 1e9, theirs * 1e9, theirs / ours)


def main() -> None:
    paper_cells()
    tight_tolerance()
    unconstrained()
    small_systems()
    linear_iterations()
