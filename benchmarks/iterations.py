"""The cost of an iteration, beside NumPy and beside the speed of memory."""

import numba
import numpy as np
import transcription
from cells import Cell
from timing import iterating, race, row, table

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.native import lanewise
from distributed_kaczmarz.solver.vectors import aligned

SMALL_AND_LARGE = [
    (1, 3000, 300), (1, 9000, 1000), (2, 3000, 300), (2, 9000, 1000),
    (3, 5000, 300), (3, 5000, 1000), (4, 10000, 300), (4, 10000, 1000),
]  # fmt: skip


total = lanewise(sums=1)(lambda entries: entries)


@numba.njit
def read(entries, starts, n):
    return sum([total(entries[start : start + n]) for start in starts])


def in_numpy(name, plain, rse, iterations, **options):
    return lambda: transcription.solve(name, plain, transcription.Draws(0), rse, iterations, **options)[1]


def constrained():
    table("An iteration: µs, and times faster than NumPy", "Cell", "PSGD", "", "PSKM", "", "APSKM", "")
    ratios = []
    for cell in (Cell(*size) for size in SMALL_AND_LARGE):
        figures, options = [], {"A": cell.A, "b": cell.b, "inequality": cell.inequality, "step": cell.step}
        options["squares"] = (cell.A**2).sum(axis=1)  # set-up, which is timed for neither
        for name, method in ("psgd", dk.PSGD(cell.step)), ("pskm", dk.PSKM()), ("apskm", dk.APSKM()):
            ours, theirs = race(
                iterating(cell.problem, method, 20_000, cell.sets, cell.rse),
                in_numpy(name, cell.plain, cell.rse, 2000, **options),
                rounds=5,
            )
            figures += [ours * 1e6, f"{theirs / ours:.0f}×"]
            ratios.append(theirs / ours)
        row(str(cell), *figures)
    print(f"\nGeometric mean: {np.exp(np.log(ratios).mean()):.1f} times faster (target: 20).")


def unconstrained():
    table("NSKM, β = 50 (target: 80 times)", "Problem", "ns", "NumPy, ns", "Times faster")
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
    starts = rng.integers(k_c, size=count) * A.strides[0] // 8
    nothing, far = dk.System.linear(np.empty((0, n)), []), np.r_[np.zeros(n - 1), 1e9]

    project = iterating(dk.Problem(nothing, np.zeros(n), far), dk.PSKM(), count, sets, rse=0)
    return project, lambda: read(sets._matrix.layout[0], starts, n) and count


def memory_limit():
    columns = "Matrix", "µs", "Reading the row, µs", "Times as long", "With the rows in cache, µs"
    table("A dense hyperplane projection (target: 1.15)", *columns)
    for k_c, n in (1000, 1500), (300, 5000), (1000, 5000), (1000, 9000), (10_000, 5000):
        ours, reading, cached = race(*projecting(k_c, n), projecting(4, n)[0])
        label = f"{k_c} × {n}, {8 * k_c * n / 1e6:.0f} MB"
        row(label, ours * 1e6, reading * 1e6, ours / reading, cached * 1e6)


def main():
    constrained()
    unconstrained()
    memory_limit()
