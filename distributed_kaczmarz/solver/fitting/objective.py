"""What `fit` minimises, as a least-squares `Model`:

    Σ f_scale² ρ((gᵢ(x) / f_scale)²) + ridge · ‖x − x0‖².

g is f in units of its errors: fᵢ / σᵢ, or L⁻¹ f for a covariance L Lᵀ (`sigma.py`). ρ is the loss
(`losses.py`). The ridge is n further rows, x − x0, of weight √ridge.

The objective also decides what an exception from the user's f means. In the first descent it is raised. But
the checks and the further attempts that follow go to points that the user did not ask for, and an error there
must not lose the answer. From then on, a point at which f fails is taken to lie outside its domain.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..driver.best import set_x
from ..engine.run import Run
from ..least_squares.jacobian_operator import StoredJacobian
from ..least_squares.model import Model
from ..least_squares.stacked_rows import ConstantRows
from ..linalg.interface import CheckTime, no_time_limit
from ..linalg.vectors import Array
from ..problem import Problem
from .losses import LossFunction, RobustLoss
from .sigma import Whitener

_NO_LIMIT_ON_NONZEROS = 2**62  # unlike Auto, a fit cannot go on without its Jacobian
# The usual bound on the relative error of a column of the Jacobian.
_ERROR_OF_DERIVATIVES = 1e-12
_ERROR_OF_DIFFERENCES = 1e-7
_OFFSET_FROM_BOUND = 1e-15  # relative to the unknown, for a Jacobian that is not finite on the bound itself


class Settings(NamedTuple):
    """The checked options of a fit that define its objective."""

    ridge: float
    sigma: Array | Whitener | None  # standard deviations, or what stands for a covariance matrix
    rho: LossFunction | None  # None for plain squares
    f_scale: float


class Objective(Model):
    """The model that a fit minimises.

    Attributes
    ----------
    is_quadratic : bool
        Whether the rows are linear and the loss is plain squares. The objective is then convex.
    jacobian_error : float
        About the largest relative error of a column of the Jacobian.
    tolerates_errors : bool
        Whether a point at which f raises an exception counts as NaN. The search turns this on.
    """

    def __init__(
        self, run: Run, problem: Problem, settings: Settings, check_time: CheckTime = no_time_limit
    ) -> None:
        self._whitener = settings.sigma if isinstance(settings.sigma, Whitener) else None
        if self._whitener and problem.system._has_inequalities:
            raise InputError(
                "A covariance matrix would mix inequalities with other rows. Give sigma as a vector."
            )
        super().__init__(
            run,
            problem,
            _NO_LIMIT_ON_NONZEROS,
            check_time,
            extra_rows=[_ridge_rows(settings.ridge, problem.x0)] if settings.ridge else [],
            # Whitening mixes the rows each time that they are evaluated, so they cannot be stored once.
            as_nonlinear=self._whitener is not None,
        )
        if self._whitener:
            self.switch_to_matrix()
        elif isinstance(settings.sigma, np.ndarray):
            self.rows.weights[self.rows.equations] = 1 / settings.sigma
        if settings.rho:
            self.loss = RobustLoss(settings.rho, settings.f_scale, self.rows.equations)
        self.is_quadratic = not (self.rows.have_nonlinear_equations or settings.rho)
        self.jacobian_error = _ERROR_OF_DERIVATIVES if problem.system._has_gradient else _ERROR_OF_DIFFERENCES
        self.tolerates_errors = False
        self._start = run.x.copy()

    def evaluate(self, x: Array) -> Array:
        """Return the rows' values at a trial point, whitened. This moves the run there, but not the model."""
        try:
            values = self.rows.evaluate(x)
        except Exception:
            # An error that does not recur, or that now comes at the start too, says nothing about the point.
            if self.tolerates_errors:
                self.tolerates_errors = self._fails_at(x) and not self._fails_at(self._start)
            if not self.tolerates_errors:
                raise
            return np.full(self.rows.count, np.nan)
        if self._whitener:
            self._whitener.whiten(values[self.rows.equations].reshape(1, -1))
        return values

    def _fails_at(self, x: Array) -> bool:
        try:
            self.rows.evaluate(x)
        except Exception:
            return True
        return False

    def misfit_at(self, x: Array) -> float:
        """Return the misfit at a trial point. This moves the run there, but not the model."""
        return self.loss.norm(self.rows.weights * self.rows.residuals(self.evaluate(x)))

    def rows_in_force(self) -> Array:
        """Return a mask of the equations, and of the inequalities that the current point violates."""
        return np.asarray((self.residuals() != 0.0) | (self.rows.lower == self.rows.upper))

    @contextmanager
    def exploring(self) -> Iterator[None]:
        """Run a part of the search that the user did not ask for, and abandon it if the Jacobian fails.

        Errors of f are tolerated from here on, also after the block.
        """
        self.tolerates_errors = True
        try:
            yield
        except (ArithmeticError, ValueError):
            if not self.tolerates_errors:  # `evaluate` has found that this error is not about the point
                raise
            self.discard_jacobian()

    def _linearise_equations(self) -> StoredJacobian:
        """Take the equations' Jacobian, beside a bound if it is not finite on it, and whiten it."""
        on_lower = self.x <= self.bounds.lower
        on_upper = self.x >= self.bounds.upper
        can_leave_a_bound = self.bounds.exist and (on_lower != on_upper).any()
        if can_leave_a_bound:
            jacobian = self._linearise_if_finite()
            if jacobian is None:
                jacobian = self._linearise_beside_bounds(on_lower, on_upper)
        else:
            jacobian = super()._linearise_equations()

        if self._whitener and np.isfinite(jacobian.row_norms).all():
            columns = np.ascontiguousarray(self.rows.gradients.to_dense()[self.rows.equations].T)
            self._whitener.whiten(columns)
            self.rows.gradients.truncate(self.rows.constant_count)
            self.rows.gradients.add(columns.T)
        return jacobian

    def _linearise_if_finite(self) -> StoredJacobian | None:
        try:
            jacobian = super()._linearise_equations()
        except (ArithmeticError, ValueError):
            return None
        return jacobian if np.isfinite(jacobian.row_norms).all() else None

    def _linearise_beside_bounds(self, on_lower: Array, on_upper: Array) -> StoredJacobian:
        """Take the Jacobian just inside the box. A square root has no derivative at 0, but has beside it."""
        offset = np.maximum(_OFFSET_FROM_BOUND * np.abs(self.x), _OFFSET_FROM_BOUND * _OFFSET_FROM_BOUND)
        set_x(self.run, self.bounds.clip(self.x + offset * on_lower - offset * on_upper))
        self.rows.gradients.truncate(self.rows.constant_count)
        jacobian = super()._linearise_equations()
        self.restore_run()
        return jacobian


def _ridge_rows(ridge: float, x0: Array) -> ConstantRows:
    from scipy.sparse import eye_array

    return ConstantRows(eye_array(len(x0), format="csr"), len(x0), x0, x0, weight=math.sqrt(ridge))
