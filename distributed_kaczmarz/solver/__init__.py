"""Systems, convex sets, the one loop, and the front door to them: `solve`."""

from .fit import fit
from .method import Algorithm, Method, Rule
from .problem import Problem
from .result import Result
from .sets import Ball, Box, ConvexSet, Halfspaces, Hyperplanes, Simplex
from .solve import solve
from .systems import System, check_gradient

REVISION = 1  # of what all methods share. Raise it only to correct a result: every stored trial runs again

__all__ = [
    "REVISION", "Algorithm", "Ball", "Box", "ConvexSet", "Halfspaces", "Hyperplanes", "Method", "Problem",
    "Result", "Rule", "Simplex", "System", "check_gradient", "fit", "solve",
]  # fmt: skip
