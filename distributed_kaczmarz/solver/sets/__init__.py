"""The closed convex sets that x may be held to, each kind beside its projection."""

from .ball import Ball
from .box import Box
from .custom import ConvexSet
from .linear import Halfspaces, Hyperplanes
from .simplex import Simplex

__all__ = ["Ball", "Box", "ConvexSet", "Halfspaces", "Hyperplanes", "Simplex"]
