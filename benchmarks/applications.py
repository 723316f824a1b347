"""The three applications beside the usual SciPy method for each, in CPU time on one thread.

python benchmarks/applications.py
"""

import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

import distributed_kaczmarz as dk

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))
import alternatives
import chemistry
import circuit
import tomography

rng = partial(np.random.default_rng, 2022)


def compare(
    case: str,
    problem: dk.Problem,
    method: dk.Method,
    alternative: Callable[[], np.ndarray],
    truth: np.ndarray,
    **stop: float,
) -> None:
    """One row of a table. An error is the largest relative one among the unknowns."""
    result = dk.solve(problem.system, problem.x0, method, problem.constraints, solution=truth, **stop)
    times = []
    for _ in range(3):
        started = time.thread_time()
        other = alternative()
        times.append(time.thread_time() - started)
    ours, theirs = (np.abs(x / truth - 1).max() for x in (result.x, other))
    unsolved, over = ("", "") if result.success else (", unsolved", "over ")
    print(
        f"| {case} | {result.iterations:,}{unsolved} | {result.cpu_seconds:.2g} | {ours:.0e} "
        f"| {median(times):.2g} | {theirs:.0e} | {over}{result.cpu_seconds / median(times):,.0f} |",
        flush=True,
    )


def heading(case: str, ours: str, theirs: str) -> None:
    print(f"\n| {case} | {ours}: iterations | s | error | {theirs}: s | error | Ratio of times |")
    print("|---" + "|---:" * 6 + "|")


@njit
def sum_of_currents(i, v, nodes, feed, starts, columns, entries):
    current = circuit.SATURATION * math.expm1(v[nodes[i]] / circuit.THERMAL) - feed[i]
    for k in range(starts[i], starts[i + 1]):
        current += entries[k] * v[columns[k]]
    return current


@njit
def slopes_of_currents(i, v, nodes, feed, starts, columns, entries):
    row = slice(starts[i], starts[i + 1])
    diode = circuit.SATURATION / circuit.THERMAL * math.exp(v[nodes[i]] / circuit.THERMAL)
    return columns[row], entries[row] + diode * (columns[row] == nodes[i])


def in_currents(problem: dk.Problem, network: circuit.Network) -> dk.Problem:
    """The same circuit, with each diode's row as a textbook writes it."""
    nodes = np.flatnonzero(network.has_diode)
    rows = network.conductance[nodes]
    data = (nodes, network.feed[nodes], rows.indptr, rows.indices, rows.data)
    system = dk.System(problem.system.m, problem.system.n, sum_of_currents, slopes_of_currents, data)
    return dk.Problem(system, problem.x0, constraints=problem.constraints)


def circuits() -> None:
    heading("Coupling", "APSKM", "Newton with CG")
    for coupling in (0.1, 1, 10):
        problem, network = circuit.build(rng(), 100, coupling), circuit.network(rng(), 100, coupling)
        started = time.thread_time()
        truth = alternatives.newton(network)
        direct = time.thread_time() - started
        newton = partial(alternatives.newton, network, tol=1e-6, direct=False)
        row = partial(compare, alternative=newton, truth=truth, tol=1e-6)
        row(str(coupling), problem, dk.APSKM(beta=1), max_iter=10_000_000)
        if coupling == 1:
            for relaxation in (1, 0.5):
                case, method = f"1, in currents, relaxation {relaxation}", dk.APSKM(1, relaxation=relaxation)
                row(case, in_currents(problem, network), method, max_iter=3_000_000)
    print(f"\nNewton with sparse LU takes {direct:.2g} s at coupling {coupling}.")


def equilibria() -> None:
    heading("Pressure, components", "PSKM", "SLSQP")
    for pressure, good, bad in [(51, "H2O N2 H2", "H N O"), (0.01, "H N O", "H2O N2 H2")]:
        problems = {components: chemistry.build(rng(), pressure, components) for components in (good, bad)}
        gibbs = partial(alternatives.least_free_energy, pressure)
        truth = dk.solve(problems[good].system, gibbs(), constraints=problems[good].constraints, tol=1e-12).x
        for components, problem in problems.items():
            compare(
                f"{pressure} atm, {components}", problem, dk.PSKM(), gibbs, truth, tol=1e-6, max_iter=10_000
            )


def grids() -> None:
    heading("Side, noise", "NSKM", "`least_squares`")
    for side, noise in [(2, 0), (3, 0), (4, 0), (3, 0.01)]:
        grid, truth, measured = tomography.experiment(rng(), side, noise)
        fit = partial(alternatives.best_fit, grid, measured)
        problem = tomography.build(rng(), side, noise)
        compare(f"{side}, {noise:.0%}", problem, dk.NSKM(beta=10), fit, truth, rse=1e-8, max_iter=50_000)


def main() -> None:
    with threadpool_limits(1):
        circuits()
        equilibria()
        grids()


if __name__ == "__main__":
    main()
