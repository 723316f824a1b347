"""Auto and fit on large sparse systems, beside what an engineer would write with SciPy.

Both sides get the sparse Jacobian, and solve to max |f| ≤ 1e-8, or to the same minimum. State estimation and
bundle adjustment have no root, so they go to `fit`, and the others to `Auto`, both with their defaults. A
rival has the quickest of the variants that are listed for it, and the search for that is not timed.

For real power grids as well, set SUITES to a folder that has MATPOWER's cases as grids/*.m. For a real dose
matrix, it may have radiotherapy/dose.npz, and each voxel's part (0 core, 1 target, 2 body) in structure.npy.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import engineering_problems as problems
import numpy as np
from bundled_models import power_flow
from engineering_problems import SparseProblem
from scipy import optimize, sparse
from scipy.sparse.linalg import splu
from suites import suite_files
from timing import peak_megabytes, pick_fastest, print_header, print_row, time_calls

import distributed_kaczmarz as dk

TOLERANCE = 1e-8
MAX_NEWTON_STEPS = 30
# SuperLU's options for a matrix with a symmetric pattern, which needs no pivoting off its diagonal.
SYMMETRIC_MODE = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def newton(problem: SparseProblem, reuse_ordering: bool = False, **splu_options: object) -> np.ndarray:
    """Return a root by Newton's method on SuperLU, with a line search that halves the step until ‖f‖ falls.

    With `reuse_ordering`, SuperLU's fill-reducing ordering of the first Jacobian serves for the later ones.
    """
    fun, jac, x = problem
    f = fun(x)
    ordering = None
    for _ in range(MAX_NEWTON_STEPS):
        if np.abs(f).max() <= TOLERANCE:
            return x
        if ordering is None:
            factors = splu(jac(x).tocsc(), **splu_options)
            step = factors.solve(f)
            if reuse_ordering:
                ordering = np.argsort(factors.perm_c)
        else:
            permuted = jac(x)[ordering].tocsc()[:, ordering]
            options = splu_options | {"permc_spec": "NATURAL"}
            step[ordering] = splu(permuted, **options).solve(f[ordering])

        f_trial = fun(x - step)
        while np.linalg.norm(f_trial) > np.linalg.norm(f) and np.abs(step).max() > TOLERANCE:
            step /= 2
            f_trial = fun(x - step)
        x = x - step
        f = f_trial
    return x


def gauss_newton(problem: SparseProblem, damping: float) -> np.ndarray:
    """Return a minimum of ‖f‖² by Gauss-Newton steps on the normal equations, with Marquardt's damping.

    It ends when a step changes ‖f‖² by less than 1e-9 of itself. `damping` is the first value.
    """
    fun, jac, x = problem
    f = fun(x)
    while True:
        J = jac(x)
        normal = (J.T @ J).tocsc()
        while True:  # until a step lowers ‖f‖
            damped = normal + sparse.diags_array(damping * normal.diagonal(), format="csc")
            x_trial = x - splu(damped, **SYMMETRIC_MODE).solve(J.T @ f)
            f_trial = fun(x_trial)
            reduction = 1 - (f_trial @ f_trial) / (f @ f)
            if abs(reduction) < 1e-9:
                return x_trial
            if reduction > 0:
                break
            damping = max(10 * damping, 1e-8)
        damping /= 10
        x = x_trial
        f = f_trial


def newton_krylov(problem: SparseProblem) -> np.ndarray:
    return optimize.newton_krylov(problem.fun, problem.x0, f_tol=TOLERANCE)


class Rival(NamedTuple):
    """A solver's name in the table, and the ways to call it, each of which returns x."""

    name: str
    variants: list[Callable[[SparseProblem], np.ndarray]]


SYMMETRIC_NEWTON = Rival(
    "Newton on SuperLU", [partial(newton, reuse_ordering=reuse, **SYMMETRIC_MODE) for reuse in (False, True)]
)
PIVOTING_NEWTON = Rival("Newton on SuperLU", [newton])
# The cavity's first Jacobian has a sparser pattern than the later ones, so its ordering would not suit them.
REORDERING_NEWTON = Rival("Newton on SuperLU", [newton, partial(newton, **SYMMETRIC_MODE)])
NEWTON_KRYLOV = Rival("`newton_krylov`", [newton_krylov])
GAUSS_NEWTON = Rival(
    "Gauss-Newton on SuperLU", [partial(gauss_newton, damping=damping) for damping in (1e-9, 1e-6, 1e-4)]
)


class Case(NamedTuple):
    """A family of problems, and its rival."""

    label: str  # with a place for the size
    build: Callable[[np.random.Generator, int], SparseProblem]
    sizes: tuple[int, int]  # the second has about ten times the unknowns
    rival: Rival


CASES = [
    Case("power flow, {:,} buses", problems.synthetic_flow, (2000, 20_000), SYMMETRIC_NEWTON),
    Case("state estimation, {:,} buses", problems.state_estimation, (1000, 10_000), GAUSS_NEWTON),
    Case("cavity at Re = 400, {}²", partial(problems.cavity, reynolds=400), (40, 128), REORDERING_NEWTON),
    Case(
        "bundle adjustment, {} cameras",
        lambda rng, cameras: problems.bundle(rng, cameras, points=60 * cameras),
        (15, 150),
        GAUSS_NEWTON,
    ),
    Case("Bratu, {}²", partial(problems.bratu, dimensions=2), (100, 316), SYMMETRIC_NEWTON),
    Case("Bratu, {}³", partial(problems.bratu, dimensions=3), (22, 48), NEWTON_KRYLOV),
    Case("Brusselator, {}²", problems.brusselator, (40, 128), SYMMETRIC_NEWTON),
    Case(
        "a shuffled band, {:,}",
        partial(problems.bratu, dimensions=1, shuffled=True),
        (10**4, 10**5),
        PIVOTING_NEWTON,
    ),
]


def compare(label: str, problem: SparseProblem, rival: Rival) -> None:
    """Time both sides, check that they reach the same ‖f‖, and print their row."""
    fun, jac, x0 = problem
    system = dk.System.from_vector(len(fun(x0)), len(x0), fun, jac)
    if system.m > system.n:
        ours = partial(dk.fit, system, x0)
    else:
        ours = partial(dk.solve, system, x0, dk.Auto(), tol=TOLERANCE)
    variants = [partial(variant, problem) for variant in rival.variants]
    theirs = pick_fastest(*variants) if len(variants) > 1 else variants[0]

    (result, rival_x), (our_seconds, rival_seconds) = time_calls(ours, theirs, rounds=3)
    assert result.success, result.message
    our_norm = np.linalg.norm(fun(result.x))
    assert np.isclose(our_norm, np.linalg.norm(fun(rival_x)), rtol=1e-6, atol=1e-5), label
    our_entries = [result.iterations, our_seconds * 1e3, peak_megabytes(ours)]
    rival_entries = [rival.name, rival_seconds * 1e3]
    print_row(label, f"{len(x0):,}", *our_entries, *rival_entries, our_seconds / rival_seconds)


def sparse_systems() -> None:
    columns = ["Unknowns", "Steps", "ms", "MB", "Beside", "ms", "Times as long"]
    print_header("Large sparse systems", "System", *columns)
    for path in suite_files("grids/*.m"):
        compare(f"power flow, {path.stem}", problems.flow(power_flow.read(path)), SYMMETRIC_NEWTON)
    for case in CASES:
        for size in case.sizes:
            compare(case.label.format(size), case.build(np.random.default_rng(2022), size), case.rival)


def dense_jacobian() -> None:
    """Time a model for which neither side has a Jacobian. `newton_krylov` has the best of six settings."""
    print_header("A dense Jacobian", "Unknowns", "ms", "Calls of f", "`newton_krylov`, ms", "Times as long")
    for n in (2**10, 2**14, 2**17):
        fun = problems.spectral_model(n)
        x0 = np.zeros(n)
        variants = [
            partial(optimize.newton_krylov, fun, x0, f_tol=TOLERANCE, method=method, inner_maxiter=inner)
            for method in ("lgmres", "gmres")
            for inner in (3, 5, 20)
        ]
        ours = partial(dk.solve, dk.System.from_vector(n, n, fun), x0, dk.Auto(), tol=TOLERANCE)
        (result, _), (our_seconds, rival_seconds) = time_calls(ours, pick_fastest(*variants), rounds=3)
        assert np.abs(fun(result.x)).max() <= TOLERANCE
        calls_of_f = str(result.residual_count // n)
        print_row(f"{n:,}", our_seconds * 1e3, calls_of_f, rival_seconds * 1e3, our_seconds / rival_seconds)


def random_dose_bounds() -> tuple[sparse.sparray, np.ndarray]:
    """Return (A, b) for which Ax ≤ b holds each of 8,000 random doses within 2% of one that can be met."""
    rng = np.random.default_rng(2022)
    dose_matrix = sparse.random_array((8000, 600), density=0.2, rng=rng, format="csr")
    dose = dose_matrix @ rng.random(600)
    return sparse.vstack([dose_matrix, -dose_matrix]), np.concatenate([1.02 * dose, -0.98 * dose])


def read_dose_bounds(path: Path) -> tuple[sparse.sparray, np.ndarray]:
    """Return (A, b) for which Ax ≤ b bounds every voxel's dose from above, and the target's from below."""
    dose_matrix = sparse.csr_array(sparse.load_npz(path)).astype(float)
    part = np.load(path.with_name("structure.npy"))
    in_target = part == 1
    upper = np.array([35, 60, 60])[part]  # for the core, the target and the body
    lower = np.full(np.count_nonzero(in_target), 45.0)
    return sparse.vstack([dose_matrix, -dose_matrix[in_target]]), np.concatenate([upper, -lower])


def many_inequalities() -> None:
    """Time Auto beside the package's own shuffled sweeps, on Ax ≤ b with x ≥ 0, to a tolerance of 0.01."""
    columns = ["Bounds", "ms", "Shuffled sweeps, ms", "Times as long"]
    print_header("Many more inequalities than unknowns", *columns)
    cases = {"random": random_dose_bounds()}
    for path in suite_files("radiotherapy/dose.npz"):
        cases["a dose plan"] = read_dose_bounds(path)
    for name, (A, b) in cases.items():
        system = dk.System.linear(A, b, inequality=True)
        nonnegative = dk.Box(0, None, keep_feasible=True)
        solves = [
            partial(dk.solve, system, np.zeros(system.n), method, nonnegative, tol=0.01)
            for method in (dk.Auto(), dk.methods.cyclic(1.9, shuffle=True))
        ]
        results, (auto_seconds, sweep_seconds) = time_calls(*solves)
        assert all(result.success for result in results)
        label = f"{name}, {system.m:,} × {system.n}"
        print_row(label, auto_seconds * 1e3, sweep_seconds * 1e3, auto_seconds / sweep_seconds)


def main() -> None:
    dense_jacobian()
    many_inequalities()
    sparse_systems()
