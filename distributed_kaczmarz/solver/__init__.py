"""The solver: systems, convex sets and methods, and the two functions that run them, `solve` and `fit`.

The files in this folder are what a user calls, and check all that they are given. The subpackages do the
work, and trust their input. Nothing here knows of jobs. `docs/architecture.md` has a map.
"""

from .bound_rules import FromSystem, Rule
from .checked_at_end import CheckedAtEnd
from .fit import fit
from .method import Algorithm, Method
from .outside import Solver
from .problem import Problem
from .result import History, Result
from .sets import Ball, Box, ConvexSet, Halfspaces, Hyperplanes, LevelSet, Simplex
from .solve import solve
from .systems import System, check_gradient

# The revision of the code that all methods share. Raise it only to correct a result, since every stored trial
# then runs again.
REVISION = 1
# The revision of the iterations at which a row method is checked against `tol` or a norm. It concerns only
# the trials that stop in that way, and no step of theirs.
STOPPING_REVISION = 2

__all__ = [
    "REVISION", "STOPPING_REVISION", "Algorithm", "Ball", "Box", "CheckedAtEnd", "ConvexSet", "FromSystem",
    "Halfspaces", "History", "Hyperplanes", "LevelSet", "Method", "Problem", "Result", "Rule", "Simplex",
    "Solver", "System", "check_gradient", "fit", "solve",
]  # fmt: skip
