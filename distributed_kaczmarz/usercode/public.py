"""The names by which a stored object refers to what it does not hold: this package, and a process's own."""

import os
import random
from functools import cache
from importlib import import_module
from types import FunctionType
from typing import Any

import numpy as np

from .places import OURS

PUBLIC_MODULES = (OURS, f"{OURS}.methods", f"{OURS}.problems", f"{OURS}.analysis")

_FEWEST_VARIABLES = 3

# Each process has its own of these. SciPy's distributions refer to NumPy's generator, for one.
BY_REFERENCE = {
    id(os.environ): "os:environ",
    id(os.environb): "os:environb",
    id(np.random.mtrand._rand): "numpy.random.mtrand:_rand",
    id(vars(random)["_inst"]): "random:_inst",
}


def reference_to(value: Any) -> str | None:
    """The name under which `pkgutil.resolve_name` finds `value`, if it is stored by such a name."""
    if id(value) in BY_REFERENCE:
        return BY_REFERENCE[id(value)]
    if not isinstance(value, type | FunctionType) or not is_ours(value):
        return None
    name = value.__qualname__
    top = name.partition(".")[0]  # as in System.linear
    for module in PUBLIC_MODULES:
        if (
            top in _public_names(module)
            and getattr(import_module(module), top).__module__ == value.__module__
        ):
            return f"{module}:{name}"
    return None


def environment_changes(value: Any) -> dict[str, Any] | None:
    """If `value` is a copy of the environment, as for another program, how it differs. None is a removal."""
    if type(value) is not dict or len(value) < _FEWEST_VARIABLES or len(value) <= len(os.environ) // 2:
        return None
    same = {name for name, text in os.environ.items() if type(value.get(name)) is str and value[name] == text}
    if len(same) <= len(os.environ) // 2:
        return None
    return {name: value.get(name) for name in {**os.environ, **value} if name not in same}


def changed_environment(changes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in {**os.environ, **changes}.items() if value is not None}


def is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] == OURS


def recipe_of(value: Any) -> Any:
    """The call that makes one of our objects again, as in `solver/recipe.py`, or None."""
    from ..solver.recipe import Recipe

    if type(value) is Recipe:
        return value
    return value._recipe() if is_ours(type(value)) and hasattr(type(value), "_recipe") else None


@cache
def _public_names(module: str) -> list[str]:
    return [name for name in import_module(module).__all__ if f"{module}.{name}" not in PUBLIC_MODULES]
