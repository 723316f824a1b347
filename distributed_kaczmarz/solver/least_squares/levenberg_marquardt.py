"""Damped steps on all rows at once (Levenberg, 1944; Marquardt, 1963).

With r the rows' excess, J its Jacobian, W the rows' weights and S the unknowns' scales, a step d minimises

    ‖W (r + J d)‖² + λ ‖S⁻¹ d‖².

W may scale each row to unit length, as Kaczmarz's step does, and S each column, as Moré (1978) does.
λ follows the ratio of the gain to what the model promised (Nielsen, 1999). How exactly an iteration solves
for d follows how exact the model was in the last step (Eisenstat and Walker, 1996).
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.choice import CALL, LinearSolver
from ..linalg.compressed import inner, length_of, times
from ..linalg.vectors import Array
from .active_set import model_step
from .model import Model, place, reciprocal

FIRST_DAMPING = 1e-3
_NOISE = 1e-13  # a share of the square that rounding can hide
_SUFFICIENT = 1e-4  # the least ratio of a step that is taken


class Scaling(NamedTuple):
    rows: bool
    columns: bool


ROWS, COLUMNS, BOTH = Scaling(True, False), Scaling(False, True), Scaling(True, True)


class Step(NamedTuple):
    """A point that was tried. Its rows' excess is weighted, and divided by the norm before the step."""

    x: Array
    values: Array
    excess: Array
    error: Array  # by how much the linear model missed that
    promised: float  # the share of the square that the model removes
    gain: float  # and that the step does
    size: float  # ‖W J d‖

    @property
    def is_faint(self) -> bool:
        return abs(self.promised) < _NOISE and self.gain > -10 * _NOISE

    @property
    def ratio(self) -> float:
        return 1.0 if self.is_faint else self.gain / self.promised if self.promised > 0 else -1.0


class Descent:
    """Moves `model.x` for as long as a step can be found.

    margin: the share of the way to a bound that a step leaves.
    sizes: the least that the columns are taken to have.
    """

    def __init__(
        self, model: Model, solver: LinearSolver, scaling: Scaling, *,
        margin: float, damping: float = 0.0, sizes: Array | float = 0.0,
    ) -> None:  # fmt: skip
        self._model, self._solver, self._scaling = model, solver, scaling
        self._margin, self.damping = margin, damping
        self._sizes, self._scales = sizes, np.ones(len(model.x))
        self._accuracy = 0.0 if model.is_linear and not (model.boxed or model.has_inequalities) else 0.1
        self.norm = math.inf  # ‖W r‖

    def steps(self) -> Iterator[Step | None]:
        """Yields each step, and None for a pause."""
        model, last_size, factor = self._model, math.inf, 1.0
        while self._linearise():
            growth = 2.0
            while True:
                y, unhindered = yield from model_step(
                    model,
                    self._solver,
                    self._weights,
                    self._scales,
                    self.damping,
                    self._accuracy,
                    self._margin,
                )
                if not (d := y - model.x).any():
                    return
                step, whole = yield from self._along(y, d)
                # Below the noise, steps go on only for as long as they shrink.
                if step.ratio > _SUFFICIENT and not (step.is_faint and step.size > 0.9 * last_size):
                    break
                place(model.run, model.x)
                if step.is_faint or self.damping > 1e30:
                    return
                self.damping, growth, factor = self.damping * growth or FIRST_DAMPING, 2 * growth, 1.0
                yield None
            last_size, centred = step.size if step.is_faint else math.inf, 2 * step.ratio - 1
            # While the model is good, the damping falls faster and faster.
            factor = max(0.3 * min(factor, 1.0), 1 - centred * centred * centred, 1e-3) if whole else 2.0
            self.damping = self.damping * factor if self.damping > 1e-24 else 0.0
            bending = length_of(step.error) / (step.size * step.size or 1.0)
            self._accuracy = min(bending, 0.1) if unhindered else 0.1
            model.x, model.values, self.norm = step.x, step.values, self.norm * length_of(step.excess)
            yield step

    def _linearise(self) -> bool:
        """Take the Jacobian, the weights and the scales. False if there is nothing to gain."""
        model = self._model
        model.linearise()
        norms, self._weights = model.jacobian.norms, model.units
        if self._scaling.rows:
            self._weights = reciprocal(norms)
            self._weights[model.own - len(model.curved) :] = 1.0
        if self._scaling.columns:  # by the most that each has been, or one that fades would run away
            self._sizes = np.maximum(self._sizes, model.column_sizes(self._weights))
            self._scales = reciprocal(self._sizes)
        r = self._weights * model.excess(model.values)
        self.norm = length_of(r)
        self._r = r / self.norm
        # Iterations need not solve much more exactly than the stop rule asks.
        run, asked = model.run, 1e-14
        if run.tol > 0 or run.norm_limit > 0:
            asked = (
                0.3 * min(limit for limit in (run.tol, run.norm_limit) if limit > 0) / (model.misfit() or 1.0)
            )
        elif run.rse > 0:
            asked = 0.1 * math.sqrt(run.rse)
        self._accuracy = min(max(self._accuracy, asked, 1e-14), 0.3)
        return bool(0.0 < self.norm < math.inf)

    def _along(self, y: Array, d: Array) -> Generator[None, None, tuple[Step, bool]]:
        """The point to judge on the way to y, and whether it is the whole step."""
        model, solver, J, t = self._model, self._solver, self._model.jacobian.rows(), 1.0
        step = self._try(y, change := times(J, d))
        if solver.factoring and -math.inf < step.ratio < 0.75:
            # The model's error, solved for as the excess was, bends the step along a curved valley
            # (a second-order correction; Transtrum and Sethna, 2012, call it geodesic acceleration).
            bend = yield from solver.solve(
                J, self._weights, self._scales, self.norm * step.error, self.damping, 0.1
            )
            sizes = reciprocal(self._scales)
            if length_of(bend * sizes) < 0.5 * length_of(d * sizes):
                step = max(step, self._try(model.clipped(y - bend), change), key=lambda tried: tried.gain)
                place(model.run, step.x)
        while not step.ratio > _SUFFICIENT and t > (0.3 if solver.factoring else 1e-4):
            t /= 2
            step = self._try(model.clipped(model.x + t * d), t * change)
        return step, t == 1.0

    def _try(self, x: Array, change: Array) -> Step:
        model, r, weights = self._model, self._r, self._weights / self.norm
        self._solver.work += 3 * CALL + 20 * len(r) + 2 * model.jacobian.size
        values = model.values_at(x)
        hoped, excess = weights * model.excess(model.values + change), weights * model.excess(values)
        gain = inner(r - excess, r + excess)
        return Step(
            x=x,
            values=values,
            excess=excess,
            error=excess - hoped,
            promised=inner(r - hoped, r + hoped),
            gain=-math.inf if math.isnan(gain) else gain,
            size=length_of(weights * change),
        )
