"""How our objects are stored with a job: as calls of public names, so that their insides may change.

Each class whose objects a job can hold has a method `_recipe`, which `usercode/objects.py` calls.
"""

from functools import partial
from typing import Any


class Recipe(partial[Any]):
    """A call that makes an object again. An argument that is itself a recipe stands for its result."""
