"""The built-in problems and generators by name, and what can be said of one without building it.

Each problem's module has `unknowns(**parameters)`, which checks the parameters and returns n.
"""

import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from .brown import brown
from .broyden import broyden
from .chandrasekhar import chandrasekhar
from .exponential import exponential
from .generators import gaussian, rows, uniform
from .linear import linear
from .powell import powell

Builders = dict[str, Callable[..., Any]]
PROBLEMS: Builders = {
    "exponential": exponential, "powell": powell, "chandrasekhar": chandrasekhar,
    "broyden": broyden, "brown": brown, "linear": linear,
}  # fmt: skip
CONSTRAINTS: Builders = {"gaussian": gaussian, "uniform": uniform}
WITHOUT_SOLUTION = ("chandrasekhar", "broyden", "brown")
_VECTORS = 12  # about how many vectors of n or m numbers an instance and its solve hold


def check(problem: Mapping[str, Any], constraints: Mapping[str, Any] | None) -> int:
    """Refuse impossible values, and return the bytes of the instance, or 0 for a user's problem."""
    sets = rows(**_values(constraints)) if constraints and constraints["name"] in CONSTRAINTS else 0
    if (name := problem["name"]) not in PROBLEMS:
        return 0
    if sets and name in WITHOUT_SOLUTION:
        raise InputError(f"Random constraints are made to hold at the solution, but {name} states none.")
    n, m = sys.modules[PROBLEMS[name].__module__].unknowns(**_values(problem)), int(problem["m"])
    return int(8 * (_VECTORS * max(m, n) + (sets + (m if name == "linear" else 0)) * (n + 8)))


def sources(name: str) -> list[Path]:
    return [Path(inspect.getfile((PROBLEMS | CONSTRAINTS)[name]))]


def _values(block: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in block.items() if key != "name"}
