"""The cost of an iteration, beside NumPy and beside the speed of memory."""

import numba
import numpy as np
import transcription
from cells import Cell
from scipy.stats import gmean
from timing import iterating, race, row, table

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.linalg.vectors import aligned
from distributed_kaczmarz.solver.native import lanewise

SMALL_AND_LARGE = [
    (1, 3000, 300), (1, 9000, 1000), (2, 3000, 300), (2, 9000, 1000),
    (3, 5000, 300), (3, 5000, 1000), (4, 10000, 300), (4, 10000, 1000),
]  # fmt: skip


total = lanewise(sums=1)(lambda entries: entries)


@numba.njit
def read(entries, starts, n):
    return sum([total(entries[start : start + n]) for start in starts])


def reading(sets, count=20_000):
    """A contender that only reads random rows of the sets' matrix."""
    matrix = sets._matrix
    entries, stride = matrix.layout
    starts = np.random.default_rng(0).integers(matrix.m, size=count) * stride
    return lambda: read(entries, starts, matrix.n) and count


def in_numpy(name, plain, rse, iterations, **options):
    return lambda: transcription.solve(name, plain, transcription.Draws(0), rse, iterations, **options)[1]


def constrained():
    table("An iteration: µs, and times faster than NumPy", "Cell", "PSGD", "", "PSKM", "", "APSKM", "")
    ratios, ceilings = [], []
    for cell in (Cell(*size) for size in SMALL_AND_LARGE):
        figures, options = [], {"A": cell.A, "b": cell.b, "inequality": cell.inequality, "step": cell.step}
        options["squares"] = (cell.A**2).sum(axis=1)  # set-up, which is timed for neither
        for name, method in ("psgd", dk.PSGD(cell.step)), ("pskm", dk.PSKM()), ("apskm", dk.APSKM()):
            ours, theirs, one_row = race(
                iterating(cell.problem, method, 20_000, cell.sets, cell.rse),
                in_numpy(name, cell.plain, cell.rse, 2000, **options),
                reading(cell.sets),
                rounds=5,
            )
            figures += [ours * 1e6, f"{theirs / ours:.0f}×"]
            ratios.append(theirs / ours)
            ceilings.append(theirs / one_row / (2 if name == "apskm" else 1))
        row(str(cell), *figures)
    print(f"\nGeometric mean: {gmean(ratios):.1f} times faster.")
    print(f"An iteration that only read its rows would be {gmean(ceilings):.1f} times faster.")


def unconstrained():
    table("NSKM, β = 50", "Problem", "ns", "NumPy, ns", "Times faster")
    for name, m in ("exponential", 5000), ("powell", 9996):
        problem, plain = getattr(dk.problems, name)(None, m), getattr(transcription, name.title())(m)
        ours, theirs = race(iterating(problem, dk.NSKM(50), 500_000), in_numpy("nskm", plain, 1e-6, 5000))
        row(f"{name}, m = {m}", ours * 1e9, theirs * 1e9, theirs / ours)


def projecting(k_c, n, count=20_000):
    """Two contenders on one matrix: projections onto random rows, and only reading random rows."""
    rng, A = np.random.default_rng(2022), aligned(k_c, n)
    A[:] = rng.uniform(0.5, 1, (k_c, n))
    A[:, -1] = 0  # so that the point below stays out of reach, and is never looked at again
    A[1::2] = A[0:-1:2]  # pairs of parallel planes, so that projections never come to rest
    sets = dk.Hyperplanes(A, rng.standard_normal(k_c))
    nothing, far = dk.System.linear(np.empty((0, n)), []), np.r_[np.zeros(n - 1), 1e9]

    project = iterating(dk.Problem(nothing, np.zeros(n), far), dk.PSKM(), count, sets, rse=0)
    return project, reading(sets)


def memory_limit():
    columns = "Matrix", "µs", "Reading the row, µs", "Times as long", "With the rows in cache, µs"
    table("A dense hyperplane projection", *columns)
    for k_c, n in (1000, 1500), (300, 5000), (1000, 5000), (1000, 9000), (10_000, 5000):
        ours, one_row, cached = race(*projecting(k_c, n), projecting(4, n)[0])
        label = f"{k_c} × {n}, {8 * k_c * n / 1e6:.0f} MB"
        row(label, ours * 1e6, one_row * 1e6, ours / one_row, cached * 1e6)


def main():
    constrained()
    unconstrained()
    memory_limit()
