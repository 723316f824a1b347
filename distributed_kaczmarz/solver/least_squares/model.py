"""A least-squares problem at a current point: its rows, its bounds, and their Jacobian.

With r the residuals of the rows, w their weights and ρ a loss, the *misfit* is √Σ ρ((wᵢ rᵢ)²). By default
ρ(z) = z, so that it is the root of ‖f‖² plus the squared distances to the sets. A descent lowers it.

A model is shared by all the phases of a solve, and has three pieces of state:

    x, values   the current point, and the rows' values there. Only `move_to` and `accept` change the point.
                They replace the array and never write to it, so others may keep it, and `is` tells whether
                the model has moved.
    jacobian    that of the last call of `linearise`. It is stale once the model has moved.
    the run     The user's functions are evaluated at the x of the engine's `Run`, and the supervisor reads
                the result from there. `evaluate` leaves the run at the trial point, since a caller that
                accepts this point can then reuse what the system has cached. Any other caller must call
                `restore_run` before the next `linearise`, and before it reports an iteration.
"""

from collections.abc import Sequence

import numpy as np

from ..driver.best import set_x
from ..engine.run import Run
from ..linalg.compressed import euclidean_norm
from ..linalg.interface import CheckTime, no_time_limit
from ..linalg.vectors import Array
from ..problem import Problem
from .bounds import bounds_of
from .jacobian_operator import JacobianMode, JacobianSource, StoredJacobian
from .stacked_rows import ConstantRows, StackedRows, reciprocal

_BOUND_MARGIN = 0.01


class Loss:
    """The plain sum of squares, ρ(z) = z. The robust losses of `fitting/losses.py` override both methods."""

    def norm(self, r: Array) -> float:
        """Return √Σ ρ(rᵢ²)."""
        return float(euclidean_norm(r))

    def weights(self, r: Array) -> Array | float:
        """Return √ρ′(rᵢ²). A step sees the loss only through these (iteratively reweighted least squares)."""
        return 1.0


class Model:
    """A problem's rows and bounds, at a current point. Call `move_to` before anything else.

    The Jacobian may have `max_nonzeros` entries. Long work on the model calls `check_time`. `extra_rows` and
    `as_nonlinear` are those of `StackedRows`.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        max_nonzeros: int,
        check_time: CheckTime = no_time_limit,
        extra_rows: Sequence[ConstantRows] = (),
        as_nonlinear: bool = False,
    ) -> None:
        self.run = run
        self.check_time = check_time
        self.rows = StackedRows(run, problem, max_nonzeros, extra_rows, as_nonlinear)
        self.bounds = bounds_of(problem)
        self.loss = Loss()
        self.jacobian_source = JacobianSource(run, problem.system._has_gradient, max_nonzeros)

        self.x: Array = run.x
        self.values = np.empty(0)
        self.jacobian = StoredJacobian(self.rows.gradients)
        self._linearised_at: Array | None = None

    @property
    def bound_margin(self) -> float:
        """The fraction of the way to a bound that a step should leave.

        Nonlinear functions, such as logarithms, are often at their worst on a bound.
        """
        return _BOUND_MARGIN if self.rows.have_nonlinear_equations else 0.0

    def move_to(self, x: Array) -> None:
        """Make x, clipped to the bounds, the current point. If it is `self.x`, f is not evaluated again."""
        if x is self.x and len(self.values):
            self.restore_run()
        else:
            self.x = self.bounds.clip(x)
            self.values = self.evaluate(self.x)

    def accept(self, x: Array, values: Array) -> None:
        """Make a trial point the current one. The run must still be there."""
        self.x = x
        self.values = values

    def evaluate(self, x: Array) -> Array:
        """Return the rows' values at a trial point. This moves the run there, but not the model."""
        return self.rows.evaluate(x)

    def restore_run(self) -> None:
        """Move the run back to the current point."""
        set_x(self.run, self.x)

    def residuals(self) -> Array:
        """Return the unweighted residuals at the current point."""
        return self.rows.residuals(self.values)

    def misfit(self) -> float:
        """Return the misfit at the current point. Cuts have no part in it."""
        weighted = self.rows.weights * self.residuals()
        return self.loss.norm(weighted[: self.rows.count])

    def loss_weights(self) -> Array:
        """Return the weights W with which ‖W r‖² has the gradient of the squared misfit, at this point."""
        return self.rows.weights * self.loss.weights(self.rows.weights * self.residuals())

    def linearise(self) -> StoredJacobian:
        """Return the Jacobian at the current point, where the run must be. It is taken once for a point."""
        if self._linearised_at is self.x:
            return self.jacobian
        self._linearised_at = self.x
        self.rows.gradients.truncate(self.rows.constant_count)
        if self.rows.have_nonlinear_equations:
            self.jacobian = StoredJacobian(self.rows.gradients)  # drop the last products first
            self.jacobian = self._linearise_equations()
        self.values = self.rows.linearise_curved_sets(self.x, self.values)
        return self.jacobian

    def _linearise_equations(self) -> StoredJacobian:
        return self.jacobian_source.take(self.rows, self.bounds, self.x, self.values)

    def discard_jacobian(self) -> None:
        """Make the next `linearise` take a new Jacobian, even if the model has not moved."""
        self._linearised_at = None

    def switch_to_matrix(self) -> None:
        """Hold the Jacobian as a matrix in place of products, from the next `linearise` on."""
        self.jacobian_source.mode = JacobianMode.MATRIX
        self.discard_jacobian()

    def unit_row_weights(self) -> Array:
        """Return the weights that give each row of the Jacobian unit length. The model must be linearised."""
        weights = reciprocal(self.jacobian.row_norms)
        # Normals have unit length already. That of a set which holds x is 0, but the set must still count.
        weights[self.rows.distances.start :] = 1.0
        return weights

    def gradient(self) -> Array:
        """Return the gradient of half the squared misfit. The model must be linearised."""
        weights = self.loss_weights()
        return self.jacobian.rmatvec(weights * (weights * self.residuals()))
