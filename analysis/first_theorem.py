"""Set the measured rate of NSKM beside the bound of the paper's first theorem.

    python analysis/first_theorem.py [results/first_theorem [theorem.pdf]]

The theorem of Zhang, Bao, Li and Wang (2022) says that an iteration of NSKM multiplies E‖x − x*‖² by at most

    1 − (1 − 2η) σ²_min(J) / (m (1 + η)² ‖J‖²_F),

whatever the size β of the sample. η measures how far f is from linear. So the systems here are linear, with
η = 0 and J = A, and the bound can be computed. Their rows have unit length. With β = 1 the method is then
Strohmer and Vershynin's (2009), whose bound lacks the factor m.

This prints 1 − rate, the fraction of the squared error that one iteration removes, beside both bounds. It
draws the mean error too, if a file is named.
"""

import sys

import numpy as np

import distributed_kaczmarz as dk


def unit_rows(rng: np.random.Generator, m: int, n: int) -> dk.Problem:
    """Build a Gaussian system with rows of length 1, whose metric "theorem" is the factor of the bound."""
    A = rng.standard_normal((m, n))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    solution = rng.standard_normal(n)
    singular_values = np.linalg.svd(A, compute_uv=False)
    factor = 1 - singular_values[-1] ** 2 / (m * np.sum(singular_values**2))
    system = dk.System.linear(A, A @ solution)
    return dk.Problem(system, np.zeros(n), solution, metrics={"theorem": lambda x: factor})


JOB = {
    "problem": {"name": unit_rows, "m": [100, 400], "n": 25},
    "methods": [{"name": "nskm", "beta": [1, 10, 50]}],
    "stop": {"rse": 1e-16},
    "instances": 1,  # a bound is about one matrix, and the expectation is over the method's draws
    "repeats": 30,
    "report": {"bound": "theorem", "against": "iterations", "curves": "mean"},
}


def main(folder: str = "results/first_theorem", picture: str | None = None) -> None:
    trials = dk.run(JOB, folder, serial=True)
    bounds = trials.groupby("m")["metrics.theorem"].max()
    print("| m | β | Measured | Its interval | The theorem | Without its factor m |")
    print("|---:|---:|---:|---:|---:|---:|")
    for cell in dk.analysis.convergence_rates(trials).itertuples():
        promised = 1 - bounds[cell.m]
        measured = f"{1 - cell.rate:.3g} | {1 - cell.high:.3g} to {1 - cell.low:.3g}"
        print(f"| {cell.m} | {cell.beta:.0f} | {measured} | {promised:.2g} | {cell.m * promised:.2g} |")
    if picture:
        dk.analysis.plot_convergence(trials, "iterations", statistic="mean").savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
