"""What `fit` minimises: the residuals in units of their errors, under a loss, and the ridge."""

import copy
import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..driver.best import place
from ..engine.state import Run
from ..least_squares.model import Model
from ..linalg.interface import CheckTime, no_time_limit
from ..linalg.vectors import Array
from ..problem import Problem
from .losses import Rho, Robust
from .sigma import whiten

_EXACT, _DIFFERENCED = 1e-12, 1e-7  # the most by which a column of the Jacobian is usually off
_HAIR = 1e-15  # the share by which an unknown is moved off a bound


class Settings(NamedTuple):
    ridge: float
    sigma: Array | None
    rho: Rho | None
    f_scale: float


class Objective(Model):
    """Once `is_forgiving`, a point at which f raises an error is taken to lie outside its domain."""

    def __init__(
        self, run: Run, problem: Problem, settings: Settings, check_time: CheckTime = no_time_limit
    ) -> None:
        sigma, self.is_forgiving = settings.sigma, False
        self._triangle = sigma if sigma is not None and sigma.ndim == 2 else None
        if self._triangle is not None:  # its rows are mixed as they are evaluated, so none is constant
            if problem.system._inequality is not None or (problem.system._linear or (0, 0, 0))[2]:
                raise InputError(
                    "A covariance matrix would mix inequalities with other rows. Give sigma as a vector."
                )
            problem = dataclasses.replace(problem, system=copy.copy(problem.system))
            problem.system._linear = None
        super().__init__(run, problem, 2**62, settings.ridge, check_time)
        self._start = run.x.copy()
        self.precision = _EXACT if problem.system._has_gradient else _DIFFERENCED
        if self._triangle is not None:
            self.form()
        elif sigma is not None:
            self.units[self.equations] = 1 / sigma
        self.is_quadratic = not (self.nonlinear or settings.rho)  # and so convex
        if settings.rho:
            self.loss = Robust(settings.rho, settings.f_scale, self.equations)

    def values_at(self, x: Array) -> Array:
        try:
            values = super().values_at(x)
        except Exception:
            # An error that does not recur, or that now comes at the start too, says nothing about the point.
            self.is_forgiving = self.is_forgiving and self._raises_at(x) and not self._raises_at(self._start)
            if not self.is_forgiving:
                raise
            return np.full(len(self.lower), np.nan)
        if self._triangle is not None:
            whiten(self._triangle, values[self.equations].reshape(1, -1))
        return values

    def _raises_at(self, x: Array) -> bool:
        with suppress(Exception):
            super().values_at(x)
            return False
        return True

    def misfit_at(self, x: Array) -> float:
        """It leaves the run at x."""
        return self.loss.norm(self.units * self.residuals(self.values_at(x)))

    def _add_equations(self) -> None:
        on_floor, on_ceiling = self.x <= self.floor, self.x >= self.ceiling
        if not (self.boxed and (on_floor != on_ceiling).any()):
            super()._add_equations()
        elif not self._adds_finite_equations():  # a square root has no slope on its bound, but has beside it
            hair = np.maximum(_HAIR * np.abs(self.x), _HAIR * _HAIR)
            place(self.run, self.clipped(self.x + hair * on_floor - hair * on_ceiling))
            self.jacobian.m = self.constant
            super()._add_equations()
            place(self.run, self.x)
        if self._triangle is not None and np.isfinite(self.jacobian.norms).all():
            columns = np.ascontiguousarray(self.dense()[self.equations].T)
            whiten(self._triangle, columns)
            self.jacobian.m = self.constant
            self.jacobian.add(columns.T)

    def _adds_finite_equations(self) -> bool:
        with suppress(ArithmeticError, ValueError):
            super()._add_equations()
            return bool(np.isfinite(self.jacobian.norms).all())
        return False

    def dense(self) -> Array:
        """The Jacobian, which the caller must not change."""
        J, shape = self.jacobian.rows(), (self.jacobian.m, len(self.x))
        if self.jacobian.size == shape[0] * shape[1]:
            return J.values[: self.jacobian.size].reshape(shape)
        rows, columns = self._places()
        matrix = np.zeros(shape)
        matrix[rows, columns] = J.values[: len(rows)]
        return matrix

    def sparse(self, weights: Array) -> Any:
        """diag(weights) · J, as a `csr_array`."""
        from scipy.sparse import csr_array

        J, (rows, columns) = self.jacobian.rows(), self._places()
        return csr_array(
            (weights[rows] * J.values[: len(rows)], columns, J.starts), (len(weights), len(self.x))
        )

    def _places(self) -> tuple[Array, Array]:
        J = self.jacobian.rows()
        lengths = np.diff(J.starts)
        rows = np.repeat(np.arange(len(lengths)), lengths)
        full = lengths[rows] == len(self.x)
        return rows, np.where(full, np.arange(len(rows)) - J.starts[rows], J.columns[: len(rows)])

    @contextmanager
    def exploring(self) -> Iterator[None]:
        """For a part of the search that the user did not ask for. An error there must not lose the answer."""
        self.is_forgiving = True
        try:
            yield
        except (ArithmeticError, ValueError):  # from the Jacobian, unless `values_at` has let it through
            if not self.is_forgiving:
                raise
            self._linearised_at = None
