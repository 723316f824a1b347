"""Sampling Kaczmarz-Motzkin methods for large nonlinear systems under convex constraints.

`solve` finds a root of a `System`, and `fit` a least-squares solution. `run` carries out a whole study from a
job, on one machine or a cluster, and `load_results` reads it back.

Only the names in `__all__` are public. Each is imported on first use, so that reading results needs no numba,
and solving a system needs neither Ray nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

__all__ = [
    "APSKM", "NRK", "NSKM", "NURK", "PSGD", "PSKM",
    "Auto", "Ball", "Box", "ConvexSet", "FromSystem", "Halfspaces", "History", "Hyperplanes", "InputError",
    "LevelSet", "Method", "Problem", "Result", "Rule", "Simplex", "Solver", "Status", "System",
    "analysis", "check_gradient", "fit", "load_results", "load_x", "methods", "problems", "run", "solve",
]  # fmt: skip

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow `__getattr__`
    from . import analysis, methods, problems
    from .analysis.loading import load_results
    from .errors import InputError
    from .methods import APSKM, NRK, NSKM, NURK, PSGD, PSKM, Auto
    from .runner import run
    from .solver import (
        Ball,
        Box,
        ConvexSet,
        FromSystem,
        Halfspaces,
        History,
        Hyperplanes,
        LevelSet,
        Method,
        Problem,
        Result,
        Rule,
        Simplex,
        Solver,
        System,
        check_gradient,
        fit,
        solve,
    )
    from .status import Status
    from .store import load_x

_SUBPACKAGES = ("analysis", "methods", "problems")
# The module from which each public name is imported. A name that is not listed comes from `solver`.
_MODULE_OF = {
    "APSKM": "methods",
    "NRK": "methods",
    "NSKM": "methods",
    "NURK": "methods",
    "PSGD": "methods",
    "PSKM": "methods",
    "Auto": "methods",
    "InputError": "errors",
    "Status": "status",
    "load_results": "analysis.loading",
    "load_x": "store",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    """Import a public name. Python calls this only for a name that the module does not have yet."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)

    module = import_module(f".{_MODULE_OF.get(name, 'solver')}", __name__)
    value = getattr(module, name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
