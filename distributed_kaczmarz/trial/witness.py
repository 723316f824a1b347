"""A witness: a few numbers that depend on all that a problem computes, and how two witnesses differ.

Digests of the user's code and files cannot show every change, such as one in a database. So a trial also
evaluates its problem at a few points, and stores a summary of each value. A later run builds the instance
again, evaluates it at the same points, and compares (see `runner/reruns/code_checks.py`).

The witness is taken after the solve, so that it cannot disturb one. f is evaluated only near points that the
solve has been to, since it may not be safe elsewhere. One of those is the end point, a coarse copy of the
final x. The witness keeps it, and so can be taken again without solving.

The stored form is JSON, such as {"end": [1.0, 2.5], "values": {"x0": [...], "f at near x0": [...]}}. Stored
witnesses are compared with new ones, so neither those names nor the arithmetic here may change.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .compare import differ_beyond_tolerance, same_platform

if TYPE_CHECKING:
    from ..solver import Problem, System

Function = Callable[[np.ndarray], ArrayLike]

_MAX_END_VALUES = 16  # the numbers that are kept of the final x
_NEARBY_FRACTION = 0.05  # of the size of x: how far the point near x₀ lies from it
_MAX_GRADIENT_ROWS = 64  # all of them could cost more than the solve
_MAX_GRADIENT_ENTRIES = 2**20  # held in memory at a time
_ROUNDING_TOLERANCE = 1e-9  # relative: by this much another processor or NumPy may differ

# A projection is defined everywhere, and shows a set best from outside. So the constraints are probed at
# these multiples of a random step from the end point.
_CONSTRAINT_STEPS = (1000, -1000, 1, -1, 0)

_RESIDUALS = "f"  # a `Probe.quantity`
_NEAR_START = "near x0"  # a `Probe.point`


class Probe(NamedTuple):
    """Which quantity was evaluated, and where."""

    quantity: str  # such as "f" or "the gradient". Messages to the user show it
    point: str | None = None  # None for the problem's own vectors, x₀ and the solution, which are just read

    def to_key(self) -> str:
        """Return the name under which the probe is stored."""
        if self.point is None:
            return self.quantity
        return f"{self.quantity} at {self.point}"

    @classmethod
    def from_key(cls, key: str) -> "Probe":
        """Invert `to_key`. The name of a metric may contain " at ", but that of a point never does."""
        quantity, separator, point = key.rpartition(" at ")
        return cls(quantity, point) if separator else cls(key)


class Witness(NamedTuple):
    """What a problem computed at a few points."""

    end: tuple[float, ...]  # from `coarse_end`
    summaries: dict[Probe, list[float]]  # from `_summarise`. One is empty if its probe raised

    def to_json(self) -> str:
        values = {probe.to_key(): summary for probe, summary in self.summaries.items()}
        return json.dumps({"end": self.end, "values": values})

    @classmethod
    def from_json(cls, text: str) -> "Witness":
        stored = json.loads(text)
        summaries = {Probe.from_key(key): summary for key, summary in stored["values"].items()}
        return cls(tuple(stored["end"]), summaries)


def coarse_end(x: np.ndarray) -> list[float]:
    """Reduce the final x to the means of at most 16 consecutive pieces, each to six digits."""
    pieces = np.array_split(x, min(len(x), _MAX_END_VALUES))
    return [float(f"{piece.mean():.6g}") for piece in pieces]


def stored_end(row: Mapping[str, Any]) -> tuple[float, ...]:
    """Return the end point of a row's witness, without the cost of reading its probes."""
    return tuple(json.loads(row["witness"])["end"])


def differences(first_row: Mapping[str, Any], second_row: Mapping[str, Any]) -> list[str]:
    """Name the quantities that differ between the witnesses of two rows, which have the same end point.

    They must be equal to the last bit, unless the rows come from platforms that may round differently.
    """
    if (first_row["m"], first_row["n"]) != (second_row["m"], second_row["n"]):
        return ["the size"]
    first = Witness.from_json(first_row["witness"]).summaries
    second = Witness.from_json(second_row["witness"]).summaries
    tolerance = 0.0 if same_platform(first_row, second_row) else _ROUNDING_TOLERANCE
    # At the solution f may be round-off alone, so the largest f at any point sets the scale for them all.
    residual_norms = [values[0] for probe, values in first.items() if probe.quantity == _RESIDUALS and values]
    residual_scale = max(residual_norms, default=0.0)

    changed = []
    for probe in first | second:
        if probe.point is not None and first.get(probe) == []:
            # It may have raised in the trial alone, where the instance's arrays were shared and read-only.
            continue
        scale = residual_scale if probe.quantity == _RESIDUALS else None
        if differ_beyond_tolerance(first.get(probe, []), second.get(probe, []), tolerance, scale):
            changed.append(probe.quantity)
    return list(dict.fromkeys(changed))


class _Evaluation(NamedTuple):
    """How to compute the value of a probe: as `function(x)`."""

    probe: Probe
    function: Function
    x: np.ndarray


class WitnessTaker:
    """Evaluates a problem at every probe when it is constructed, and holds the result as `witness`.

    `before_probe` is called ahead of each evaluation. The problem's metrics run inside `undoing_writes`,
    because one may save its argument to a file.
    """

    def __init__(
        self,
        problem: "Problem",
        end: Sequence[float],
        before_probe: Callable[[], object],
        undoing_writes: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._problem = problem
        self._before_probe = before_probe
        self._undoing_writes = undoing_writes
        self._evaluations = list(self._plan_evaluations(end))
        summaries = {
            Probe("x0"): _summarise(problem.x0),
            Probe("the solution"): [] if problem.solution is None else _summarise(problem.solution),
        }
        summaries |= self._evaluate(self._evaluations)
        self.witness = Witness(tuple(end), summaries)

    def is_repeatable(self) -> bool:
        """Evaluate the probes near x₀ again, and return True if they give the same.

        They do not if the problem remembers its calls, as with noise or a warm start.
        """
        again = self._evaluate(each for each in self._evaluations if each.probe.point == _NEAR_START)
        return all(summary == self.witness.summaries[probe] for probe, summary in again.items())

    def _evaluate(self, evaluations: Iterable[_Evaluation]) -> dict[Probe, list[float]]:
        summaries = {}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for probe, function, x in evaluations:
                self._before_probe()
                try:
                    summaries[probe] = _summarise(function(x.copy()))
                except Exception:
                    summaries[probe] = []
        return summaries

    def _plan_evaluations(self, coarse: Sequence[float]) -> Iterator[_Evaluation]:
        """Yield the evaluations. Their order is fixed, as it matters to a problem that remembers calls."""
        problem = self._problem
        system = problem.system
        x0 = problem.x0
        noise = _fixed_noise(len(x0))
        piece_lengths = [len(piece) for piece in np.array_split(x0, len(coarse))]
        end = np.repeat(coarse, piece_lengths)
        size = np.abs(x0) + np.abs(end)  # the scale of each unknown
        size[size == 0] = size.mean() or 1.0
        points = {_NEAR_START: x0 + _NEARBY_FRACTION * size * np.abs(noise), "end": end}

        for point, x in (points | {"x0": x0, "solution": problem.solution}).items():
            if x is not None:
                yield _Evaluation(Probe(_RESIDUALS, point), system.residuals, x)
        for point, x in points.items():
            if system._has_gradient and system._linear_part is None:
                yield _Evaluation(Probe("the gradient", point), partial(_sum_gradients, system), x)
            for name, metric in problem.metrics.items():
                yield _Evaluation(Probe(f'the metric "{name}"', point), partial(self._call_metric, metric), x)
        if problem.constraints:
            for step in _CONSTRAINT_STEPS:
                x = end + step * (1 + size) * noise
                yield _Evaluation(
                    Probe("the constraints", str(step)), partial(_distances_to_sets, problem), x
                )

    def _call_metric(self, metric: Function, x: np.ndarray) -> ArrayLike:
        with self._undoing_writes():
            return metric(x)


def _sum_gradients(system: "System", x: np.ndarray) -> np.ndarray:
    """Return a randomly weighted sum of the gradients of some evenly spaced rows."""
    from ..solver.systems.evaluation import jacobian_rows_of

    run = system._run_at(x)
    row_count = min(system.m, _MAX_GRADIENT_ROWS)
    rows = np.arange(row_count) * (system.m - 1) // max(row_count - 1, 1)
    weights = _fixed_noise(row_count)
    rows_per_block = max(1, _MAX_GRADIENT_ENTRIES // system.n)
    total = np.zeros(system.n)
    for first in range(0, row_count, rows_per_block):
        block = slice(first, first + rows_per_block)
        indptr, indices, entries = jacobian_rows_of(run, rows[block])
        entry_weights = weights[block].repeat(np.diff(indptr))
        total += np.bincount(indices, entry_weights * entries, system.n)
    return total


def _distances_to_sets(problem: "Problem", x: np.ndarray) -> np.ndarray:
    from ..solver.engine.projections import distances
    from ..solver.solve import start_run

    run = start_run(problem)
    run.writable_x[:] = x
    return distances(run)


@lru_cache(maxsize=4)
def _fixed_noise(size: int) -> np.ndarray:
    """Return seeded random numbers of either sign, whose magnitudes lie between ½ and 1.

    They are made from the generator's raw bits, since NumPy promises never to change that stream.
    """
    top_53_bits = np.random.PCG64(size).random_raw(size) >> 11
    uniform = top_53_bits * 2.0**-53
    return np.where(uniform < 0.5, uniform - 1, uniform)


def _summarise(array: ArrayLike) -> list[float]:
    """Return the 1-norm of the finite values, and their product with a fixed random vector.

    If some values are not finite, a third number is added, which depends on where those are.
    """
    values = np.asarray(array, float).ravel()
    is_finite = np.isfinite(values)
    weights = _fixed_noise(len(values))
    values = np.where(is_finite, values, 0.0)
    sums = [np.abs(values).sum(), (weights * values).sum()]
    if not is_finite.all():
        sums.append(weights[~is_finite].sum())
    return np.nan_to_num(sums).tolist()
