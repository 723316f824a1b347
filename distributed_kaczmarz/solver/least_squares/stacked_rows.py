"""The equations and the sets of a problem, as one list of rows: lower ≤ value(x) ≤ upper.

An equation has lower = upper. A row's *residual* is the amount by which its value is beyond its limits.
Bounds on the unknowns are not rows (see `bounds.py`). The rows come in this order:

    constant    rows whose gradient never changes: a linear system's equations, then hyperplanes, halfspaces
                and the sums of a simplex, then any that the caller adds, such as the ridge of a fit
    nonlinear   the system's equations, unless it is linear
    distances   the distance to each other set, which must be at most 0 (see `curved_sets.py`)
    cuts        halfspaces that are known to hold those sets

Cuts guide the steps, but are no part of the misfit. They are renewed with each Jacobian, so their number
changes, and with it the length of every array that has an entry for each row.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..driver.best import set_x
from ..engine.equations import evaluate_signed
from ..engine.run import Run
from ..linalg.compressed import csr_matvec
from ..linalg.vectors import Array
from ..problem import Problem
from ..sets import Box, Simplex
from ..sets.base import Sets
from ..sets.linear_sets import Rows
from ..systems.matrices import Matrix
from .curved_sets import CurvedSets
from .row_buffer import RowBuffer

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class ConstantRows(NamedTuple):
    """The rows lower ≤ matrix · x ≤ upper."""

    matrix: "Matrix | Array | csr_array"
    row_count: int
    lower: Array | float
    upper: Array | float
    weight: float | None  # None weights each row by 1 / its norm, which makes its residual a distance


class StackedRows:
    """The rows of a problem: their limits, their weights, and how to evaluate them.

    With `as_nonlinear`, a linear system's equations are evaluated and differentiated like any others.

    Attributes
    ----------
    lower, upper : ndarray
        The limits of each row.
    weights : ndarray
        Each row's weight in the misfit. Equations count as they are given, and sets by their distance.
    gradients : RowBuffer
        The gradients of the constant rows, followed by those of the others at the last linearisation.
    count, constant_count : int
        The number of rows without the cuts, and of constant rows.
    equations, distances : slice
        Where the system's equations are, and the distances to the curved sets.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        max_nonzeros: int,
        extra_rows: Sequence[ConstantRows] = (),
        as_nonlinear: bool = False,
    ) -> None:
        self._run = run
        blocks, curved = _split_sets(problem)
        blocks += extra_rows
        system = problem.system
        linear = None if as_nonlinear else system._unmixed_linear_part
        if linear:
            lower = -math.inf if system._has_inequalities else linear.b
            blocks.insert(0, ConstantRows(linear.matrix, run.m, lower, linear.b, weight=1.0))

        nonlinear_count = 0 if linear else run.m
        self.constant_count = sum(block.row_count for block in blocks)
        self.count = self.constant_count + nonlinear_count + len(curved)
        first_equation = 0 if linear else self.constant_count
        self.equations = slice(first_equation, first_equation + run.m)
        self.distances = slice(self.count - len(curved), self.count)
        self._curved_sets = CurvedSets(run, curved) if curved else None

        max_cuts = self._curved_sets.max_cuts if self._curved_sets else 0
        self.gradients = RowBuffer(self.count + max_cuts, run.n, max_nonzeros)
        self.lower = np.zeros(self.count)
        self.upper = np.zeros(self.count)
        self.weights = np.ones(self.count)
        for block in blocks:
            self._add_constant_rows(block)
        self.lower[self.distances] = -math.inf
        # Ax ≤ b has its bounds already, or else counts as max(Ax − b, 0) = 0, since its run gives only that.
        has_signed_inequalities = system._has_inequalities and system._unmixed_linear_part is None
        if has_signed_inequalities:
            self.lower[self.equations][system._inequalities] = -math.inf

        self.are_all_constant = self.constant_count == self.count
        self.have_inequalities = bool((self.lower != self.upper).any())
        self.have_nonlinear_equations = bool(nonlinear_count)
        self.have_nonlinear_inequalities = self.have_nonlinear_equations and has_signed_inequalities

    def _add_constant_rows(self, block: ConstantRows) -> None:
        span = slice(self.gradients.m, self.gradients.m + block.row_count)
        self.gradients.add(block.matrix)
        self.lower[span] = block.lower
        self.upper[span] = block.upper
        self.weights[span] = reciprocal(self.gradients.norms[span]) if block.weight is None else block.weight

    def evaluate(self, x: Array) -> Array:
        """Move the run to x, and return the value of every row there. All are NaN if x is out of range."""
        run = self._run
        if not set_x(run, x):
            return np.full(len(self.lower), math.nan)
        run.residual_count += run.m
        run.projection_count += run.sets
        values = np.empty(len(self.lower))
        if self.constant_count:
            values[: self.constant_count] = csr_matvec(self.gradients.rows(0, self.constant_count), x)
        if self.have_nonlinear_equations:
            try:
                evaluate_signed(run, values[self.equations])
            except OverflowError:  # Python's way to say infinity, at a point that may be only a trial
                values[self.equations] = math.inf
        if self._curved_sets:
            values[self.distances] = self._curved_sets.distances()
        if len(values) > self.count:
            values[self.count :] = csr_matvec(self.gradients.rows(self.count), x)
        return values

    def evaluate_equations(self, x: Array) -> Array:
        """Move the run to x, and return f(x)."""
        return self.evaluate(x)[self.equations]

    def residuals(self, values: Array) -> Array:
        """Return the signed amount by which each row is beyond its limits."""
        if not self.have_inequalities:
            return values - self.upper
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def linearise_curved_sets(self, x: Array, values: Array) -> Array:
        """Append the gradients of the distances and the cuts, and return `values` with the new cuts' values.

        The run must be at x, and `gradients` must end with the nonlinear equations.
        """
        if not self._curved_sets:
            return values
        distances = values[self.distances]
        normals = np.array(self._curved_sets.offsets()) * reciprocal(distances)[:, None]
        cuts = self._curved_sets.cuts()
        self.gradients.add(np.array([*normals, *(cut.normal for cut in cuts)]))
        self.lower = np.r_[self.lower[: self.count], np.full(len(cuts), -math.inf)]
        self.upper = np.r_[self.upper[: self.count], [cut.limit for cut in cuts]]
        self.weights = np.r_[self.weights[: self.count], np.ones(len(cuts))]
        # The cuts made at x would only repeat the linearised distances, so they serve from the next point on.
        self._curved_sets.add_cuts(x, normals, distances)
        return np.r_[values[: self.count], csr_matvec(self.gradients.rows(self.count), x)]


def _split_sets(problem: Problem) -> tuple[list[ConstantRows], dict[int, Sets]]:
    """Return the rows of the linear sets, and each curved one by its index among all sets. Skip boxes."""
    blocks = []
    curved: dict[int, Sets] = {}
    first_index = 0
    for sets in problem.constraints:
        if isinstance(sets, Rows):
            blocks.append(ConstantRows(sets._matrix, sets._count, sets._lower, sets._upper, weight=None))
        elif isinstance(sets, Simplex):
            sums = _block_sums(sets.blocks, problem.system.n)
            blocks.append(ConstantRows(sums, sets.blocks, sets.total, sets.total, weight=None))
        elif not isinstance(sets, Box):
            curved |= dict.fromkeys(range(first_index, first_index + sets._count), sets)
        first_index += sets._count
    return blocks, curved


def _block_sums(count: int, n: int) -> "Array | csr_array":
    """Return the matrix whose rows sum each of so many equal blocks of n unknowns."""
    if count == 1:
        return np.ones((1, n))
    from scipy.sparse import csr_array

    return csr_array((np.ones(n), np.arange(n), np.arange(0, n + 1, n // count)), shape=(count, n))


def reciprocal(sizes: Array) -> Array:
    """Return 1 / sizes, with 0 in place of infinity and NaN. As a weight or a scale, 0 leaves an item out."""
    result = 1.0 / sizes
    result[~(result < math.inf)] = 0.0
    return result
