"""The cost of an iteration and the memory of a trial, far beyond the paper's sizes.

An iteration of NSKM does the same work at every size. But once x and the list of rows no longer fit in the
caches, each sampled row waits for memory.
"""

import numpy as np
from timing import peak_megabytes, print_header, print_row

import distributed_kaczmarz as dk


def seconds_per_iteration(problem: dk.Problem) -> float:
    """Return the median over five solves by the default method, which is NSKM with β = 50."""
    seconds = []
    for _ in range(5):
        result = dk.solve(problem.system, problem.x0, solution=problem.solution, rse=0, max_iter=50_000)
        seconds.append(result.cpu_seconds / result.iterations)
    return np.median(seconds)


def cost_of_an_iteration() -> None:
    print_header("An iteration of NSKM, β = 50, in ns", "Problem", "m = 10⁴", "10⁵", "10⁶", "10⁷")
    for build in (dk.problems.exponential, dk.problems.powell):
        nanoseconds = [seconds_per_iteration(build(None, m)) * 1e9 for m in (10**4, 10**5, 10**6, 10**7)]
        print_row(build.__name__, *nanoseconds)


def build_and_solve(m: int, k_c: int) -> None:
    """Do a trial's work: draw a problem of m unknowns with k_c dense constraints, and iterate on it."""
    rng = np.random.default_rng(2022)
    problem = dk.problems.exponential(rng, m)
    sets = dk.problems.uniform(rng, problem, k_c, 0.5)
    dk.solve(problem.system, problem.x0, dk.APSKM(), sets, max_iter=1000)


def memory_of_a_trial(m: int = 90_000, k_c: int = 1000) -> None:
    """Compare a trial's peak memory with the size of its constraints' matrix, to show any copy of that."""
    build_and_solve(10, 10)  # to load the compiled code beforehand
    peak = peak_megabytes(lambda: build_and_solve(m, k_c))
    matrix = 8 * m * k_c / 1e6
    print(f"\nA trial with a matrix of {matrix:.0f} MB peaks at {peak / matrix:.2f} times that.")


def main() -> None:
    cost_of_an_iteration()
    memory_of_a_trial()
