"""What releases have promised of names and bits, and how that is measured.

`python tests/release/pinned.py` records what has no pin yet, and the bits of whatever has had its
revision raised. It never overwrites any other pin.
"""

import dataclasses
import enum
import hashlib
import inspect
import json
from pathlib import Path

import numba
import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import csr_array

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods import METHODS
from distributed_kaczmarz.problems import CONSTRAINTS, PROBLEMS
from distributed_kaczmarz.solver import REVISION, STOPPING_REVISION

HERE = Path(__file__).parent
NAMES, BITS = HERE / "names.json", HERE / "bits.json"


def public_objects():
    for module in dk, dk.analysis, dk.methods, dk.problems:
        for name in module.__all__:
            yield f"{module.__name__}.{name}".replace("distributed_kaczmarz", "dk"), getattr(module, name)


def parameters(function):
    """Each as [name, kind, default]."""
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed]


def interface():
    found = {}
    for name, thing in [*public_objects(), ("History", dk.solve(LINE, [0]).history.__class__)]:
        if not inspect.isclass(thing):
            found[name] = parameters(thing) if callable(thing) else None
        elif issubclass(thing, enum.Enum):
            found |= {f"{name}.{member.name}": member.value for member in thing}
        else:
            found[name] = None if issubclass(thing, Exception) else parameters(thing)
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            found |= {f"{name}.{field.name}": None for field in fields}
            for member in (each for each in vars(thing) if not each.startswith("_")):
                value = getattr(thing, member)
                found.setdefault(f"{name}.{member}", parameters(value) if inspect.isfunction(value) else None)
    return found


# The data are exact in binary and the functions use + − × / alone, so that no library's rounding enters.
M, N = 40, 19
A = (np.arange(M * N).reshape(M, N) ** 3 % 23 - 11) / 8 * (np.arange(M * N).reshape(M, N) % 7 < 4)
A[np.arange(M), np.arange(M) % N] = 4
C = (np.arange(4 * N).reshape(4, N) ** 2 % 17 - 6) / 4
ROOT, X0 = (1 + np.arange(N) % 4) / 64, (1 + np.arange(N) * 5 % 7) / 8
B, D = A @ ROOT, C @ ROOT
LINE = dk.System.linear([[1]], [1])


def form(i, x, A, b):
    z = -b[i]
    for k in range(len(x)):
        z += A[i, k] * x[k]
    return z


_form = numba.njit(form)


def residual(i, x, A, b):
    z = _form(i, x, A, b)
    return z + z * z * z / 256


def dense_gradient(i, x, A, b):
    z = _form(i, x, A, b)
    return (1 + 3 * z * z / 256) * A[i]


def sparse_gradient(i, x, A, b):
    z, columns = _form(i, x, A, b), np.flatnonzero(A[i])[::-1]
    return columns, (1 + 3 * z * z / 256) * A[i][columns]


def fun(x):
    return [residual(i, x, A, B) for i in range(M)]


def jac(x):
    return np.array([dense_gradient(i, x, A, B) for i in range(M)])


def clip_below(x):
    return np.maximum(x, 0.0)


_residual = numba.njit(residual)
SOME = np.arange(M) % 3 == 0
WITHOUT_GRADIENT = {
    "python": dk.System(M, N, residual, args=(A, B)),
    "compiled": dk.System(M, N, _residual, args=(A, B)),
    "given pattern": dk.System(M, N, _residual, args=(A, B), sparsity=A),
    "vector": dk.System.from_vector(M, N, fun),
}
SYSTEMS = {
    "python dense": dk.System(M, N, residual, dense_gradient, (A, B)),
    "python sparse": dk.System(M, N, residual, sparse_gradient, (A, B)),
    "compiled dense": dk.System(M, N, _residual, numba.njit(dense_gradient), (A, B)),
    "compiled sparse": dk.System(M, N, _residual, numba.njit(sparse_gradient), (A, B)),
    "vector dense": dk.System.from_vector(M, N, fun, jac),
    "vector sparse": dk.System.from_vector(M, N, fun, lambda x: csr_array(jac(x))),
    "linear dense": dk.System.linear(A, B),
    "linear sparse": dk.System.linear(csr_array(A), B),
    "dense inequalities": dk.System.linear(A, B, inequality=True),
    "sparse inequalities": dk.System.linear(csr_array(A), B, inequality=True),
    "mixed dense": dk.System.linear(A, B, inequality=SOME),
    "mixed sparse": dk.System.linear(csr_array(A), B, inequality=SOME),
    "mixed compiled": dk.System(M, N, _residual, numba.njit(dense_gradient), (A, B), inequality=SOME),
    "mixed vector": dk.System.from_vector(M, N, fun, jac, inequality=SOME),
    "no equations": dk.System.linear(np.empty((0, N)), []),
}
SETS = {
    "none": None,
    "hyperplanes": dk.Hyperplanes(C, D),
    "sparse hyperplanes": dk.Hyperplanes(csr_array(C), D),
    "halfspaces": dk.Halfspaces(C, D),
    "sparse halfspaces": dk.Halfspaces(csr_array(C), D),
    "box": dk.Box(0, 0.5),
    "kept box": dk.Box(0, 0.5, keep_feasible=True),
    "ball": dk.Ball(0, 0.25),
    "simplex": dk.Simplex(ROOT.sum()),
    "own": dk.ConvexSet(clip_below),
    "own compiled": dk.ConvexSet(numba.njit(clip_below)),
    "bounds": Bounds(0, np.ones(N)),
    "linear constraint": LinearConstraint(C, D - 0.125, D),
}
SETS["all"] = [sets for sets in SETS.values() if sets is not None]
SETS["level set"] = dk.LevelSet(lambda x: form(0, x * x, np.ones((1, N)), [0.0625]), lambda x: 2 * x)
REQUIRED = {"step": 2**-7, "m": 24, "n": 7, "k_c": 5, "xi": 0.5, "file": HERE / "small.mtx"}
OTHER = {"beta": 3, "relaxation": 0.75, "delta": 0.01, "rho": 0.5, "c": 0.5, "kind": "inequality"}
OTHER |= {"start": 0.25, "factor": 10, "size": 3, "damping": 0.5, "q": 0.5, "omega": 0.5, "weight": 0.25}
OTHER |= {"noise": 0.01, "corrupt": 0.25}


def digest(results):
    total = hashlib.sha256()
    for r in results:
        counts = (r.iterations, r.residual_count, r.gradient_count, r.projection_count)
        total.update(repr((str(r.status), *counts, r.rse, r.residual_norm, r.violation)).encode())
        total.update(r.x.tobytes() + r.history.iterations.tobytes() + r.history.error.tobytes())
    return total.hexdigest()[:16]


def variants(builder, *leading):
    """What a builder makes with its defaults, and with other values."""
    listed = list(inspect.signature(builder).parameters.values())[len(leading) :]
    listed = [p for p in listed if p.kind is not p.VAR_KEYWORD]
    required = {p.name: REQUIRED[p.name] for p in listed if p.default is p.empty}
    other = {p.name: OTHER[p.name] for p in listed if p.name in OTHER and p.name not in builder.later}
    return [builder(*leading, **required), builder(*leading, **required | other)]


def solves(system, method, sets):
    if sets is not None and isinstance(method, dk.Method) and method.projection is None:
        method = dk.Method(method.rows, step=method.step, projection=dk.PSKM().projection)
    stops = {"max_iter": 60}, {"tol": 0.1, "max_iter": 400}, {"solution": ROOT, "rse": 0.5, "max_iter": 400}
    return [dk.solve(system, X0, method, sets, seed=seed, **stop) for seed, stop in enumerate(stops)]


def short_solve(problem, sets=None):
    return dk.solve(problem, method=dk.PSKM(5), constraints=sets, max_iter=100, seed=1)


@numba.njit
def ring(i, x, cube):
    return cube * x[i] * x[i] * x[i] + 2 * x[i] - x[i - 1] - x[(i + 1) % len(x)] - cube


def parts_of_auto():
    """Rounds, conjugate gradients, a band, noise, differences and escapes, which small systems pass by."""
    n, whole = 600, np.arange(900 * 600).reshape(900, 600)
    tall = csr_array((whole**3 % 101 - 50) / 64 * (whole**2 % 103 < 4))
    b, planes = tall @ np.ones(n), dk.Hyperplanes(tall[:9].toarray(), tall[:9] @ np.ones(n))
    noisy = dk.System.linear(tall, b + np.arange(900) % 3 / 64)
    for system, sets, stop in [
        (dk.System(n, n, ring, args=(4.0,)), planes, {}),
        (dk.System(n, n, ring, args=(2.0**-14,)), None, {}),
        (dk.System.linear(tall, b), dk.Box(0, 2), {}),
        (noisy, None, {"residual_norm": 0.7}),
        (noisy, None, {}),
    ]:
        yield dk.solve(system, np.arange(n) % 5 / 4, dk.Auto(), sets, **stop)
    yield dk.solve(dk.problems.chebyquad(None, 8), method=dk.Auto())


def bits(key):
    kind, name = key.split(": ")
    rng = np.random.default_rng(7)
    if kind == "method":
        cases = [("compiled sparse", "none"), ("linear dense", "all"), ("linear sparse", "kept box")]
        if name in ("nbk", "rnbk"):
            cases = [("compiled sparse", "simplex"), ("linear dense", "simplex"), ("linear sparse", "none")]
        if name in LINEAR_ONLY:
            cases[0] = "linear dense", "none"
        trials = [(SYSTEMS[s], method, SETS[c]) for method in variants(METHODS[name]) for s, c in cases]
    elif kind == "option" and name == "amplitudes":
        return digest([short_solve(dk.problems.phase_retrieval(rng, 24, 7, "amplitudes"))])
    elif kind == "option" and name == "blocks":
        problem = dk.problems.left_stochastic(rng, 5, 4)
        methods = dk.methods.nbk(), dk.methods.rnbk()
        return digest(dk.solve(problem, method=method, max_iter=100) for method in methods)
    elif kind == "option":
        builder, parameters = OPTIONS[name]
        trials = [(SYSTEMS[s], builder(**parameters), None) for s in ("linear dense", "linear sparse")]
    elif kind == "differences":
        method, sets = variants(METHODS[name])[0], SETS["simplex" if name in ("nbk", "rnbk") else "none"]
        return digest(dk.solve(s, X0, method, sets, max_iter=20, seed=0) for s in WITHOUT_GRADIENT.values())
    elif kind == "system":
        trials = [(SYSTEMS[name], dk.PSKM(5), SETS[c]) for c in ("none", "kept box", "hyperplanes")]
    elif kind == "set":
        trials = [(SYSTEMS[s], m, SETS[name]) for s in ("linear dense", "linear sparse") for m in PROJECTING]
    elif kind == "problem":
        return digest(map(short_solve, variants(PROBLEMS[name], rng)))
    else:
        problem = dk.problems.powell(rng, 24)
        return digest(short_solve(problem, sets) for sets in variants(CONSTRAINTS[name], rng, problem))
    results = [result for trial in trials for result in solves(*trial)]
    return digest([*results, *parts_of_auto()] if key == "method: auto" else results)


PROJECTING = dk.PSKM(5), dk.APSKM(5)
LINEAR_ONLY = "randomized", "rk", "extended", "rek", "kaczmarz_pp", "sirt", "cimmino", "tail_average"
OPTIONS = {  # values that take a builder down another path than `variants` do
    "exact": (dk.methods.sparse_bregman, {"weight": 0.25, "exact": True}),
    "window": (dk.methods.quantile, {"beta": 5, "window": True}),
    "robust": (dk.methods.extended, {"weight": 0.25, "robust": True}),
    "no store": (dk.methods.kaczmarz_pp, {"size": 6, "store": False}),
    "no momentum": (dk.methods.kaczmarz_pp, {"size": 6, "momentum": False}),
    "burn_in": (dk.methods.tail_average, {"burn_in": 10}),
    "shuffle": (dk.methods.cyclic, {"shuffle": True}),
    "decay": (dk.methods.cyclic, {"decay": 0.5}),
    "shuffle and decay": (dk.methods.cyclic, {"relaxation": 0.75, "shuffle": True, "decay": 0.5}),
    "blocks": (dk.methods.nbk, {}),
    "amplitudes": (dk.problems.phase_retrieval, {}),
}
OURS = {
    name: each for name, each in METHODS.items() if not name.startswith("scipy_")
}  # SciPy has its own bits
CATALOGUES = {
    "method": OURS,
    "differences": {name: each for name, each in OURS.items() if name not in (*LINEAR_ONLY, "auto")},
    "problem": PROBLEMS,
    "generator": CONSTRAINTS,
    "system": SYSTEMS,
    "set": SETS,
    "option": {name: builder for name, (builder, _) in OPTIONS.items()},
}
KEYS = [f"{kind}: {name}" for kind, catalogue in CATALOGUES.items() for name in catalogue]


def revisions(key):
    """The core's, the builder's own, and that of the stop checks."""
    kind, name = key.split(": ")
    return [REVISION, getattr(CATALOGUES[kind][name], "revision", 1), STOPPING_REVISION]


def read(path):
    return json.loads(path.read_text()) if path.exists() else {}


def write(path, pins):
    path.write_text(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in pins.items()) + "\n}\n"
    )


if __name__ == "__main__":
    write(NAMES, interface() | read(NAMES))
    pins = read(BITS)
    for key in KEYS:
        if key not in pins or pins[key]["revisions"] != revisions(key):
            pins[key] = {"revisions": revisions(key), "bits": bits(key)}
    write(BITS, pins)
