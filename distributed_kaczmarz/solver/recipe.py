"""How this package's objects are stored with a job: as the calls of public names that make them.

An ordinary pickle would name private modules and attributes, which could then never change. So each class
whose objects a job can hold has a method `_recipe`. `usercode/objects.py` pickles that in place of the
object, and the object's digest is made from it too. For example, the recipe of `dk.NSKM(beta=5).rows` is

    Recipe(getattr, Recipe(NSKM, beta=5), "rows")
"""

from functools import partial
from typing import Any


class Recipe(partial[Any]):
    """A call that makes an object again. An argument that is itself a recipe stands for its result."""
