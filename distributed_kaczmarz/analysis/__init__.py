"""Statistics, tables and figures from the DataFrame that `load_results` or `run` returns.

Every function takes those rows, or any selection of them. None needs numba, Ray or the code of the job.

Examples
--------
>>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
>>> dk.analysis.summarize(dk.run(job, "out", serial=True))["solved"].gt(0).tolist()
[True, True]
"""

# Start reading at study.py, which defines the terms and the `Study` that everything is made from.
# Each line imports only from the lines below it:
#
#   loading, plots, tabulation, terminal, report/   what users and the commands call
#   figures/      what each figure shows, and how matplotlib draws it
#   tables/       what each table holds, and how each format writes it
#   statistics/   comparisons, rankings, growth and convergence
#   study         the trials, arranged into cells
#   grid/         the steps that make a study from stored rows
#   text/         how names, numbers and mathematics are written

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "compare", "convergence_curves", "convergence_rates", "fit_growth", "performance_profiles",
    "plot_convergence", "plot_cost", "plot_map", "plot_profiles", "plot_published", "plot_work_precision",
    "rank", "summarize", "tabulate", "work_precision",
]  # fmt: skip

if TYPE_CHECKING:
    from .plots import (
        plot_convergence,
        plot_cost,
        plot_map,
        plot_profiles,
        plot_published,
        plot_work_precision,
    )
    from .statistics.comparison import compare, performance_profiles
    from .statistics.convergence import convergence_curves, work_precision
    from .statistics.growth import fit_growth
    from .statistics.ranking import rank
    from .statistics.rates import convergence_rates
    from .statistics.summary import summarize
    from .tabulation import tabulate

_MODULE_OF = {
    "compare": "statistics.comparison",
    "convergence_curves": "statistics.convergence",
    "convergence_rates": "statistics.rates",
    "fit_growth": "statistics.growth",
    "performance_profiles": "statistics.comparison",
    "plot_convergence": "plots",
    "plot_cost": "plots",
    "plot_map": "plots",
    "plot_profiles": "plots",
    "plot_published": "plots",
    "plot_work_precision": "plots",
    "rank": "statistics.ranking",
    "summarize": "statistics.summary",
    "tabulate": "tabulation",
    "work_precision": "statistics.convergence",
}


def __getattr__(name: str) -> Any:
    """Import a public function on its first use, so that tables need no matplotlib."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_MODULE_OF[name]}", __name__)
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
