"""A witness: a few numbers that depend on all that a problem computes, and how two of them differ.

A trial takes it after its solve, so that it cannot disturb one, and only near points that the solve has been
to, since f may not be safe elsewhere. One of them is a coarse copy of the final x, which the witness keeps.
So it can be taken again without solving.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ..solver import Problem, System

Values = dict[str, list[float]]  # for each probe, a summary of what it gave: none if it raised

_END_VALUES = 16  # kept of the final x
_NEARBY = 0.05  # of the size of x
_GRADIENT_ROWS = 64  # as all of them could cost more than the solve
_GRADIENT_ENTRIES = 2**20  # held at a time
_ROUNDING = 1e-9  # by which another processor or NumPy may differ
_LIBRARIES = ("python", "numpy", "scipy", "numba", "llvmlite")


class _Probe(NamedTuple):
    what: str
    where: str
    function: Callable[[np.ndarray], Any]
    point: np.ndarray


def end_of(x: np.ndarray) -> list[float]:
    return [float(f"{piece.mean():.6g}") for piece in np.array_split(x, min(len(x), _END_VALUES))]


class Witness:
    def __init__(
        self,
        problem: "Problem",
        end: Sequence[float],
        on_probe: Callable[[], object],
        undoing_writes: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """`on_probe` is called ahead of each evaluation. Metrics run `undoing_writes`, as one may save x."""
        self._problem = problem
        self._end = list(end)
        self._on_probe = on_probe
        self._undoing_writes = undoing_writes
        self._probes = list(self._all_probes())
        solution = [] if problem.solution is None else _summary(problem.solution)
        self._values = {"x0": _summary(problem.x0), "the solution": solution} | self._evaluate(self._probes)

    def text(self) -> str:
        return json.dumps({"end": self._end, "values": self._values})

    def is_repeatable(self) -> bool:
        """Not if the problem remembers its calls, as with noise or a warm start."""
        again = self._evaluate([probe for probe in self._probes if probe.where == "near x0"])
        return again.items() <= self._values.items()

    def _evaluate(self, probes: list[_Probe]) -> Values:
        values: Values = {}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for probe in probes:
                self._on_probe()
                name = f"{probe.what} at {probe.where}"
                values[name] = []
                with suppress(Exception):
                    values[name] = _summary(probe.function(probe.point.copy()))
        return values

    def _all_probes(self) -> Iterator[_Probe]:
        problem = self._problem
        x0 = problem.x0
        noise = _noise(len(x0))
        end = np.repeat(self._end, [len(piece) for piece in np.array_split(x0, len(self._end))])
        size = np.abs(x0) + np.abs(end)
        size[size == 0] = size.mean() or 1.0
        points = {"near x0": x0 + _NEARBY * size * np.abs(noise), "end": end}
        for where, point in (points | {"x0": x0, "solution": problem.solution}).items():
            if point is not None:
                yield _Probe("f", where, problem.system.residuals, point)
        for where, point in points.items():
            if problem.system._has_gradient and problem.system._matrix is None:
                yield _Probe("the gradient", where, partial(_summed_gradients, problem.system), point)
            for name, metric in problem.metrics.items():
                yield _Probe(f'the metric "{name}"', where, partial(self._measure, metric), point)
        if not problem.constraints:
            return
        # A projection is defined everywhere, and shows a set best from outside.
        for reach in 1000, -1000, 1, -1, 0:
            point = end + reach * (1 + size) * noise
            yield _Probe("the constraints", str(reach), partial(_distances, problem), point)

    def _measure(self, metric: Callable[[np.ndarray], Any], point: np.ndarray) -> Any:
        with self._undoing_writes():
            return metric(point)


def _summed_gradients(system: "System", point: np.ndarray) -> np.ndarray:
    """Sum the gradients of some rows from all over the system, each with a weight of its own."""
    from ..solver.systems.evaluation import gradients_of

    run = system._run_at(point)
    count = min(system.m, _GRADIENT_ROWS)
    rows = np.arange(count) * (system.m - 1) // max(count - 1, 1)
    weights = _noise(count)
    at_once = max(1, _GRADIENT_ENTRIES // system.n)
    total = np.zeros(system.n)
    for first in range(0, count, at_once):
        some = slice(first, first + at_once)
        entries, starts, columns = gradients_of(run, rows[some])
        total += np.bincount(columns, weights[some].repeat(np.diff(starts)) * entries, system.n)
    return total


def _distances(problem: "Problem", point: np.ndarray) -> np.ndarray:
    from ..solver.engine.projections import distances
    from ..solver.solve import start

    run = start(problem)
    run.writable_x[:] = point
    return distances(run)


@lru_cache(maxsize=4)
def _noise(size: int) -> np.ndarray:
    """Seeded numbers of either sign, between ½ and 1 in size. NumPy promises the stream of these bits."""
    uniform = (np.random.PCG64(size).random_raw(size) >> 11) * 2.0**-53
    return np.where(uniform < 0.5, uniform - 1, uniform)


def _summary(given: Any) -> list[float]:
    """The sum of the sizes, a random projection, and the same of where the values are not finite."""
    values = np.asarray(given, float).ravel()
    finite = np.isfinite(values)
    weights = _noise(len(values))
    values = np.where(finite, values, 0.0)
    sums = [np.abs(values).sum(), (weights * values).sum()]
    if not finite.all():
        sums.append(weights[~finite].sum())
    return np.nan_to_num(sums).tolist()


def stored_end(row: Mapping[str, Any]) -> tuple[float, ...]:
    return tuple(json.loads(row["witness"])["end"])


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Name what differs between the witnesses of two records, which were taken at the same points."""
    if (first["m"], first["n"]) != (second["m"], second["n"]):
        return ["the size"]
    ours: Values = json.loads(first["witness"])["values"]
    theirs: Values = json.loads(second["witness"])["values"]
    tolerance = 0.0 if same_platform(first, second) else _ROUNDING
    # f may be round-off alone at the solution, so the largest f sets the scale.
    of_f = [name for name in ours if name.startswith("f at ")]
    f_scale = max((ours[name][0] for name in of_f if ours[name]), default=0.0)
    found = [
        name.rpartition(" at ")[0] or name
        for name in ours | theirs
        # A probe may have raised in the trial alone, where the instance's arrays were shared and read-only.
        if (ours.get(name) != [] or " at " not in name)
        and differ(ours.get(name, []), theirs.get(name, []), tolerance, f_scale if name in of_f else None)
    ]
    return list(dict.fromkeys(found))


def differ(first: list[float], second: list[float], tolerance: float, scale: float | None = None) -> bool:
    """`tolerance` is relative to `scale`, which by default is the largest of `first`."""
    if scale is None:
        scale = max((abs(value) for value in first if np.isfinite(value)), default=0.0)
    return len(first) != len(second) or not np.allclose(first, second, 0, tolerance * scale, equal_nan=True)


def same_platform(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two records come from processors and libraries that round alike."""
    ours = json.loads(first["versions"])
    theirs = json.loads(second["versions"])
    same_libraries = all(ours.get(name) == theirs.get(name) for name in _LIBRARIES)
    same_blas = first["blas"] == second["blas"] or None in (first["blas"], second["blas"])
    return same_libraries and same_blas and first["processor"] == second["processor"]
