"""Cells of the paper's tables, built both for the package and for its rivals."""

import sys
from dataclasses import dataclass

import numpy as np
import transcription

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.linalg.vectors import aligned

TABLES = {  # problem, tolerance, PSGD's step
    1: ("exponential", 1e-3, 6),
    2: ("powell", 1e-3, 0.02),
    3: ("exponential", 1e-4, 5),
    4: ("powell", 1e-4, 0.01),
}


@dataclass
class Cell:
    table: int
    m: int
    k_c: int
    xi: float = 0.5

    def __post_init__(self):
        rng, (name, self.rse, self.step) = np.random.default_rng(2022), TABLES[self.table]
        self.problem = getattr(dk.problems, name)(rng, self.m)
        self.plain = getattr(transcription, name.title())(self.m)
        self.inequality, shape = self.table == 1, (self.k_c, self.plain.n)
        self.A = aligned(*shape)
        self.A[:] = rng.standard_normal(shape) if self.table <= 2 else rng.uniform(self.xi, 1, shape)
        self.b = self.A.sum(axis=1) + self.inequality * np.abs(rng.standard_normal(self.k_c))
        self.sets = (dk.Halfspaces if self.inequality else dk.Hyperplanes)(self.A, self.b)

    def wide(self):
        """Its problem with only the first n/2 equations."""
        module, n = sys.modules[f"distributed_kaczmarz.problems.{TABLES[self.table][0]}"], self.plain.n
        return dk.Problem(dk.System(n // 2, n, module.residual, module.gradient), self.problem.x0)

    def __str__(self):
        return f"table{self.table}, m = {self.m}, k_c = {self.k_c}"


def every_cell(table):
    sizes = {3: [5000], 4: [10_000]}.get(table, [3000, 5000, 7000, 9000])
    spreads = [0.1, 0.3, 0.5, 0.7, 0.9] if table > 2 else [0.5]
    return (Cell(table, m, k_c, xi) for m in sizes for k_c in (300, 500, 1000) for xi in spreads)
