"""The test of a minimum: no unknown can lower the sum of squares by more than a negligible share.

Along one unknown the sum is about a parabola, which falls by slope² / (4 · curvature), or until a bound.
The Jacobian gives the slope, and the part of the curvature that is a column's square. That nearly always
settles it. Where it does not, the noise of f is measured, as no smaller fall can be seen. For an unknown that
is still in doubt, or that f hardly depends on, the curvature is taken from f itself.
"""

import math
from typing import NamedTuple

import numpy as np

from ..driver.best import place
from ..least_squares.model import reciprocal
from ..least_squares.noise import measure_noise
from ..linalg.compressed import length_of
from ..linalg.vectors import ROUND_OFF, Array
from .objective import Objective

NEGLIGIBLE = 1e-9  # a share of the sum. It is a cosine of 3e-5 between the residuals and a column
_SAFETY = 10  # by which an error may exceed its estimate
_IDLE = 1e-8  # of the misfit: an unknown is idle if its own size changes the residuals by less
_CLEAR, _TOO_MUCH = 1e2, 1e5  # changes that show a parabola, in multiples of the least that counts
_FIRST_PROBE, _LONGEST_PROBE = 1e-4, 0.2  # as shares of an unknown
_ABOVE_KINK = 8  # as a step grows fourfold, |t| grows by 4, and t² by 16
_LEAPS = 0.5, 2.0, 0.1, 10.0, 1e-2, 1e2, 1e-3, 1e3, 1e-4, 1e-6, 1e-9, -1.0  # factors, to leave a plateau
_MOST_IDLE = 20  # unknowns that are probed, as a large system may have thousands that f never reads


class Verdict(NamedTuple):
    stationary: bool
    idle: Array  # the unknowns that f does not depend on here
    sizes: Array  # of columns that would have the curvature that was measured, if the real ones show far less
    lower: Array | None = None  # a better point that turned up


class End(NamedTuple):
    """Where descents came to rest, and what the test found there."""

    x: Array
    sizes: Array  # of the unknowns. That of one which is all but 0 comes from the start
    misfit: float
    stationary: bool
    at_root: bool
    idle: Array
    curved: Array  # the unknowns that only the curvature of f holds, as p in a term p² at 0
    on_bound: Array
    loose: Array  # those that can change while the sum hardly does, the idle ones among them

    @property
    def is_clear(self) -> bool:
        """Whether there is no reason to look further."""
        return self.at_root or (self.stationary and not self.loose.any())


class Stationarity:
    """Of the model's x, where the model must have been linearised. `start` suggests the unknowns' sizes."""

    def __init__(self, model: Objective, start: Array) -> None:
        self._model, self._misfit, x = model, model.misfit(), model.x
        self._weights, self._start = model.weights(), start
        self.sizes = np.maximum(np.abs(x), np.where(start, np.minimum(np.abs(start), 1.0), 1.0))
        self._columns, gradient = model.column_sizes(self._weights), model.gradient() / self._misfit
        self._slopes = 2 * np.abs(gradient) / self._misfit  # like all that follows, in shares of the sum
        falls = np.square(gradient * reciprocal(self._columns))
        room = np.where(gradient > 0, x - model.floor, model.ceiling - x)
        self._falls = np.fmin(falls, self._slopes * room)
        self._rounding = ROUND_OFF * model.terms()
        self.least = self._least_fall(self._rounding)
        self.on_bound = (x <= model.floor) | (x >= model.ceiling) | (self._falls < falls)

    def by_jacobian(self) -> bool:
        """Whether the Jacobian alone shows that x is stationary."""
        return not (self._misfit and (self._falls > self.least).any())

    def is_root(self) -> bool:
        """Whether no row is off by more than its rounding."""
        return bool((np.abs(self._model.residuals(self._model.values)) <= self._rounding).all())

    def is_near_root(self) -> bool:
        """The same for all rows together, as one whose terms near 0 may go on falling for ever."""
        return self._misfit <= self.rounding_at(self._model.x)

    def rounding_at(self, x: Array) -> float:
        """A misfit that rounding may cause at a point nearby."""
        return _SAFETY * ROUND_OFF * float(length_of(self._columns * x))

    def idle(self) -> Array:
        """The unknowns that the Jacobian says f hardly depends on."""
        model = self._model
        sizes = np.where(model.x, self.sizes, 1.0)
        idle = self._columns * sizes <= _IDLE * self._misfit
        if (faint := self._columns * sizes <= length_of(self._weights * self._rounding)).any():
            idle |= faint & (model.column_sizes(reciprocal(self._rounding)) * sizes <= 1.0)
        return np.asarray(idle & (model.floor < model.ceiling))

    def verdict(self) -> Verdict:
        model, idle, sizes = self._model, self.idle(), np.zeros(len(self.sizes))
        if (at_root := self.is_near_root()) or not np.isfinite(model.jacobian.norms).all():
            return Verdict(at_root, idle, sizes)
        if model.is_quadratic:
            return Verdict(self.by_jacobian(), idle, sizes)
        noise = self._rounding
        for reach in np.abs(model.x), self.sizes:
            if not self.by_jacobian():
                noise = np.maximum(noise, (measure_noise(model, reach)))
                self.least = self._least_fall(noise)
        stationary, doubted = True, np.flatnonzero((self._falls > self.least) & ~idle)
        for j in *doubted, *np.flatnonzero(idle)[:_MOST_IDLE]:
            changes, curvature = self._probe(j)
            if changes[best := min(changes, key=changes.__getitem__)] < -self.least:
                return Verdict(False, idle, sizes, self._moved(j, best))
            if size := self._misfit * math.sqrt(curvature):
                idle[j], sizes[j] = False, size * (size > _SAFETY * self._columns[j])
            if self._slopes[j] ** 2 > 4 * curvature * self.least and not idle[j]:
                stationary &= bool(self._falls[j] <= self.least)
                if not stationary:
                    break
        return Verdict(stationary, idle, sizes)

    def _least_fall(self, errors: Array) -> float:
        """The least that counts, if the rows are uncertain by so much."""
        errors = _SAFETY * self._weights * errors / self._misfit
        r = self._weights * self._model.residuals(self._model.values) / self._misfit
        return float(NEGLIGIBLE + length_of(errors * r) + np.square(length_of(errors)))

    def _probe(self, j: int) -> tuple[dict[float, float], float]:
        """The change of the sum at some values of unknown j, and its curvature, or 0 if it shows none."""
        x, size = float(self._model.x[j]), float(self.sizes[j])
        t, longest = _FIRST_PROBE * size, _LONGEST_PROBE * max(size, abs(self._start[j]))
        while max((pair := (self._changes(j, x - t, x + t))).values()) > _TOO_MUCH * self.least:
            if min(pair.values()) < -self.least or (t := t / 10) < ROUND_OFF * max(abs(x), ROUND_OFF * size):
                return pair, 0.0
        while max(map(abs, pair.values())) < _CLEAR * self.least:
            if (t := 10 * t) > longest:
                return (self._changes(j, *(math.copysign(size, x) * k for k in _LEAPS))), 0.0
            pair = self._changes(j, x - t, x + t)
        nearer = self._changes(j, x - t / 4, x + t / 4)
        if not _ABOVE_KINK * sum(nearer.values()) < sum(pair.values()) < math.inf:
            return pair | nearer, 0.0
        return pair | nearer, max(sum(pair.values()), 0.0) / sum((value - x) ** 2 for value in pair)

    def _changes(self, j: int, *places: float) -> dict[float, float]:
        changes = {}
        for value in map(float, np.clip(places, self._model.floor[j], self._model.ceiling[j])):
            changes[value] = self.change_at(self._moved(j, value))
        return changes

    def change_at(self, x: Array) -> float:
        """Of the sum, as a share of it."""
        ratio = self._model.misfit_at(x) / self._misfit
        place(self._model.run, self._model.x)
        self._model.check_time()
        return ratio * ratio - 1 if ratio < math.inf else math.inf

    def _moved(self, j: int, value: float) -> Array:
        x = self._model.x.copy()
        x[j] = value
        return x
