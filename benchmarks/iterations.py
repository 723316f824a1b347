"""The cost of an iteration of the paper's methods, beside NumPy and beside the speed of memory.

The NumPy rival is `transcription.py`. Set-up, such as the rows' norms, is timed for neither side.

A constrained iteration is mostly its projection, and that is limited by moving rows through the caches. One
pass updates x with the current row, and takes its product with the next. That reads three vectors and writes
one, where merely reading the row reads one. With a matrix of four rows a projection waits for no memory, yet
once x and two rows overflow the L1 cache, it takes about as long as reading a row of a large matrix. For a
large matrix, that traffic only partly overlaps the wait for memory, and explicit prefetching hardly helps.
To postpone the updates of x would save traffic, but the next residual may read any entry of it.

A halfspace is not read at all if x was further inside it than x has since travelled.
"""

import numba
import numpy as np
import transcription
from cells import NUMPY_SYSTEMS, Cell
from scipy.stats import gmean
from timing import Contender, iteration_contender, print_header, print_row, time_per_unit

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.linalg.vectors import aligned_zeros
from distributed_kaczmarz.solver.native import lanewise

# A small and a large cell of each table, as (table, m, k_c).
CELLS = [
    (1, 3000, 300), (1, 9000, 1000),
    (2, 3000, 300), (2, 9000, 1000),
    (3, 5000, 300), (3, 5000, 1000),
    (4, 10000, 300), (4, 10000, 1000),
]  # fmt: skip
ITERATIONS = 20_000  # in a round with constraints

# The sum of a vector, with the vector instructions that the package's own kernels use.
vector_sum = lanewise(sums=1)(lambda entries: entries)


@numba.njit
def sum_rows(entries: np.ndarray, offsets: np.ndarray, n: int) -> float:
    """Return the sum of the rows of length n that begin at `offsets`, so that each must be read."""
    return sum([vector_sum(entries[offset : offset + n]) for offset in offsets])


def reading_contender(sets: dk.Hyperplanes | dk.Halfspaces) -> Contender:
    """Return a contender that only reads random rows of the sets' own matrix."""
    matrix = sets._matrix
    offsets = np.random.default_rng(0).integers(matrix.m, size=ITERATIONS) * matrix.stride

    def read() -> int:
        sum_rows(matrix.data, offsets, matrix.n)
        return ITERATIONS

    return read


def numpy_contender(
    method: str, system: transcription.System, rse: float, max_iter: int, **options: object
) -> Contender:
    """Return a contender that runs `transcription.solve`, with these further options."""

    def solve() -> int:
        _, iterations = transcription.solve(method, system, transcription.Draws(0), rse, max_iter, **options)
        return iterations

    return solve


def constrained() -> None:
    print_header("An iteration: µs, and times faster than NumPy", "Cell", "PSGD", "", "PSKM", "", "APSKM", "")
    speedups = []
    speedup_bounds = []
    for table, m, k_c in CELLS:
        cell = Cell(table, m, k_c)
        options = {
            "A": cell.A,
            "b": cell.b,
            "inequality": cell.inequality,
            "step": cell.psgd_step,
            "squares": (cell.A**2).sum(axis=1),
        }
        methods = {"psgd": dk.PSGD(cell.psgd_step), "pskm": dk.PSKM(), "apskm": dk.APSKM()}
        entries = []
        for name, method in methods.items():
            ours, in_numpy, one_row = time_per_unit(
                iteration_contender(cell.problem, method, ITERATIONS, cell.sets, cell.rse),
                numpy_contender(name, cell.numpy_system, cell.rse, 2000, **options),
                reading_contender(cell.sets),
                rounds=5,
            )
            rows_read = 2 if name == "apskm" else 1
            entries += [ours * 1e6, f"{in_numpy / ours:.0f}×"]
            speedups.append(in_numpy / ours)
            speedup_bounds.append(in_numpy / one_row / rows_read)
        print_row(cell.label, *entries)
    print(f"\nGeometric mean: {gmean(speedups):.1f} times faster.")
    print(f"An iteration that only read its rows would be {gmean(speedup_bounds):.1f} times faster.")


def unconstrained() -> None:
    print_header("NSKM, β = 50", "Problem", "ns", "NumPy, ns", "Times faster")
    for name, m in [("exponential", 5000), ("powell", 9996)]:
        problem = dk.problems.PROBLEMS[name](None, m)
        ours, in_numpy = time_per_unit(
            iteration_contender(problem, dk.NSKM(50), 500_000),
            numpy_contender("nskm", NUMPY_SYSTEMS[name](m), 1e-6, 5000),
        )
        print_row(f"{name}, m = {m}", ours * 1e9, in_numpy * 1e9, in_numpy / ours)


def inconsistent_hyperplanes(k_c: int, n: int) -> dk.Hyperplanes:
    """Return k_c random hyperplanes in parallel pairs, so that projections never come to rest.

    Their last column is zero, so no projection changes the last unknown.
    """
    rng = np.random.default_rng(2022)
    A = aligned_zeros(k_c, n)
    A[:] = rng.uniform(0.5, 1, (k_c, n))
    A[:, -1] = 0
    A[1::2] = A[0:-1:2]
    return dk.Hyperplanes(A, rng.standard_normal(k_c))


def projection_contender(sets: dk.Hyperplanes, n: int) -> Contender:
    """Return a contender that only projects onto random ones of `inconsistent_hyperplanes`."""
    no_equations = dk.System.linear(np.empty((0, n)), [])
    # This "solution" stays far out of reach, so the stop rule never needs to look at it again.
    unreachable = np.zeros(n)
    unreachable[-1] = 1e9
    problem = dk.Problem(no_equations, np.zeros(n), unreachable)
    return iteration_contender(problem, dk.PSKM(), ITERATIONS, sets, rse=0)


def memory_limit() -> None:
    """Time a projection beside reading its row, and beside a projection with a matrix of only four rows."""
    columns = ["Matrix", "µs", "Reading the row, µs", "Times as long", "With the rows in cache, µs"]
    print_header("A dense hyperplane projection", *columns)
    for k_c, n in [(1000, 1500), (300, 5000), (1000, 5000), (1000, 9000), (10_000, 5000)]:
        sets = inconsistent_hyperplanes(k_c, n)
        projection, one_row, in_cache = time_per_unit(
            projection_contender(sets, n),
            reading_contender(sets),
            projection_contender(inconsistent_hyperplanes(4, n), n),
        )
        label = f"{k_c} × {n}, {8 * k_c * n / 1e6:.0f} MB"
        print_row(label, projection * 1e6, one_row * 1e6, projection / one_row, in_cache * 1e6)


def main() -> None:
    constrained()
    unconstrained()
    memory_limit()
