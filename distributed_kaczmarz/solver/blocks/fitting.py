"""Descents to a minimum of the misfit itself, and the proof that it is one."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ...status import Status
from ..monitor import Finished
from ..vectors import Array
from .compressed import length_of, times
from .descent import COLUMNS, FIRST_DAMPING, Descent
from .linear import LinearSolver
from .model import Model, place, reciprocal

_SETTLED = 1e-9  # a step that changes no unknown by a larger share is the last
_COSINE = 1e-5  # the most between the residuals and any column, at a minimum
_ATTEMPTS = (FIRST_DAMPING, False), (FIRST_DAMPING, True), (100.0, True), (100.0, False)


class Fitting:
    """A step can throw an unknown that matters little to where it no longer matters at all.

    Then the fit begins again: with steps measured relative to the start, and with more damping.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._solver = model, LinearSolver(root_expected=False)
        self._best, self._least = model.x, math.inf
        self.undetermined = False

    def moves(self) -> Iterator[bool | None]:
        """Yields True after each step, and False or None for a pause. It ends by raising `Finished`."""
        model, start = self._model, self._model.x.copy()
        for damping, relative in _ATTEMPTS if model.nonlinear else [(0.0, False)]:
            model.go_to(start)
            model.linearise()
            for name, sizes in ("residual", model.values), ("gradient", model.jacobian.norms):
                if (bad := ~np.isfinite(sizes[model.equations])).any():
                    raise Finished(Status.DIVERGED, f"the {name} of row {bad.argmax()} is NaN or infinite")
            sizes = model.column_sizes(model.units)
            least = (sizes * np.abs(start)).max() * reciprocal(np.abs(start)) if relative else 0.0
            yield from self._descend(damping, 0.01 if model.nonlinear else 0.0, least)
            # Fresh scales may show more to gain, and x may now go all the way to its bounds.
            while (yield from self._descend(0.0, margin=0.0)) > 1e-10:
                pass
            if model.misfit() < (1 - 1e-9) * self._least:
                self._best, self._least = model.x, model.misfit()
                at_minimum, self.undetermined = self._is_stationary(), (yield from self._is_singular(sizes))
            if at_minimum and not self.undetermined:
                break
        place(model.run, self._best)
        raise Finished(Status.CONVERGED if at_minimum else Status.STALLED, "")

    def return_to_best(self) -> None:
        if self._least < math.inf and self._least < self._model.misfit():
            place(self._model.run, self._best)

    def _descend(
        self, damping: float, margin: float, sizes: Array | float = 0.0
    ) -> Generator[bool | None, None, float]:
        """Gives the share of the square that it removed, or more."""
        model, x, gain = self._model, self._model.x, 0.0
        descent = Descent(model, self._solver, COLUMNS, margin=margin, damping=damping, sizes=sizes)
        for step in descent.steps():
            yield step is not None
            if step is not None:
                gain += step.gain
                if (np.abs(step.x - x) <= _SETTLED * np.abs(x)).all():
                    break
                x = step.x
        return gain

    def _is_stationary(self) -> bool:
        model = self._model
        model.linearise()
        gradient = model.gradient()
        slack = _COSINE * model.misfit() + 1e-12 * length_of(model.units * model.terms())
        flat = np.abs(gradient) <= slack * model.column_sizes(model.units)
        return bool((flat | model.held(gradient)).all() and np.isfinite(model.jacobian.norms).all())

    def _is_singular(self, first_sizes: Array) -> Generator[bool | None, None, bool]:
        """Whether the Jacobian loses part of a step, on the scale that it had at the start or has now."""
        model, J = self._model, self._model.jacobian.rows()
        if not self._solver.factoring:
            return False
        scales = reciprocal(np.maximum(first_sizes, model.column_sizes(model.units)))
        scales[(model.x <= model.floor) | (model.x >= model.ceiling)] = 0.0
        u = np.sqrt(np.arange(1.0, len(scales) + 1)) * (scales != 0.0)
        d = yield from self._solver.solve(
            J, model.units, scales, model.units * times(J, scales * u), 1e-18, 0.0
        )
        return bool(length_of(d * reciprocal(scales) - u) > 1e-3 * length_of(u))
