"""Statistics, tables and figures from the DataFrame that `load_results` or `run` returns.

>>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
>>> dk.analysis.summarize(dk.run(job, "out", serial=True))["solved"].gt(0).tolist()
[True, True]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "compare", "convergence_curves", "fit_growth", "performance_profiles", "plot_convergence", "plot_cost",
    "plot_map", "plot_profiles", "plot_published", "plot_work_precision", "rank", "summarize", "tabulate",
    "work_precision",
]  # fmt: skip

if TYPE_CHECKING:
    from .comparison import compare, performance_profiles
    from .convergence import convergence_curves
    from .growth import fit_growth
    from .plots import (
        plot_convergence,
        plot_cost,
        plot_map,
        plot_profiles,
        plot_published,
        plot_work_precision,
    )
    from .precision import work_precision
    from .ranking import rank
    from .summary import summarize
    from .tabulation import tabulate

_HOMES = {
    "compare": "comparison",
    "convergence_curves": "convergence",
    "fit_growth": "growth",
    "performance_profiles": "comparison",
    "rank": "ranking",
    "summarize": "summary",
    "tabulate": "tabulation",
    "work_precision": "precision",
}


def __getattr__(name: str) -> Any:
    # On first use, so that tables need no matplotlib.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'plots')}", __name__), name)


def __dir__() -> list[str]:
    return __all__
