"""Descents to a minimum of the misfit itself, and the proof that it is one."""

from collections.abc import Generator

import numpy as np

from ...status import Status
from ..driver.best import BestPoint, place
from ..driver.phases import Events, Iteration
from ..driver.supervisor import Finished
from ..linalg.compressed import length_of, times
from ..linalg.interface import Pausing, Subproblem
from ..linalg.vectors import Array
from .damping import FIRST_DAMPING
from .levenberg_marquardt import COLUMNS, LevenbergMarquardt
from .matrix_free import ModelSolver
from .model import Model, reciprocal

_SETTLED = 1e-9  # a step that changes no unknown by a larger share is the last
_COSINE = 1e-5  # the most between the residuals and any column, at a minimum
_SADDLES = 4  # the most that are left, one after another
_CAUTIOUS = 100.0  # a damping with which the first steps go down the gradient
_ATTEMPTS = (FIRST_DAMPING, False), (FIRST_DAMPING, True), (_CAUTIOUS, True), (_CAUTIOUS, False)
_NO_GAIN, _NEW_LOW, _NEW_BASIN = 1e-10, 1e-9, 1e-6  # shares by which the misfit falls, well above round-off
_NUDGE, _GOLDEN = 1e-3, 0.6180339887  # the least share by which an unknown is nudged; no two shares are alike
_ROUNDING = 1e-12  # of the terms in a residual
_LEAST_DAMPING, _LOST = (
    1e-18,
    1e-3,
)  # the Jacobian is singular if so little damping loses this share of a step


class Fitting:
    """A step can throw an unknown that matters little to where it no longer matters at all.

    Then the fit begins again: with steps measured relative to the start, and with more damping.
    A start with a symmetry can end on a saddle, where the gradient vanishes too. So the end is nudged.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._solver = model, ModelSolver(model, root_expected=False)
        self.best = BestPoint(model.x)
        self._at_minimum = self.undetermined = False
        self.flat = False  # whether f was the same wherever it was tried

    def events(self) -> Events:
        model, start = self._model, self._model.x.copy()
        for damping, relative in _ATTEMPTS if model.nonlinear else [(0.0, False)]:
            model.go_to(start)
            model.linearise()
            for name, sizes in ("residual", model.values), ("gradient", model.jacobian.norms):
                if (bad := ~np.isfinite(sizes[model.equations])).any():
                    raise Finished(Status.DIVERGED, f"the {name} of row {bad.argmax()} is NaN or infinite")
            sizes = model.column_sizes(model.units)
            least = (sizes * np.abs(start)).max() * reciprocal(np.abs(start)) if relative else 0.0
            yield from self._settle(damping, least, sizes)
            if self._at_minimum and not self.undetermined:
                break
        if model.nonlinear and self._at_minimum:
            yield from self._leave_saddles(start, sizes)
        place(model.run, self.best.x)
        raise Finished(Status.CONVERGED if self._at_minimum and not self.flat else Status.STALLED, "")

    def _settle(self, damping: float, least: Array | float, first_sizes: Array) -> Events:
        """Descend all the way, and judge the end if it is a new low."""
        model = self._model
        yield from self._descend(damping, model.margin, least)
        # Fresh scales may show more to gain, and x may now go all the way to its bounds.
        while (yield from self._descend(0.0, margin=0.0)) > _NO_GAIN:
            pass
        if self.best.offer(model.x, model.misfit(), _NEW_LOW):
            self._at_minimum = self._is_stationary()
            self.undetermined = yield from self._is_singular(first_sizes)

    def _leave_saddles(self, start: Array, first_sizes: Array) -> Events:
        """Where steps are dear, only if an unknown has never moved, and no bound holds it."""
        model = self._model
        shares = _NUDGE * (1 + np.arange(len(start)) * _GOLDEN % 1)
        for _ in range(_SADDLES):
            before = self.best.misfit
            model.go_to(self.best.x)
            model.linearise()
            values, x, idle = model.values, model.x, (model.x == start) & ~model.active_bounds()
            if self.best.misfit <= self._rounding():
                return
            if not (self._solver.factoring or idle.any()):
                return
            self.flat = not model.jacobian.norms.any() and bool((model.floor < model.ceiling).any())
            for sign in (1, -1) if self.undetermined or self.flat else (1,):
                nudge = sign * shares * np.where(x == 0.0, 1.0, np.abs(x))
                model.go_to(np.where(model.clipped(x + nudge) == x, x - nudge, x + nudge))
                self.flat &= bool((model.values == values).all())
                if np.isfinite(model.values).all():
                    yield from self._settle(FIRST_DAMPING, 0.0, first_sizes)
            if not self._at_minimum or self.best.misfit > (1 - _NEW_BASIN) * before:
                return

    def _descend(
        self, damping: float, margin: float, sizes: Array | float = 0.0
    ) -> Generator[Iteration | None, None, float]:
        """Gives the share of the square that it removed, or more."""
        model, x, gain = self._model, self._model.x, 0.0
        descent = LevenbergMarquardt(
            model, self._solver, COLUMNS, margin=margin, damping=damping, sizes=sizes
        )
        for step in descent.steps():
            yield step and descent.iteration("descent")
            if step is not None:
                gain += step.actual
                if (np.abs(step.x - x) <= _SETTLED * np.abs(x)).all():
                    break
                x = step.x
        return gain

    def _rounding(self) -> float:
        """A misfit that rounding alone may cause."""
        return float(_ROUNDING * length_of(self._model.units * self._model.terms()))

    def _is_stationary(self) -> bool:
        model = self._model
        model.linearise()
        gradient = model.gradient()
        slack = _COSINE * model.misfit() + self._rounding()
        flat = np.abs(gradient) <= slack * model.column_sizes(model.units)
        return bool((flat | model.active_bounds()).all() and np.isfinite(model.jacobian.norms).all())

    def _is_singular(self, first_sizes: Array) -> Pausing[bool]:
        """Whether the Jacobian loses part of a step, on the scale that it had at the start or has now."""
        model, J = self._model, self._model.jacobian.rows()
        if not self._solver.factoring:
            return False
        scales = reciprocal(np.maximum(first_sizes, model.column_sizes(model.units)))
        scales[(model.x <= model.floor) | (model.x >= model.ceiling)] = 0.0
        u = np.sqrt(np.arange(1.0, len(scales) + 1)) * (scales != 0.0)
        problem = Subproblem(J, model.units, scales, _LEAST_DAMPING)
        d = yield from self._solver.solve(problem, model.units * times(J, scales * u), 0.0)
        return bool(length_of(d * reciprocal(scales) - u) > _LOST * length_of(u))
