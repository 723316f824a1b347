"""A problem as one list of rows, lower ≤ value(x) ≤ upper, in one box.

First come the rows that never change: a linear system's, and those of linear sets. Then the nonlinear
equations, and the distance to each other set. The gradient of a distance is the normal of a halfspace
that holds the whole set, so the last few of those are kept as further rows: they give a set's corners.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from ...errors import InputError
from ..driver.best import place
from ..engine.equations import evaluate_signed
from ..engine.state import Run
from ..linalg.compressed import column_norms, inner, length_of, times, transposed_times
from ..linalg.interface import CheckTime, no_time_limit
from ..linalg.vectors import Array
from ..native import call, entry
from ..problem import Problem
from ..sets import Box, Simplex
from ..sets.linear import Rows
from ..systems.operators import formed, is_operator
from . import products
from .jacobian import Jacobian
from .loss import Loss

_CUTS = 12  # for each set: enough for a corner, and few beside the other rows
_NEAREST_CUT = 1e-7  # of ‖x‖. Any nearer to a set, and rounding has turned its normal
_WORTH_FORMING = 2**24  # entries of an operator, which is 134 MB
_MARGIN = 0.01  # of the way to a bound, where functions such as logarithms are at their worst


class Model:
    """`values` are the rows' at `x`. Weighted by `units`, equations are as given, and sets are distances.

    Where `products` stands for the equations' Jacobian, their rows in `jacobian` are empty.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        max_nonzeros: int,
        ridge: float = 0.0,
        check_time: CheckTime = no_time_limit,
    ) -> None:
        self.check_time = check_time
        self.run, self.loss, n, linear = run, Loss(), run.n, problem.system._linear
        self.floor, self.ceiling = np.full(n, -math.inf), np.full(n, math.inf)
        parts: list[tuple[Any, Any, Any, int]] = (
            [(linear[0], -math.inf if linear[2] else linear[1], linear[1], run.m)] if linear else []
        )
        self.curved: list[int] = []  # the numbers of the other sets
        first, self.boxed = 0, False
        for sets in problem.constraints:
            if isinstance(sets, Rows):
                parts.append((sets._matrix, sets._lower, sets._upper, sets._count))
            elif isinstance(sets, Box):
                self._bound(sets._lower, sets._upper)
            elif isinstance(sets, Simplex):
                self._bound(0.0, math.inf)
                parts.append((np.ones((1, n)), sets._total, sets._total, 1))
            else:
                self.curved += range(first, first + sets._count)
            first += sets._count
        if ridge:
            from scipy.sparse import eye_array

            parts.append((eye_array(n, format="csr"), problem.x0, problem.x0, n))
        self.nonlinear = 0 if linear else run.m
        self.constant = sum(part[3] for part in parts)
        self.equations = slice(0, run.m) if linear else slice(self.constant, self.constant + run.m)
        self.own = self.constant + self.nonlinear + len(self.curved)  # the rows but for cuts
        self._cuts: list[deque[tuple[Array, float]]] = [deque(maxlen=_CUTS) for _ in self.curved]
        self.jacobian = Jacobian(self.own + _CUTS * len(self.curved), n, max_nonzeros)
        self.lower, self.upper, self.units = np.zeros(self.own), np.zeros(self.own), np.ones(self.own)
        for matrix, lower, upper, count in parts:
            rows = slice(self.jacobian.m, self.jacobian.m + count)
            self.lower[rows], self.upper[rows] = lower, upper
            self.jacobian.add(matrix)
        rows = slice(run.m - self.nonlinear, self.constant)
        self.units[rows] = reciprocal(self.jacobian.norms[rows])
        if ridge:
            self.units[self.constant - n : self.constant] = math.sqrt(ridge)
        self.lower[self.own - len(self.curved) :] = -math.inf
        if (inequality := problem.system._inequality) is not None:
            self.lower[self.equations][inequality] = -math.inf
        self.has_inequalities = bool((self.lower != self.upper).any())
        self.nonlinear_inequalities = bool(self.nonlinear) and inequality is not None
        self.x, self.values = run.x, np.empty(0)
        self._linearised_at: Array | None = None
        self.products: products.Products | None = None
        self.can_form = run.m * n <= min(max_nonzeros, _WORTH_FORMING)  # the matrix, in place of products
        self.formed = n < products.MANY
        self.forward_products = False  # whether J v will do, without Jᵀ y
        self._has_jac = bool(problem.system._has_gradient and run.whole_jacobian)

    def _bound(self, lower: Array | float, upper: Array | float) -> None:
        self.floor, self.ceiling = np.maximum(self.floor, lower), np.minimum(self.ceiling, upper)
        self.boxed = True

    @property
    def is_linear(self) -> bool:
        return self.constant == self.own

    @property
    def margin(self) -> float:
        """The share of the way to a bound that a step should leave."""
        return _MARGIN if self.nonlinear else 0.0

    def go_to(self, x: Array) -> None:
        if x is self.x and len(self.values):
            place(self.run, x)
        else:
            self.x = self.clipped(x)
            self.values = self.values_at(self.x)

    def clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.floor), self.ceiling) if self.boxed else x.copy()

    def values_at(self, x: Array) -> Array:
        """It leaves the run at x."""
        run, values = self.run, np.empty(len(self.lower))
        if not place(run, x):
            return values + math.nan
        if self.constant:
            values[: self.constant] = times(self.jacobian.rows(0, self.constant), x)
        run.residual_count += run.m
        run.projection_count += run.sets
        try:
            if self.nonlinear:
                evaluate_signed(run, values[self.equations])
        except OverflowError:  # Python's way to say infinity, at a point that was only a try
            values[self.equations] = math.inf
        for row, j in enumerate(self.curved, self.own - len(self.curved)):
            values[row] = length_of(_offset_from(run, j))
        if len(values) > self.own:
            values[self.own :] = times(self.jacobian.rows(self.own), x)
        return values

    def equations_at(self, x: Array) -> Array:
        return self.values_at(x)[self.equations]

    def residuals(self, values: Array) -> Array:
        """By how much each row is beyond its limits."""
        if not self.has_inequalities:
            return values - self.upper
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def misfit(self) -> float:
        """The norm of the residuals and the distances to the sets, at `x`."""
        return self.loss.norm((self.units * self.residuals(self.values))[: self.own])

    def linearise(self) -> None:
        """Bring `jacobian` up to `x`, where the run must be."""
        if self._linearised_at is self.x:
            return
        self.jacobian.m, self._linearised_at = self.constant, self.x
        if self.nonlinear:
            self._add_equations()
        if not self.curved:
            return
        offsets = np.array([_offset_from(self.run, j) for j in self.curved])
        distances = self.values[self.own - len(offsets) : self.own]
        normals = offsets * reciprocal(distances)[:, None]
        older = [cut for cuts in self._cuts for cut in cuts]
        self.jacobian.add(np.array([*normals, *(normal for normal, _ in older)]))
        self.upper = np.r_[self.upper[: self.own], [limit for _, limit in older]]
        self.lower = np.r_[self.lower[: self.own], [-math.inf] * len(older)]
        self.units = np.r_[self.units[: self.own], [1.0] * len(older)]
        self.values = np.r_[self.values[: self.own], times(self.jacobian.rows(self.own), self.x)]
        for cuts, normal, distance in zip(self._cuts, normals, distances, strict=True):
            if distance > _NEAREST_CUT * length_of(self.x):
                cuts.append((normal, inner(normal, self.x) - distance))

    def operator(self) -> Any:
        """What `jac` gives at the run's x, if that is a `LinearOperator`."""
        given = self._has_jac and self.run.whole_jacobian and self.run.whole_jacobian()
        return given if is_operator(given) else None

    def form(self) -> None:
        """From the next linearisation on, hold the matrix in place of products."""
        self.formed, self.forward_products, self._linearised_at = True, False, None

    def _add_equations(self) -> None:
        run, operator, self.products = self.run, self.operator(), None
        if operator is None and not self.forward_products:
            self.jacobian.add_gradients(run)
            return
        if operator is None:
            at_x = self.values[self.equations]
            self.products = products.by_differences(self.equations_at, self.x, at_x, self.floor, self.ceiling)
        else:
            run.gradient_count += run.m
            found = None if self.formed else products.of_operator(operator)
            if found and (found.transposed_times or self.forward_products):
                self.products = found
            elif self.formed or self.can_form:
                self.jacobian.add(formed(run, operator))
                return
            else:
                raise InputError(
                    "The LinearOperator that jac returns needs an rmatvec, for least squares of this size."
                )
        from scipy.sparse import csr_array

        self.jacobian.add(csr_array((run.m, run.n)))
        self.jacobian.norms[self.equations] = self.products.row_norm
        place(run, self.x)

    # The rest needs the Jacobian at `x`.

    def times(self, d: Array) -> Array:
        """J d."""
        image = times(self.jacobian.rows(), d)
        if self.products:
            image[self.equations] = self.products.times(d)
        return image

    def transposed_times(self, y: Array) -> Array:
        """Jᵀ y."""
        image = transposed_times(self.jacobian.rows(), y, len(self.x))
        if self.products and self.products.transposed_times:
            image += self.products.transposed_times(y[self.equations])
        elif self.products:  # as good a guess at a descent as there is
            image += self.products.sign * self.products.row_norm * y[self.equations]
        return image

    def weights(self) -> Array:
        """Those with which the rows' squares have the gradient of the loss."""
        return self.units * self.loss.weights(self.units * self.residuals(self.values))

    def unit_rows(self) -> Array:
        """The weights that give each row unit length."""
        weights = reciprocal(self.jacobian.norms)
        weights[self.own - len(self.curved) :] = 1.0
        return weights

    def gradient(self) -> Array:
        """Of half the misfit's square."""
        weights = self.weights()
        return self.transposed_times(weights * (weights * self.residuals(self.values)))

    def active_bounds(self, nearly: float = 0.0) -> Array:
        """The unknowns that a bound keeps from going down the gradient."""
        reach = nearly * np.abs(self.x).max()
        return active_bounds(self.x, -self.gradient(), self.floor + reach, self.ceiling - reach)

    def column_sizes(self, weights: Array) -> Array:
        norms = self.jacobian.norms
        peak = (weights * norms)[norms < math.inf].max(initial=1e-300)  # so that no square overflows
        sizes = column_norms(self.jacobian.rows(), weights / peak, len(self.x))
        if self.products:
            sizes = np.sqrt(sizes * sizes + self.products.column_squares(weights[self.equations] / peak))
        return peak * sizes

    def terms(self) -> Array:
        """|J| |x|: the size of the terms in each row, which sets its rounding."""
        J = self.jacobian.rows()
        terms = times(J._replace(values=np.abs(J.values[: self.jacobian.size])), np.abs(self.x))
        if self.products:
            terms[self.equations] = self.products.row_norm * np.abs(self.x).max()
        return terms


def active_bounds(x: Array, direction: Array, floor: Array, ceiling: Array) -> Array:
    return (x <= floor) & (direction < 0) | (x >= ceiling) & (direction > 0)


def reciprocal(sizes: Array) -> Array:
    """1 / sizes, and 0 where that is not finite."""
    result = 1.0 / sizes
    result[~(result < math.inf)] = 0.0
    return result


@entry
def _offset_from(run: Run, j: int) -> Array:
    """x − Pⱼ(x)."""
    family, patch, offset = run.families[j], run.patch, np.zeros(run.n)
    patch.size = 0
    call(family.nearest, (j - family.first, run.x, patch))
    for k in range(patch.size):
        offset[patch.columns[k]] = run.x[patch.columns[k]] - patch.values[k]
    return offset
