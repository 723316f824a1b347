"""The report's figures, for any selection of trials."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError
from .convergence import AGAINST
from .figures.chart import Panel
from .figures.charts import convergence_panels, profile_panels, published_panels, wrapped
from .figures.drawing import draw
from .figures.styles import styles
from .figures.sweeps import cost_panels, facets, swept_axes
from .study import Study, check_choice
from .wording import COSTS

_MOST_PANELS = 90


def plot_convergence(trials: pd.DataFrame, against: str = "cpu_seconds") -> Figure:
    """The median error and its quartile band, in a panel for each setting."""
    check_choice("axis", against, AGAINST)
    panels = _by_experiment(Study.of(trials), lambda experiment: convergence_panels(experiment, against))
    return _figure(panels, "none of the trials has a history")


def plot_cost(trials: pd.DataFrame, axis: str, cost: str = "cpu_seconds") -> Figure:
    """The median cost and its interval against `axis`, in a panel for each value of the other axes."""
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    swept = {axis: None for _, experiment in study.experiments() for axis in swept_axes(experiment)}
    check_choice("swept axis", axis, swept)

    def panels(experiment: Study) -> list[Panel]:
        if axis not in swept_axes(experiment):
            return []
        return cost_panels(experiment, axis, cost, facets(experiment, axis))

    return _figure(_by_experiment(study, panels), f"no experiment sweeps {axis}")


def plot_profiles(trials: pd.DataFrame, cost: str = "cpu_seconds") -> Figure:
    """Dolan-Moré performance profiles, in a panel for each experiment."""
    check_choice("cost", cost, COSTS)
    panels = _by_experiment(Study.of(trials), lambda experiment: profile_panels(experiment, [cost]))
    return _figure(panels, "no instance has been met by every method")


def plot_published(trials: pd.DataFrame, reference: pd.DataFrame) -> Figure:
    """Each cell's medians against those of `reference`, which has the columns of a job's reference file."""
    return _figure(published_panels(Study.of(trials, reference)), "no row of the reference matches a cell")


def _by_experiment(study: Study, panels_of: Callable[[Study], list[Panel]]) -> list[Panel]:
    experiments = dict(study.experiments())
    return [
        replace(panel, title=f"{name}: {panel.title}".removesuffix(": ")) if len(experiments) > 1 else panel
        for name, experiment in experiments.items()
        for panel in panels_of(experiment)
    ]


def _figure(panels: list[Panel], why_none: str) -> Figure:
    if not panels:
        raise InputError(f"There is nothing to plot: {why_none}.")
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"These trials need {len(panels)} panels, and {_MOST_PANELS} fit. Select fewer rows."
        )
    chart = wrapped(panels)
    return draw(chart, styles(chart.labels))
