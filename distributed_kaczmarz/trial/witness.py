"""A witness: a few numbers that depend on all that a problem computes, and how two runs of a trial differ.

It is taken after the solve, so that it cannot disturb one, and only near points that the solve has been to,
since f may not be safe elsewhere. One of them is a coarse copy of the final x, which the witness keeps.
"""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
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
_SECONDS = 0.3  # for f, the metrics and the sets each: well within the grace of a trial's time limit
# Another processor or NumPy may round differently, and iterations magnify that.
_VALUE_TOLERANCE, _COURSE_TOLERANCE, _COURSE_POINTS = 1e-9, 1e-6, 10
_LIBRARIES = ("python", "numpy", "scipy", "numba", "llvmlite")


def take(problem: "Problem", x: np.ndarray, stored_end: Sequence[float] = ()) -> str:
    """As JSON, after a solve that ended at `x`. A check of a stored row gives that row's `end`."""
    end = list(stored_end) or [float(f"{v.mean():.6g}") for v in np.array_split(x, min(len(x), _END_VALUES))]
    values: dict[str, list[float] | None] = {"x0": _summary(problem.x0)}
    values["the solution"] = [] if problem.solution is None else _summary(problem.solution)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for probes in _probes(problem, end):
            deadline = time.monotonic() + _SECONDS
            for name, function, point in probes:
                values[name] = None  # not taken
                if time.monotonic() < deadline:
                    values[name] = []  # which stands for an exception
                    with suppress(Exception):
                        values[name] = _summary(function(point.copy()))
        for metric in problem.metrics.values():  # one that saves its x must see the real one last
            with suppress(Exception):
                metric(x.copy())
    return json.dumps({"end": end, "values": values})


def _probes(
    problem: "Problem", kept: list[float]
) -> Iterator[list[tuple[str, Callable[..., Any], np.ndarray]]]:
    """Functions to evaluate, and where. A name says what it is, and at which point."""
    from ..solver.engine.projections import distances
    from ..solver.solve import start

    x0, noise = problem.x0, _noise(len(problem.x0))
    end = np.repeat(kept, [len(piece) for piece in np.array_split(x0, len(kept))])
    size = np.abs(x0) + np.abs(end)
    size[size == 0] = size.mean() or 1.0
    points = {"near x0": x0 + _NEARBY * size * np.abs(noise), "end": end}
    known = {"x0": x0} | ({} if problem.solution is None else {"solution": problem.solution})
    yield [(f"f at {name}", problem.system.residuals, point) for name, point in (points | known).items()]
    yield [
        (f'the metric "{key}" at {name}', metric, points[name])
        for name in points
        for key, metric in problem.metrics.items()
    ]

    def set_distances(point: np.ndarray) -> np.ndarray:
        run = start(problem)
        run.writable_x[:] = point
        return distances(run)

    # A projection is defined everywhere, and shows a set best from outside.
    reaches = (1000, -1000, 1, -1, 0) if problem.constraints else ()
    yield [
        (f"the constraints at {reach}", set_distances, end + reach * (1 + size) * noise) for reach in reaches
    ]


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
        f_scale = max((values[0] for name, values in ours.items() if name[0] == "f" and values), default=0.0)
        for name in ours | theirs:
            pair, scale = (ours.get(name, []), theirs.get(name, [])), f_scale if name[0] == "f" else None
            if None not in pair and _differ(*pair, 0 if exact else _VALUE_TOLERANCE, scale):
                found.append(name.rpartition(" at ")[0] or name)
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
