"""The closed convex sets that x may be held to. Each module has one kind, beside its projection.

`base.py` says what a kind must offer, and `gather.py` turns a user's constraints into the sets of a run.
"""

from .ball import Ball
from .box import Box
from .custom import ConvexSet
from .level_set import LevelSet
from .linear_sets import Halfspaces, Hyperplanes
from .simplex import Simplex

__all__ = ["Ball", "Box", "ConvexSet", "Halfspaces", "Hyperplanes", "LevelSet", "Simplex"]
