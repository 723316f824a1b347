"""Auto and fit on standard collections, with their defaults. Every x is checked here, whatever its status.

MINPACK's runs are built in. For the rest, set SUITES to a folder with any of these in it:

    netlib/*.npz     a linear program's A_eq, b_eq, A_ub, b_ub, lower and upper; infeasible ones in lower case
    nist/*.dat       NIST's Statistical Reference Datasets for nonlinear regression, as published
    matrices/*.mat   from the SuiteSparse Matrix Collection

SciPy's nonlinear solvers get exact Jacobians. `lsqr` gets the matrix with unit rows, with unit columns or as
it is, whichever is quickest, and the least number of steps that will do.
"""

import bisect
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import io, optimize, sparse
from scipy.sparse.linalg import lsqr, norm
from timing import pick_fastest, print_header, print_row, time_calls

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods.auto import constants, phases
from distributed_kaczmarz.problems.minpack import RUNS

MINPACK_SECONDS = 3  # Auto's limit for each run
MINPACK_EVALUATIONS = 3000  # SciPy's
TIGHT_TOLERANCES = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
NIST_HEADER_LINES = 60  # the last of them names the columns of the data
MAX_LSQR_DOUBLINGS = 14  # of its number of steps

VectorFunction = Callable[[np.ndarray], np.ndarray]
Scaling = Literal["none", "columns", "rows"]


def suite_files(pattern: str) -> list[Path]:
    """Return the files that match `pattern` in the folder SUITES, or none if that variable is not set."""
    folder = os.environ.get("SUITES")
    if not folder:
        return []
    return sorted(Path(folder).glob(pattern))


# MINPACK's systems of equations. Each solver takes a problem, and returns its x.


def by_auto(problem: dk.Problem) -> np.ndarray:
    return dk.solve(problem, method=dk.Auto(), seconds=MINPACK_SECONDS).x


def by_auto_without_restarts(problem: dk.Problem) -> np.ndarray:
    """Let Auto end at the first local minimum, as SciPy's solvers do, for a comparison of like with like."""
    with patch.object(constants, "RESTARTS", 0), patch.object(phases, "cautious", lambda state: ()):
        return by_auto(problem)


def by_auto_without_gradient(problem: dk.Problem) -> np.ndarray:
    system = dk.System.from_vector(problem.system.m, problem.system.n, problem.system.residuals)
    return by_auto(dk.Problem(system, problem.x0))


def dense_jacobian(problem: dk.Problem) -> VectorFunction:
    return lambda x: problem.system.jacobian(x).toarray()


def by_root(problem: dk.Problem, method: str, scaled: bool) -> np.ndarray:
    """Run SciPy's `root`. If `scaled`, it chooses the unknowns' scales itself, and otherwise they are 1."""
    options = {"diag": None if scaled else np.ones(len(problem.x0))}
    if method == "hybr":
        options.update(maxfev=MINPACK_EVALUATIONS)
    else:
        options.update(maxiter=MINPACK_EVALUATIONS, ftol=0)
    fun = problem.system.residuals
    return optimize.root(
        fun, problem.x0, method=method, jac=dense_jacobian(problem), tol=1e-14, options=options
    ).x


def by_least_squares(problem: dk.Problem, method: str) -> np.ndarray:
    fun = problem.system.residuals
    result = optimize.least_squares(
        fun,
        problem.x0,
        dense_jacobian(problem),
        method=method,
        max_nfev=MINPACK_EVALUATIONS,
        **TIGHT_TOLERANCES,
    )
    return result.x


MINPACK_SOLVERS = {
    "Auto": by_auto,
    "Auto, without its restarts": by_auto_without_restarts,
    "Auto, with no gradient": by_auto_without_gradient,
    "root, hybr, unscaled": partial(by_root, method="hybr", scaled=False),
    "root, hybr, scaled": partial(by_root, method="hybr", scaled=True),
    "root, lm, unscaled": partial(by_root, method="lm", scaled=False),
    "root, lm, scaled": partial(by_root, method="lm", scaled=True),
    "least_squares, trf": partial(by_least_squares, method="trf"),
    "least_squares, dogbox": partial(by_least_squares, method="dogbox"),
}


def minpack() -> None:
    print_header("MINPACK's 55 runs, to max |f| ≤ 1e-8 in 3 s each. One has no root", "Solver", "Solved")
    problems = [dk.problems.PROBLEMS[name](None, **parameters) for name, parameters in RUNS]
    for label, solver in MINPACK_SOLVERS.items():
        solved = 0
        for problem in problems:
            try:
                x = solver(problem)
            except dk.InputError:  # SciPy has asked for f at NaN
                continue
            if np.abs(problem.system.residuals(x)).max() <= 1e-8:
                solved += 1
        print_row(label, str(solved))


# Netlib's linear programs


def netlib() -> None:
    """Find a feasible point of each program, Ax = b and Cx ≤ d within bounds. Its objective is ignored."""
    print_header("Netlib's constraints, from all ones, to 1e-6", "Program", "Status", "Worst violation", "ms")
    for path in suite_files("netlib/*.npz"):
        program = np.load(path)
        A, b, C, d, lower, upper = (
            program[key] for key in ("A_eq", "b_eq", "A_ub", "b_ub", "lower", "upper")
        )
        constraints = [dk.Halfspaces(C, d), dk.Box(lower, upper)]
        problem = dk.Problem(dk.System.linear(A, b), np.ones(len(lower)), constraints=constraints)
        solve = partial(dk.solve, problem, method=dk.Auto(), tol=1e-6, seconds=10)
        (result,), (seconds,) = time_calls(solve, rounds=1)

        x = result.x
        row_norms = np.maximum(np.linalg.norm(C, axis=1), 1e-300)  # a row may be zero
        violations = np.concatenate([np.abs(A @ x - b), (C @ x - d) / row_norms, lower - x, x - upper])
        worst = violations.max(initial=0)
        assert result.success == (worst <= 1e-6)
        print_row(path.stem, result.status, f"{worst:.0e}", seconds * 1e3)


# NIST's regressions


class Regression(NamedTuple):
    residuals: VectorFunction
    starts: list[np.ndarray]
    certified: np.ndarray


def read_regression(path: Path) -> Regression:
    """Read one of NIST's files. Its model is evaluated as Python, so the file must be one that you trust."""
    text = path.read_text()
    # A parameter's line is "b1 = first start, second start, certified value, standard deviation".
    parameters = re.findall(r"^\s*b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
    *starts, certified = np.array(parameters, float).T

    # The model is "y = formula + e" or "log[y] = formula + e". It may take several lines.
    model = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s+e\s*$", text, re.MULTILINE | re.DOTALL)
    response, formula = model.groups()
    source = " ".join(f"{formula} - {response}".split())
    code = compile(source.replace("[", "(").replace("]", ")"), "model", "eval")

    lines = text.splitlines()
    _, *column_names = lines[NIST_HEADER_LINES - 1].split()  # after the word "Data:"
    columns = np.loadtxt(lines[NIST_HEADER_LINES:]).T
    namespace = {name: getattr(np, name) for name in ("arctan", "cos", "exp", "log", "pi", "sin")}
    namespace.update(zip(column_names, columns, strict=True))

    def residuals(b: np.ndarray) -> np.ndarray:
        return eval(code, namespace | {f"b{k}": value for k, value in enumerate(b, start=1)})

    return Regression(residuals, starts, certified)


def complex_step_jacobian(fun: VectorFunction, b: np.ndarray) -> np.ndarray:
    """Return the Jacobian of an analytic function, exact to rounding, as Im f(b + ih eⱼ) / h for a tiny h."""
    return np.transpose([fun(b + 1e-40j * unit).imag * 1e40 for unit in np.eye(len(b))])


def nist() -> None:
    """Count the fits in which every parameter has six of its certified digits."""
    print_header("NIST's regressions, from both starts", "Solver", "With six digits", "Of")
    outcomes: dict[str, list[bool]] = {}
    for path in suite_files("nist/*.dat"):
        fun, starts, certified = read_regression(path)
        jac = partial(complex_step_jacobian, fun)
        m = len(fun(certified))
        n = len(certified)
        for start in starts:
            results = {
                "fit": dk.fit(dk.System.from_vector(m, n, fun, jac), start),
                "fit, with no Jacobian": dk.fit(dk.System.from_vector(m, n, fun), start),
                "least_squares, with its defaults": optimize.least_squares(fun, start, jac),
                "least_squares, tolerances 1e-15": optimize.least_squares(
                    fun, start, jac, max_nfev=10_000, **TIGHT_TOLERANCES
                ),
            }
            for label, result in results.items():
                is_accurate = np.abs(result.x / certified - 1).max() <= 1e-6
                outcomes.setdefault(label, []).append(is_accurate)
    for label, accurate in outcomes.items():
        print_row(label, str(sum(accurate)), str(len(accurate)))


# SuiteSparse's matrices


def scaled_lsqr(A: sparse.csr_array, b: np.ndarray, scaling: Scaling, steps: int) -> np.ndarray:
    """Return x after so many steps of `lsqr`, with A's columns or rows scaled to length 1, or neither."""

    def run(matrix: sparse.csr_array, right_side: np.ndarray) -> np.ndarray:
        return lsqr(matrix, right_side, atol=0, btol=0, conlim=0, iter_lim=steps)[0]

    def scale_entries(factors: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((A.data * factors, A.indices, A.indptr), A.shape)

    if scaling == "none":
        return run(A, b)
    lengths = norm(A, axis=1 if scaling == "rows" else 0)
    scales = 1 / np.where(lengths, lengths, 1)  # an empty row or column is left as it is
    if scaling == "rows":
        return run(scale_entries(np.repeat(scales, np.diff(A.indptr))), b * scales)
    return scales * run(scale_entries(scales[A.indices]), b)


def fewest_lsqr_steps(A: sparse.csr_array, b: np.ndarray, scaling: Scaling, tolerance: float) -> int | None:
    """Return the fewest steps that bring ‖Ax − b‖ down to `tolerance`, or None if that takes too many."""

    def suffices(steps: int) -> bool:
        return np.linalg.norm(A @ scaled_lsqr(A, b, scaling, steps) - b) <= tolerance

    for doublings in range(MAX_LSQR_DOUBLINGS + 1):
        upper = 2**doublings
        if suffices(upper):
            return bisect.bisect_left(range(upper), True, lo=upper // 2, key=suffices)
    return None


def tuned_lsqr(A: sparse.csr_array, b: np.ndarray, tolerance: float) -> Callable[[], np.ndarray]:
    """Return the quickest call of `scaled_lsqr` that meets the tolerance."""
    variants = []
    for scaling in ("none", "columns", "rows"):
        steps = fewest_lsqr_steps(A, b, scaling, tolerance)
        if steps is not None:
            variants.append(partial(scaled_lsqr, A, b, scaling, steps))
    return pick_fastest(*variants)


def matrices() -> None:
    print_header("Consistent systems, to 1e-8 of ‖b‖", "Matrix", "Auto, ms", "lsqr, ms", "Times faster")
    speedups = []
    for path in suite_files("matrices/*.mat"):
        A = sparse.csr_array(io.loadmat(path)["Problem"]["A"][0, 0]).astype(float)
        m, n = A.shape
        b = A @ np.random.default_rng(2022).standard_normal(n)
        tolerance = 1e-8 * np.linalg.norm(b)
        solve = partial(dk.solve, dk.System.linear(A, b), np.zeros(n), dk.Auto(), residual_norm=tolerance)
        (result, _), (ours, theirs) = time_calls(solve, tuned_lsqr(A, b, tolerance))
        assert np.linalg.norm(A @ result.x - b) <= tolerance
        speedups.append(theirs / ours)
        print_row(f"{path.stem}, {m} × {n}", ours * 1e3, theirs * 1e3, theirs / ours)
    print(f"\nMedian: {np.median(speedups):.2f} times faster.")


def main() -> None:
    with np.errstate(all="ignore"):
        minpack()
        for folder, suite in {"netlib": netlib, "nist": nist, "matrices": matrices}.items():
            if suite_files(f"{folder}/*"):
                suite()
