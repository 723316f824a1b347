"""Auto and fit on large sparse systems, beside what an engineer would write with SciPy.

For real power grids as well, set SUITES to a folder that has MATPOWER's cases as grids/*.m. For a real dose
matrix, it may have radiotherapy/dose.npz, and each voxel's part (0 core, 1 target, 2 body) in structure.npy.
"""

import tracemalloc
from functools import partial

import engineering_problems as problems
import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu
from suites import files
from timing import calls, fastest, row, table

import distributed_kaczmarz as dk

TOL = 1e-8
ON_DIAGONAL = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


def newton(fun, jac, x, keep_order=False, **options):
    """With steps halved until ‖f‖ falls. It may keep SuperLU's first order of the unknowns."""
    f, order = fun(x), None
    for _ in range(30):
        if np.abs(f).max() <= TOL:
            return x
        if order is None:
            factors = splu(jac(x).tocsc(), **options)
            step, order = factors.solve(f), np.argsort(factors.perm_c) if keep_order else None
        else:
            step[order] = splu(jac(x)[order].tocsc()[:, order], **options | {"permc_spec": "NATURAL"}).solve(
                f[order]
            )
        while np.linalg.norm(tried := fun(x - step)) > np.linalg.norm(f) and np.abs(step).max() > TOL:
            step /= 2
        x, f = x - step, tried
    return x


def gauss_newton(fun, jac, x, damping):
    """On the normal equations, with Marquardt's damping, until the square changes by under 1e-9 of itself."""
    f = fun(x)
    while True:
        J = jac(x)
        normal = (J.T @ J).tocsc()
        while True:
            damped = normal + sparse.diags_array(damping * normal.diagonal(), format="csc")
            tried = fun(y := x - splu(damped, **ON_DIAGONAL).solve(J.T @ f))
            if abs(gain := 1 - (tried @ tried) / (f @ f)) < 1e-9:
                return y
            damping = damping / 10 if gain > 0 else max(10 * damping, 1e-8)
            if gain > 0:
                break
        x, f = y, tried


def newton_krylov(fun, jac, x):
    return optimize.newton_krylov(fun, x, f_tol=TOL)


SUPERLU = "Newton on SuperLU", [partial(newton, keep_order=keep, **ON_DIAGONAL) for keep in (False, True)]
PIVOTING = "Newton on SuperLU", [newton]
# The cavity's first Jacobian has a sparser pattern than the later ones, so its order would not suit them.
REORDERING = "Newton on SuperLU", [newton, partial(newton, **ON_DIAGONAL)]
KRYLOV = "`newton_krylov`", [newton_krylov]
NORMAL = "Gauss-Newton on SuperLU", [partial(gauss_newton, damping=damping) for damping in (1e-9, 1e-6, 1e-4)]
CASES = [  # each at two sizes, the second with about ten times the unknowns
    ("power flow, {:,} buses", problems.synthetic_flow, (2000, 20_000), SUPERLU),
    ("state estimation, {:,} buses", problems.state_estimation, (1000, 10_000), NORMAL),
    ("cavity at Re = 400, {}²", partial(problems.cavity, reynolds=400), (40, 128), REORDERING),
    ("bundle adjustment, {} cameras", lambda rng, k: problems.bundle(rng, k, 60 * k), (15, 150), NORMAL),
    ("Bratu, {}²", partial(problems.bratu, dimensions=2), (100, 316), SUPERLU),
    ("Bratu, {}³", partial(problems.bratu, dimensions=3), (22, 48), KRYLOV),
    ("Brusselator, {}²", problems.brusselator, (40, 128), SUPERLU),
    ("a shuffled band, {:,}", partial(problems.bratu, dimensions=1, shuffled=True), (10**4, 10**5), PIVOTING),
]


def compare(name, fun, jac, x0, peer, forms):
    system = dk.System.from_vector(len(fun(x0)), len(x0), fun, jac)
    ours = (
        partial(dk.fit, system, x0)
        if system.m > system.n
        else partial(dk.solve, system, x0, dk.Auto(), tol=TOL)
    )
    forms = [partial(form, fun, jac, x0) for form in forms]
    (result, x), times = calls(ours, fastest(*forms) if forms[1:] else forms[0], rounds=3)
    assert result.success, result.message
    assert np.isclose(np.linalg.norm(fun(result.x)), np.linalg.norm(fun(x)), rtol=1e-6, atol=1e-5), name
    tracemalloc.start()
    ours()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    row(
        name,
        f"{len(x0):,}",
        result.iterations,
        times[0] * 1e3,
        megabytes,
        peer,
        times[1] * 1e3,
        times[0] / times[1],
    )


def dense_model():
    """u + (1 − Δ)⁻¹ (u³ − 2 exp(sin s)) = 0 on a circle, by FFT. Neither side has a Jacobian."""
    table("A dense Jacobian", "Unknowns", "ms", "Calls of f", "`newton_krylov`, ms", "Times as long")
    for n in 2**10, 2**14, 2**17:
        load, x0 = 2 * np.exp(np.sin(2 * np.pi * np.arange(n) / n)), np.zeros(n)

        def fun(u, load=load, smoothing=1 / (1 + np.arange(n // 2 + 1) ** 2.0)):  # noqa: B008
            return u + np.fft.irfft(smoothing * np.fft.rfft(u * u * u - load))

        forms = [
            partial(optimize.newton_krylov, fun, x0, f_tol=TOL, method=method, inner_maxiter=inner)
            for method in ("lgmres", "gmres")
            for inner in (3, 5, 20)
        ]
        ours = partial(dk.solve, dk.System.from_vector(n, n, fun), x0, dk.Auto(), tol=TOL)
        (result, _), times = calls(ours, fastest(*forms), rounds=3)
        assert np.abs(fun(result.x)).max() <= TOL
        row(f"{n:,}", times[0] * 1e3, str(result.residual_count // n), times[1] * 1e3, times[0] / times[1])


def dose_bounds():
    """Lower and upper bounds on A x, for x ≥ 0, to 0.01."""
    table("Many more inequalities than unknowns", "Bounds", "ms", "Shuffled sweeps, ms", "Times as long")
    rng = np.random.default_rng(2022)
    A = sparse.random_array((8000, 600), density=0.2, rng=rng, format="csr")
    dose = A @ rng.random(600)
    cases = {"random": (sparse.vstack([A, -A]), np.r_[1.02 * dose, -0.98 * dose])}
    for path in files("radiotherapy/dose.npz"):
        A, part = (
            sparse.csr_array(sparse.load_npz(path)).astype(float),
            np.load(path.with_name("structure.npy")),
        )
        least = np.full(np.count_nonzero(part == 1), 45.0)
        cases["a dose plan"] = sparse.vstack([A, -A[part == 1]]), np.r_[np.array([35, 60, 60])[part], -least]
    for name, (A, b) in cases.items():
        system, box = dk.System.linear(A, b, inequality=True), dk.Box(0, None, keep_feasible=True)
        methods = dk.Auto(), dk.methods.cyclic(1.9, shuffle=True)
        results, times = calls(
            *(partial(dk.solve, system, np.zeros(system.n), m, box, tol=0.01) for m in methods)
        )
        assert all(result.success for result in results)
        row(f"{name}, {system.m:,} × {system.n}", *times * 1e3, times[0] / times[1])


def main():
    dense_model()
    dose_bounds()
    table("Large sparse systems", "System", "Unknowns", "Steps", "ms", "MB", "Beside", "ms", "Times as long")
    for path in files("grids/*.m"):
        compare(f"power flow, {path.stem}", *problems.flow(problems.power_flow.read(path)), *SUPERLU)
    for name, build, sizes, peer in CASES:
        for size in sizes:
            compare(name.format(size), *build(np.random.default_rng(2022), size), *peer)
