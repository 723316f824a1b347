"""Sampling Kaczmarz-Motzkin methods for large nonlinear systems under convex constraints.

Only the names in `__all__` are public. Each is imported on first use, so that reading results
needs no numba, and solving a system needs neither Ray nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

__all__ = [
    "APSKM", "NRK", "NSKM", "NURK", "PSGD", "PSKM",
    "Auto", "Ball", "Box", "ConvexSet", "Halfspaces", "History", "Hyperplanes", "InputError", "Method",
    "Problem", "Result", "Rule", "Simplex", "Solver", "Status", "System",
    "analysis", "check_gradient", "fit", "load_results", "load_x", "methods", "problems", "run", "solve",
]  # fmt: skip

if TYPE_CHECKING:
    from . import analysis, methods, problems
    from .analysis.loading import load_results
    from .errors import InputError
    from .methods import APSKM, NRK, NSKM, NURK, PSGD, PSKM, Auto
    from .runner import run
    from .solver import (
        Ball,
        Box,
        ConvexSet,
        Halfspaces,
        History,
        Hyperplanes,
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

_HOMES = {
    "InputError": "errors",
    "Status": "status",
    "load_results": "analysis.loading",
    "load_x": "store",
    "run": "runner",
}
_HOMES |= dict.fromkeys(["APSKM", "NRK", "NSKM", "NURK", "PSGD", "PSKM", "Auto"], "methods")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("analysis", "methods", "problems"):
        return import_module(f".{name}", __name__)
    globals()[name] = getattr(import_module(f".{_HOMES.get(name, 'solver')}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
