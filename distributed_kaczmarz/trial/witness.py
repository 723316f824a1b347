"""A witness: a few numbers that depend on all that a problem computes, and how two runs of a trial differ.

It is taken after the solve, so that it cannot disturb one, and only near points that the solve has been to,
since f may not be safe elsewhere. One of them is a coarse copy of the final x, which the witness keeps.
"""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..status import Status

if TYPE_CHECKING:
    from ..solver import Problem

COURSE = "the course of the solve"  # what differs if the problem seems the same, but the iterates do not
COMPARED = (
    "status", "iterations", "x_digest", "m", "n", "witness",
    "history_iterations", "history_error", "history_metrics", "host", "processor", "versions",
)  # fmt: skip

_END_VALUES = 16  # kept of the final x
_NEARBY = 0.05  # of the size of x
_SECONDS = 0.5  # after which a slow f is evaluated no more; well within the grace of a trial's time limit
# Another processor or NumPy may round differently, and iterations magnify that.
_VALUE_TOLERANCE, _COURSE_TOLERANCE, _COURSE_POINTS = 1e-9, 1e-6, 10
_LIBRARIES = ("python", "numpy", "scipy", "numba", "llvmlite")


def take(problem: "Problem", x: np.ndarray, stored_end: Sequence[float] = ()) -> str:
    """As JSON, after a solve that ended at `x`. A check of a stored row gives that row's `end`."""
    end = list(stored_end) or [float(f"{v.mean():.6g}") for v in np.array_split(x, min(len(x), _END_VALUES))]
    values: dict[str, list[float]] = {}
    deadline = time.monotonic() + _SECONDS
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for name, compute in _probes(problem, end):
            if name.startswith("f ") and time.monotonic() > deadline:
                continue
            values[name] = []  # which stands for an exception
            with suppress(Exception):
                values[name] = _summary(compute())
        for metric in problem.metrics.values():  # one that saves its x must see the real one last
            with suppress(Exception):
                metric(x.copy())
    return json.dumps({"end": end, "values": values})


def _probes(problem: "Problem", kept: list[float]) -> Iterator[tuple[str, Callable[[], Any]]]:
    from ..solver.engine.projections import distances
    from ..solver.solve import start

    x0, solution, f = problem.x0, problem.solution, problem.system.residuals
    pieces = np.array_split(x0, len(kept))
    end, noise = np.repeat(kept, [len(piece) for piece in pieces]), _noise(len(x0))
    size = np.abs(x0) + np.abs(end)
    size[size == 0] = size.mean() or 1.0
    near = x0 + _NEARBY * size * np.abs(noise)

    def set_distances() -> list[Any]:
        """A projection is defined everywhere, and shows a set best from outside."""
        run = start(problem)
        found = []
        for point in (end, *(end + reach * (1 + size) * noise for reach in (1, -1, 1000, -1000))):
            run.writable_x[:] = point
            found.append(distances(run))
        return found

    yield "x0", lambda: x0
    yield "the solution", lambda: [] if solution is None else solution
    yield "f near x0", partial(f, near)
    yield "f near the end", partial(f, end)
    yield "f at x0", partial(f, x0)
    if solution is not None:
        yield "f at the solution", partial(f, solution)
    yield "the constraints", lambda: np.concatenate(set_distances()) if problem.constraints else []
    for name, metric in problem.metrics.items():
        yield f'the metric "{name}"', partial(_at_each, metric, [near, end])


def _at_each(metric: Callable[..., Any], points: list[np.ndarray]) -> list[Any]:
    return [metric(point.copy()) for point in points]


def _noise(size: int) -> np.ndarray:
    """Seeded numbers of either sign, between ½ and 1 in size. NumPy promises the stream of these bits."""
    uniform = (np.random.PCG64(size).random_raw(size) >> 11) * 2.0**-53
    return np.where(uniform < 0.5, uniform - 1, uniform)


def _summary(given: Any) -> list[float]:
    """The sum of the sizes, a random projection, and the same of where the values are not finite."""
    values = np.asarray(given, float).ravel()
    finite, weights = np.isfinite(values), _noise(len(values))
    values = np.where(finite, values, 0.0)
    sums = np.abs(values).sum(), (weights * values).sum(), *[weights[~finite].sum()] * (not finite.all())
    return np.nan_to_num(sums).tolist()


def end_of(row: Mapping[str, Any]) -> tuple[float, ...]:
    return tuple(json.loads(row["witness"])["end"]) if row["witness"] else ()


def differences(first: Mapping[str, Any], second: Mapping[str, Any], whole: bool) -> list[str]:
    """What differs between two records of one trial. Unless both are `whole`, one has stopped sooner."""
    if (first["m"], first["n"]) != (second["m"], second["n"]):
        return ["the size"]
    exact = _platform(first) == _platform(second)
    found = []
    if first["witness"] and second["witness"]:
        ours, theirs = (json.loads(record["witness"])["values"] for record in (first, second))
        # f may be round-off alone at the solution, so the largest f sets the scale.
        f_scale = max((ours[name][0] for name in ours if name.startswith("f ") and ours[name]), default=0.0)
        for name in ours | theirs:
            if name in ours and name in theirs:
                scale = f_scale if name.startswith("f ") else None
                found += [name] * _differ(ours[name], theirs[name], 0 if exact else _VALUE_TOLERANCE, scale)
            elif not name.startswith("f "):
                found.append(name)
    whole &= Status.TIME_LIMIT not in (first["status"], second["status"])
    curves = [_curves(record, whole) for record in (first, second)]
    shared = sorted(curves[0][COURSE].keys() & curves[1][COURSE].keys())[: None if exact else _COURSE_POINTS]
    for name in curves[0]:
        if name in curves[1] and COURSE not in found:  # or else the metrics have followed
            ours, theirs = ([curve[name][iteration] for iteration in shared] for curve in curves)
            found += [name] * _differ(ours, theirs, 0 if exact else _COURSE_TOLERANCE)
    if whole and exact and any(first[name] != second[name] for name in ("status", "iterations", "x_digest")):
        found.append(COURSE)
    return list(dict.fromkeys(found))


def _curves(record: Mapping[str, Any], whole: bool) -> dict[str, dict[int, float]]:
    """By iteration. Without the end of a solve that is cut short, which may go back to its best point."""
    iterations = record["history_iterations"]
    iterations = iterations if whole else iterations[:-1] or iterations
    metrics = {
        f'the metric "{name}"': values for name, values in dict(record["history_metrics"] or {}).items()
    }
    curves = {COURSE: record["history_error"], **metrics}
    return {name: dict(zip(iterations, values, strict=False)) for name, values in curves.items()}


def _differ(first: list[float], second: list[float], tolerance: float, scale: float | None = None) -> bool:
    if scale is None:
        scale = max((abs(value) for value in first if np.isfinite(value)), default=0.0)
    return len(first) != len(second) or not np.allclose(first, second, 0, tolerance * scale, equal_nan=True)


def _platform(record: Mapping[str, Any]) -> list[Any]:
    versions = json.loads(record["versions"])
    return [record["processor"], *map(versions.get, _LIBRARIES)]
