"""Far beyond the paper's sizes: the cost of an iteration, and the memory of a trial."""

import tracemalloc

import numpy as np
from timing import row, table

import distributed_kaczmarz as dk


def cost_of_an_iteration():
    table("An iteration of NSKM, β = 50, in ns", "Problem", "m = 10⁴", "10⁵", "10⁶", "10⁷")
    for build in dk.problems.exponential, dk.problems.powell:
        costs = []
        for m in 10**4, 10**5, 10**6, 10**7:
            p = build(None, m)
            results = [
                dk.solve(p.system, p.x0, solution=p.solution, rse=0, max_iter=50_000) for _ in range(5)
            ]
            costs.append(np.median([result.cpu_seconds / result.iterations for result in results]))
        row(build.__name__, *(cost * 1e9 for cost in costs))


def memory_of_a_trial():
    def trial(m, k_c):
        rng = np.random.default_rng(2022)
        problem = dk.problems.exponential(rng, m)
        sets = dk.problems.uniform(rng, problem, k_c, 0.5)
        dk.solve(problem.system, problem.x0, dk.APSKM(), sets, max_iter=1000)

    trial(10, 10)  # loads the compiled code
    tracemalloc.start()
    trial(90_000, 1000)
    peak, matrix = tracemalloc.get_traced_memory()[1], 8 * 90_000 * 1000
    tracemalloc.stop()
    print(f"\nA trial with a matrix of {matrix / 1e6:.0f} MB peaks at {peak / matrix:.2f} times that.")


def main():
    cost_of_an_iteration()
    memory_of_a_trial()
