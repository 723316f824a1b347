"""Describe the values that a stored object refers to, but must not hold a copy of.

There are two kinds. Both the pickler (`objects.py`) and the hash (`semantic_hash.py`) use these descriptions.

- This package's functions, classes and objects. A pickle must load in a later release, and a digest must stay
  the same there, although private modules and attributes may have changed. So a function or a class is known
  by its public name, and an object by its *recipe*: the public call that makes it again.
- What each process has of its own: the environment, and the global random generators. A loaded object should
  use those of the process that loads it. The environment may also hold secrets, which must not be stored.
"""

import os
import random
from functools import cache, partial
from importlib import import_module
from types import FunctionType
from typing import Any

import numpy as np

from .ownership import PACKAGE_NAME

PUBLIC_MODULES = (
    PACKAGE_NAME,
    f"{PACKAGE_NAME}.methods",
    f"{PACKAGE_NAME}.problems",
    f"{PACKAGE_NAME}.analysis",
)

# By id, the name of each object of which every process has its own. The user's objects can hold these
# unawares: SciPy's distributions refer to NumPy's global generator, for one.
PROCESS_GLOBALS = {
    id(os.environ): "os:environ",
    id(os.environb): "os:environb",
    id(np.random.mtrand._rand): "numpy.random.mtrand:_rand",
    id(vars(random)["_inst"]): "random:_inst",
}

# How a dict differs from `os.environ`: its own value for each variable that differs, or None if it lacks one.
EnvironmentChanges = dict[str, Any]

_MIN_ENVIRONMENT_SIZE = 3  # a smaller dict is never taken for a copy of the environment


def reference_to(value: object) -> str | None:
    """Return "module:name" for a process's global, or for a public function or class of this package.

    `pkgutil.resolve_name` finds the value under that name. Return None for any other value.
    """
    if id(value) in PROCESS_GLOBALS:
        return PROCESS_GLOBALS[id(value)]
    if not isinstance(value, type | FunctionType) or not is_from_this_package(value):
        return None

    exported_name = value.__qualname__.partition(".")[0]  # for the method `System.linear`, its class
    for module in PUBLIC_MODULES:
        if exported_name in _exported_names(module):
            exported = getattr(import_module(module), exported_name)
            if exported.__module__ == value.__module__:  # and not something else of the same name
                return f"{module}:{value.__qualname__}"
    return None


def recipe_of(value: Any) -> "partial[Any] | None":
    """Return the call that makes one of this package's objects again, or None for any other value."""
    from ..solver.recipe import Recipe

    if type(value) is Recipe:  # an argument of another recipe, which stands for its own result
        return value
    if is_from_this_package(type(value)) and hasattr(type(value), "_recipe"):
        return value._recipe()
    return None


def is_from_this_package(value: object) -> bool:
    """Return True for a function or a class that this package defines."""
    module = str(getattr(value, "__module__", ""))
    return module.partition(".")[0] == PACKAGE_NAME


def environment_changes(value: object) -> EnvironmentChanges | None:
    """Return how a copy of the environment differs from it, or None if `value` is no such copy.

    Code makes such a copy in order to start another program. A dict is taken for one if it has more than half
    of the environment's variables, with the same values.
    """
    if type(value) is not dict or len(value) < _MIN_ENVIRONMENT_SIZE:
        return None
    half = len(os.environ) // 2
    if len(value) <= half:  # a quick answer for most dicts
        return None

    unchanged = set()
    for name, text in os.environ.items():
        own_text = value.get(name)
        if type(own_text) is str and own_text == text:
            unchanged.add(name)
    if len(unchanged) <= half:
        return None
    all_names = {**os.environ, **value}
    return {name: value.get(name) for name in all_names if name not in unchanged}


def apply_environment_changes(changes: EnvironmentChanges) -> dict[str, Any]:
    """Return a copy of this process's environment with these changes."""
    variables = {**os.environ, **changes}
    return {name: value for name, value in variables.items() if value is not None}


@cache
def _exported_names(module: str) -> list[str]:
    """List the names in a public module's `__all__`, without the other public modules."""
    return [name for name in import_module(module).__all__ if f"{module}.{name}" not in PUBLIC_MODULES]
