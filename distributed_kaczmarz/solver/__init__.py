"""Systems, convex sets, the one loop, and the front door to them: `solve`."""

from .engine import steps  # noqa: F401 (it gives Run more methods)
from .fit import fit
from .method import Algorithm, Method, Rule
from .outside import Solver
from .problem import Problem
from .result import History, Result
from .sets import Ball, Box, ConvexSet, Halfspaces, Hyperplanes, Simplex
from .solve import solve
from .systems import System, check_gradient

REVISION = 1  # of what all methods share. Raise it only to correct a result: every stored trial runs again

__all__ = [
    "REVISION", "Algorithm", "Ball", "Box", "ConvexSet", "Halfspaces", "History", "Hyperplanes", "Method",
    "Problem", "Result", "Rule", "Simplex", "Solver", "System", "check_gradient", "fit", "solve",
]  # fmt: skip
