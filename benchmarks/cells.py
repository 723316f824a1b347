"""The test problems in the four tables of Zhang, Bao, Li and Wang's paper, for the package and its rivals.

A cell of a table is a nonlinear system of m equations, whose root is all ones, with k_c random linear
constraints. Their matrix is Gaussian in tables 1 and 2. In tables 3 and 4 it is uniform between ξ and 1, so
that its rows are nearly parallel. The constraints are inequalities in table 1, and equalities in the rest.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import transcription

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.exponential import gradient as exponential_gradient
from distributed_kaczmarz.problems.exponential import residual as exponential_residual
from distributed_kaczmarz.problems.powell import gradient as powell_gradient
from distributed_kaczmarz.problems.powell import residual as powell_residual
from distributed_kaczmarz.solver.linalg.vectors import aligned_zeros

# Each of the paper's two problems: in plain NumPy, and as the package's compiled residual and gradient.
NUMPY_SYSTEMS = {"exponential": transcription.Exponential, "powell": transcription.Powell}
ROW_FUNCTIONS = {
    "exponential": (exponential_residual, exponential_gradient),
    "powell": (powell_residual, powell_gradient),
}


class Table(NamedTuple):
    """What the cells of one table share, and the values of m and ξ that they take."""

    problem_name: str
    rse: float
    psgd_step: float
    sizes: tuple[int, ...]
    xi_values: tuple[float, ...] = (0.5,)  # tables 1 and 2 do not use ξ


TABLES = {
    1: Table("exponential", 1e-3, 6, (3000, 5000, 7000, 9000)),
    2: Table("powell", 1e-3, 0.02, (3000, 5000, 7000, 9000)),
    3: Table("exponential", 1e-4, 5, (5000,), (0.1, 0.3, 0.5, 0.7, 0.9)),
    4: Table("powell", 1e-4, 0.01, (10_000,), (0.1, 0.3, 0.5, 0.7, 0.9)),
}


class Cell:
    """One instance of a cell.

    Attributes
    ----------
    problem, sets
        The system and its constraints, for the package.
    numpy_system, A, b, inequality
        The same for the rivals. The constraints are Ax ≤ b if `inequality` is true, and otherwise Ax = b.
    rse, psgd_step
        The table's stop rule, and its step size for PSGD.
    """

    def __init__(self, table: int, m: int, k_c: int, xi: float = 0.5) -> None:
        rng = np.random.default_rng(2022)
        settings = TABLES[table]
        self.label = f"table{table}, m = {m}, k_c = {k_c}"
        self.problem_name = settings.problem_name
        self.rse = settings.rse
        self.psgd_step = settings.psgd_step
        self.problem: dk.Problem = dk.problems.PROBLEMS[self.problem_name](rng, m)
        self.numpy_system = NUMPY_SYSTEMS[self.problem_name](m)

        shape = (k_c, self.numpy_system.n)
        self.A = aligned_zeros(*shape)
        self.A[:] = rng.standard_normal(shape) if table <= 2 else rng.uniform(xi, 1, shape)
        self.b = self.A.sum(axis=1)  # so that the root meets the constraints
        self.inequality = table == 1
        if self.inequality:
            self.b += np.abs(rng.standard_normal(k_c))
            self.sets = dk.Halfspaces(self.A, self.b)
        else:
            self.sets = dk.Hyperplanes(self.A, self.b)

    def underdetermined_problem(self) -> dk.Problem:
        """Return the problem with only its first n/2 equations."""
        n = self.numpy_system.n
        system = dk.System(n // 2, n, *ROW_FUNCTIONS[self.problem_name])
        return dk.Problem(system, self.problem.x0)


def cells_of_table(table: int) -> Iterator[Cell]:
    """Yield a table's cells, one at a time."""
    settings = TABLES[table]
    for m, k_c, xi in product(settings.sizes, (300, 500, 1000), settings.xi_values):
        yield Cell(table, m, k_c, xi)
