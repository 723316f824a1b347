"""Systems, convex sets, methods, the one loop, and `solve`."""

from .gradient_check import check_gradient
from .methods import APSKM, METHODS, NRK, NSKM, NURK, PSGD, PSKM, Method, Rule
from .problem import Problem
from .result import Result
from .sets import Ball, Box, ConvexSet, Halfspaces, Hyperplanes, Simplex
from .solve import solve
from .system import System

__all__ = [
    "APSKM", "METHODS", "NRK", "NSKM", "NURK", "PSGD", "PSKM",
    "Ball", "Box", "ConvexSet", "Halfspaces", "Hyperplanes", "Method", "Problem", "Result", "Rule", "Simplex",
    "System", "check_gradient", "solve",
]  # fmt: skip
