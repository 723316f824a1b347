"""Test whether a point is stationary: whether no single unknown can lower the sum of squares noticeably.

Let F be the sum of squares. Along unknown j it is about a parabola,

    F(x + t eⱼ) / F(x) ≈ 1 + gⱼ t + cⱼ t²,

which can fall by gⱼ² / (4 cⱼ), or by less if a bound comes first. All changes of F in this module are such
fractions of F(x). A decrease *counts* if it is more than `NEGLIGIBLE_DECREASE` plus what the errors in f
could cause. The test has up to three stages:

1. The Jacobian gives gⱼ, and the Gauss-Newton part of cⱼ, which is the squared norm of column j. That nearly
   always settles it.
2. If a decrease still counts, the noise of f is measured, since no smaller decrease could be seen.
3. For an unknown that is still in doubt, or that f seems insensitive to, cⱼ is measured by evaluating f at
   probe points. That finds the curvature of a term such as p² at p = 0, where the column vanishes. A probe
   may also turn up a lower point.
"""

import math
from typing import NamedTuple

import numpy as np

from ..least_squares.noise import measure_noise
from ..least_squares.stacked_rows import reciprocal
from ..linalg.compressed import euclidean_norm
from ..linalg.vectors import ROUND_OFF, Array
from .objective import Objective

NEGLIGIBLE_DECREASE = 1e-9  # it corresponds to a cosine of 3e-5 between the residuals and a column

_SAFETY_FACTOR = 10  # by which an error may exceed its estimate
# f is insensitive to an unknown if changing that by its own size moves f by less than this fraction of ‖f‖.
_MAX_INSENSITIVE_CHANGE = 1e-8
_MAX_INSENSITIVE_PROBED = 20  # unknowns, as a large system may have thousands that f never reads

# Probes. Steps are relative to the unknown's size, and changes are multiples of the smallest that counts.
_FIRST_PROBE_STEP = 1e-4
_MAX_PROBE_STEP = 0.2
_MIN_PROBE_CHANGE = 1e2  # a change between these two shows a parabola clearly
_MAX_PROBE_CHANGE = 1e5
_MIN_PARABOLA_GROWTH = 8  # as a step grows fourfold, a kink |t| grows by 4, and t² by 16
_PLATEAU_FACTORS = 0.5, 2.0, 0.1, 10.0, 1e-2, 1e2, 1e-3, 1e3, 1e-4, 1e-6, 1e-9, -1.0  # to leave a plateau


class Verdict(NamedTuple):
    """The result of the test."""

    is_stationary: bool
    insensitive: Array  # a mask of the unknowns that f does not depend on here
    # For each unknown whose measured curvature is far more than its column shows, the norm of a column that
    # would give this curvature. It is 0 for the others.
    curvature_norms: Array
    lower_point: Array | None = None  # a better point, if a probe has found one


class _Probe(NamedTuple):
    """What moving one unknown has shown."""

    changes: dict[float, float]  # the change of F at each value of the unknown that was tried
    curvature: float = 0.0  # cⱼ, or 0 if F is no parabola there


class StationarityTest:
    """The test of the model's x. The model must be linearised there, and be there whenever this is used.

    `start` is the start of the fit, which suggests the sizes of the unknowns.

    Attributes
    ----------
    x : ndarray
        The point that is tested.
    sizes : ndarray
        The typical size of each unknown, which is never 0.
    on_bound : ndarray
        A mask of the unknowns that are on a bound, or so near that it limits their decrease.
    min_decrease : float
        The smallest decrease that counts. `verdict` raises it if f proves noisy.
    """

    def __init__(self, model: Objective, start: Array) -> None:
        x = model.x
        bounds = model.bounds
        self.x = x
        self._model = model
        self._start = start
        self._misfit = model.misfit()
        self._residuals = model.residuals()
        self._weights = model.loss_weights()
        min_sizes = np.where(start != 0.0, np.minimum(np.abs(start), 1.0), 1.0)
        self.sizes = np.maximum(np.abs(x), min_sizes)

        self._column_norms = model.jacobian.column_norms(self._weights)
        misfit_gradient = model.gradient() / self._misfit
        self._derivatives = 2 * np.abs(misfit_gradient) / self._misfit  # |gⱼ|
        unbounded_decreases = np.square(misfit_gradient * reciprocal(self._column_norms))
        distance_to_bound = np.where(misfit_gradient > 0, x - bounds.lower, bounds.upper - x)
        self._decreases = np.fmin(unbounded_decreases, self._derivatives * distance_to_bound)
        self.on_bound = (x <= bounds.lower) | (x >= bounds.upper) | (self._decreases < unbounded_decreases)

        self._rounding_errors = ROUND_OFF * model.jacobian.term_sizes(x)
        self.min_decrease = self._min_decrease_given(self._rounding_errors)

    def passes_by_jacobian(self) -> bool:
        """Return whether the Jacobian alone shows that x is stationary."""
        return not self._misfit or not (self._decreases > self.min_decrease).any()

    def is_root(self) -> bool:
        """Return whether no row is off by more than its own rounding error."""
        return bool((np.abs(self._residuals) <= self._rounding_errors).all())

    def is_near_root(self) -> bool:
        """Return whether the misfit is within the rounding error of all the rows together.

        This is weaker than `is_root`, which a row whose terms all tend to 0 may never meet.
        """
        return self._misfit <= self.rounding_misfit_at(self.x)

    def rounding_misfit_at(self, x: Array) -> float:
        """Return the misfit that rounding alone may cause at a point nearby."""
        return _SAFETY_FACTOR * ROUND_OFF * float(euclidean_norm(self._column_norms * x))

    def change_at(self, x: Array) -> float:
        """Evaluate f at another point, and return the relative change of F. It is ∞ if f is not finite."""
        ratio = self._model.misfit_at(x) / self._misfit
        self._model.restore_run()
        self._model.check_time()
        return ratio * ratio - 1 if ratio < math.inf else math.inf

    def verdict(self) -> Verdict:
        """Run as many stages of the test as it takes."""
        insensitive = self._find_insensitive()
        no_curvature = np.zeros(len(self.x))
        if self.is_near_root():
            return Verdict(True, insensitive, no_curvature)
        if not np.isfinite(self._model.jacobian.row_norms).all():
            return Verdict(False, insensitive, no_curvature)
        if self._model.is_quadratic:
            return Verdict(self.passes_by_jacobian(), insensitive, no_curvature)
        self._allow_for_noise()
        return self._verdict_by_probes(insensitive)

    def _find_insensitive(self) -> Array:
        """Return a mask of the unknowns that f hardly depends on, by the Jacobian, but for fixed ones."""
        model = self._model
        sizes = np.where(self.x != 0.0, self.sizes, 1.0)
        effects = self._column_norms * sizes
        insensitive = effects <= _MAX_INSENSITIVE_CHANGE * self._misfit
        below_rounding = effects <= euclidean_norm(self._weights * self._rounding_errors)
        if below_rounding.any():
            # Such an unknown may still show in a small row, so measure each row by its own rounding error.
            effects_by_row = model.jacobian.column_norms(reciprocal(self._rounding_errors)) * sizes
            insensitive |= below_rounding & (effects_by_row <= 1.0)
        return np.asarray(insensitive & (model.bounds.lower < model.bounds.upper))

    def _min_decrease_given(self, row_errors: Array) -> float:
        """Return the smallest decrease that counts, if the rows are uncertain by so much."""
        errors = _SAFETY_FACTOR * self._weights * row_errors / self._misfit
        r = self._weights * self._residuals / self._misfit
        return float(NEGLIGIBLE_DECREASE + euclidean_norm(errors * r) + np.square(euclidean_norm(errors)))

    def _allow_for_noise(self) -> None:
        """Raise `min_decrease` to what the noise of f hides, unless the test passes without that."""
        row_errors = self._rounding_errors
        for sizes in (np.abs(self.x), self.sizes):  # the second also moves the unknowns that are about 0
            if self.passes_by_jacobian():
                return
            row_errors = np.maximum(row_errors, measure_noise(self._model, sizes))
            self.min_decrease = self._min_decrease_given(row_errors)

    def _verdict_by_probes(self, insensitive: Array) -> Verdict:
        """Probe the doubtful unknowns, then the insensitive ones. Clear the latter if they show curvature."""
        curvature_norms = np.zeros(len(self.x))
        doubtful = np.flatnonzero((self._decreases > self.min_decrease) & ~insensitive)
        for j in [*doubtful, *np.flatnonzero(insensitive)[:_MAX_INSENSITIVE_PROBED]]:
            changes, curvature = self._probe(j)
            best_value = min(changes, key=lambda value: changes[value])
            if changes[best_value] < -self.min_decrease:
                return Verdict(False, insensitive, curvature_norms, self._with_unknown(j, best_value))

            norm = self._misfit * math.sqrt(curvature)
            if norm:
                insensitive[j] = False
                if norm > _SAFETY_FACTOR * self._column_norms[j]:
                    curvature_norms[j] = norm
            falls_by_probe = self._derivatives[j] ** 2 > 4 * curvature * self.min_decrease
            falls_by_jacobian = not self._decreases[j] <= self.min_decrease
            if falls_by_probe and falls_by_jacobian and not insensitive[j]:
                return Verdict(False, insensitive, curvature_norms)
        return Verdict(True, insensitive, curvature_norms)

    def _probe(self, j: int) -> _Probe:
        """Move unknown j both ways, by a step t that changes F clearly but not much, and fit a parabola."""
        x = float(self.x[j])
        size = float(self.sizes[j])
        min_step = ROUND_OFF * max(abs(x), ROUND_OFF * size)
        max_step = _MAX_PROBE_STEP * max(size, abs(self._start[j]))
        t = _FIRST_PROBE_STEP * size
        outer = self._changes_at(j, [x - t, x + t])

        while max(outer.values()) > _MAX_PROBE_CHANGE * self.min_decrease:
            t /= 10
            if min(outer.values()) < -self.min_decrease or t < min_step:
                return _Probe(outer)
            outer = self._changes_at(j, [x - t, x + t])

        while max(map(abs, outer.values())) < _MIN_PROBE_CHANGE * self.min_decrease:
            t *= 10
            if t > max_step:  # x is on a plateau, so look far away
                far_values = [math.copysign(size, x) * factor for factor in _PLATEAU_FACTORS]
                return _Probe(self._changes_at(j, far_values))
            outer = self._changes_at(j, [x - t, x + t])

        inner = self._changes_at(j, [x - t / 4, x + t / 4])
        rise = sum(outer.values())  # the linear term cancels
        if not _MIN_PARABOLA_GROWTH * sum(inner.values()) < rise < math.inf:
            return _Probe(outer | inner)
        squared_steps = sum((value - x) ** 2 for value in outer)
        return _Probe(outer | inner, curvature=max(rise, 0.0) / squared_steps)

    def _changes_at(self, j: int, values: list[float]) -> dict[float, float]:
        """Return the change of F at each of these values of unknown j, clipped to its bounds."""
        bounds = self._model.bounds
        clipped = np.clip(values, bounds.lower[j], bounds.upper[j]).tolist()
        return {value: self.change_at(self._with_unknown(j, value)) for value in clipped}

    def _with_unknown(self, j: int, value: float) -> Array:
        x = self.x.copy()
        x[j] = value
        return x
