"""Auto and fit on standard collections. Every x is checked here, whatever its status says.

MINPACK's runs are built in. For the rest, set SUITES to a folder with any of these in it:

    netlib/*.npz     a linear program's A_eq, b_eq, A_ub, b_ub, lower and upper; infeasible ones in lower case
    nist/*.dat       NIST's Statistical Reference Datasets for nonlinear regression, as published
    matrices/*.mat   from the SuiteSparse Matrix Collection
"""

import bisect
import os
import re
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import io, optimize, sparse
from scipy.sparse.linalg import lsqr, norm
from timing import calls, fastest, row, table

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.minpack import RUNS


def files(pattern):
    return sorted(Path(os.environ["SUITES"]).glob(pattern)) if os.environ.get("SUITES") else []


def without_restarts(problem):
    """SciPy's solvers end at a local minimum, so this is the like comparison."""
    auto = "distributed_kaczmarz.methods.auto"
    with patch(f"{auto}.constants.RESTARTS", 0), patch(f"{auto}.phases.cautious", lambda state: ()):
        return dk.solve(problem, method=dk.Auto(), seconds=3)


def minpack():
    table("MINPACK's 55 runs, to max |f| ≤ 1e-8 in 3 s each. One has no root", "Solver", "Solved")
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    solvers = {
        "Auto": lambda p, fun, jac: dk.solve(p, method=dk.Auto(), seconds=3),
        "Auto, without its restarts": lambda p, fun, jac: without_restarts(p),
        "Auto, with no gradient": lambda p, fun, jac: dk.solve(
            dk.System.from_vector(p.system.m, p.system.n, fun), p.x0, dk.Auto(), seconds=3
        ),
    }
    for name, limit in ("hybr", {"maxfev": 3000}), ("lm", {"maxiter": 3000, "ftol": 0}):
        for scaled in False, True:
            solvers[f"root, {name}, {'scaled' if scaled else 'unscaled'}"] = (
                lambda p, fun, jac, name=name, limit=limit, scaled=scaled: optimize.root(
                    fun,
                    p.x0,
                    (),
                    name,
                    jac,
                    1e-14,
                    options=limit | {"diag": None if scaled else np.ones(len(p.x0))},
                )
            )
    for name in "trf", "dogbox":
        solvers[f"least_squares, {name}"] = lambda p, fun, jac, name=name: optimize.least_squares(
            fun, p.x0, jac, method=name, max_nfev=3000, **tight
        )
    problems = [dk.problems.PROBLEMS[name](None, **parameters) for name, parameters in RUNS]
    for label, solver in solvers.items():
        solved = 0
        for problem in problems:
            system = problem.system
            try:
                x = solver(problem, system.residuals, lambda x, s=system: s.jacobian(x).toarray()).x
            except dk.InputError:  # SciPy has asked for f at NaN
                continue
            solved += np.abs(system.residuals(x)).max() <= 1e-8
        row(label, str(solved))


def netlib():
    table("Netlib's constraints, from all ones, to 1e-6", "Program", "Status", "Worst violation", "ms")
    for path in files("netlib/*.npz"):
        A, b, C, d, lower, upper = map(np.load(path).get, ["A_eq", "b_eq", "A_ub", "b_ub", "lower", "upper"])
        problem = dk.Problem(
            dk.System.linear(A, b), np.ones(len(lower)), None, [dk.Halfspaces(C, d), dk.Box(lower, upper)]
        )
        (result,), (seconds,) = calls(
            partial(dk.solve, problem, method=dk.Auto(), tol=1e-6, seconds=10), rounds=1
        )
        x, lengths = result.x, np.maximum(np.linalg.norm(C, axis=1), 1e-300)
        worst = np.r_[np.abs(A @ x - b), (C @ x - d) / lengths, lower - x, x - upper, 0].max()
        assert result.success == (worst <= 1e-6)
        row(path.stem, result.status, f"{worst:.0e}", seconds * 1e3)


def regression(text):
    """The residuals, the two starts and the certified answer, from one of NIST's files."""
    starts_and_answer = np.array(
        re.findall(r"^\s*b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE), float
    ).T
    left, right = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s+e\s*$", text, re.MULTILINE | re.DOTALL).groups()
    formula = compile(
        " ".join(f"{right} - {left}".split()).replace("[", "(").replace("]", ")"), "model", "eval"
    )
    names = {name: getattr(np, name) for name in ("arctan", "cos", "exp", "log", "pi", "sin")}
    lines = text.splitlines()
    names |= zip(lines[59].split()[1:], np.loadtxt(lines[60:]).T, strict=True)
    return lambda b: eval(
        formula, names | {f"b{k + 1}": value for k, value in enumerate(b)}
    ), *starts_and_answer


def by_complex_steps(fun, b):
    return np.transpose([fun(b + 1e-40j * unit).imag * 1e40 for unit in np.eye(len(b))])


def nist():
    table("NIST's regressions, from both starts", "Solver", "With six digits", "Of")
    digits = {
        "fit": [],
        "fit, with no Jacobian": [],
        "least_squares, with its defaults": [],
        "least_squares, tolerances 1e-15": [],
    }
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15) | {"max_nfev": 10_000}
    for path in files("nist/*.dat"):
        fun, *starts, answer = regression(path.read_text())
        jac, shape = partial(by_complex_steps, fun), (len(fun(answer)), len(answer))
        for start in starts:
            ours = [dk.fit(dk.System.from_vector(*shape, fun, *given), start) for given in ([jac], [])]
            theirs = [optimize.least_squares(fun, start, jac, **options) for options in ({}, tight)]
            for found, result in zip(digits.values(), ours + theirs, strict=True):
                found.append(np.abs(result.x / answer - 1).max() <= 1e-6)
    for label, found in digits.items():
        row(label, str(sum(found)), str(len(found)))


def scaled_lsqr(A, b, axis, steps):
    """With unit columns (axis 0), unit rows (axis 1), or the matrix as it is (None)."""
    if axis is None:
        return lsqr(A, b, 0, 0, 0, 0, steps)[0]
    lengths = norm(A, axis=axis)
    scales = 1 / np.where(lengths, lengths, 1)
    places = np.repeat(scales, np.diff(A.indptr)) if axis else scales[A.indices]
    scaled = sparse.csr_array((A.data * places, A.indices, A.indptr), A.shape)
    return (
        lsqr(scaled, b * scales, 0, 0, 0, 0, steps)[0]
        if axis
        else scales * lsqr(scaled, b, 0, 0, 0, 0, steps)[0]
    )


def tuned_lsqr(A, b, limit):
    """The quickest scaling, with the fewest steps that bring ‖Ax − b‖ down to the limit."""
    forms = []
    for axis in None, 0, 1:

        def enough(steps, axis=axis):
            return np.linalg.norm(A @ scaled_lsqr(A, b, axis, steps) - b) <= limit

        if most := next((2**k for k in range(15) if enough(2**k)), None):
            steps = bisect.bisect_left(range(most), True, most // 2, key=enough)
            forms.append(partial(scaled_lsqr, A, b, axis, steps))
    return fastest(*forms)


def matrices():
    table("Consistent systems, to 1e-8 of ‖b‖", "Matrix", "Auto, ms", "lsqr, ms", "Times faster")
    ratios = []
    for path in files("matrices/*.mat"):
        A = sparse.csr_array(io.loadmat(path)["Problem"]["A"][0, 0]).astype(float)
        b = A @ np.random.default_rng(2022).standard_normal(A.shape[1])
        limit = 1e-8 * np.linalg.norm(b)
        (result, _), (ours, theirs) = calls(
            partial(dk.solve, dk.System.linear(A, b), np.zeros(A.shape[1]), dk.Auto(), residual_norm=limit),
            tuned_lsqr(A, b, limit),
        )
        assert np.linalg.norm(A @ result.x - b) <= limit
        ratios.append(theirs / ours)
        row(f"{path.stem}, {A.shape[0]} × {A.shape[1]}", ours * 1e3, theirs * 1e3, ratios[-1])
    print(f"\nMedian: {np.median(ratios):.2f} times faster.")


def main():
    with np.errstate(all="ignore"):
        minpack()
        for name, suite in {"netlib": netlib, "nist": nist, "matrices": matrices}.items():
            if files(f"{name}/*"):
                suite()
