"""The report's figures, for any selection of trials."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError
from .convergence import AGAINST, check_curve
from .figures.chart import Panel, arranged
from .figures.comparisons import profile_panels, published_panels
from .figures.curves import convergence_panels, precision_panels
from .figures.drawing import draw
from .figures.styles import styles
from .figures.sweeps import cost_panels, facets, swept_axes
from .study import Study, check_choice
from .wording import COSTS, METRIC

_MOST_PANELS = 90


def plot_convergence(trials: pd.DataFrame, against: str = "cpu_seconds", metric: str | None = None) -> Figure:
    """The median error and its quartile band, in a panel for each setting.

    trials: rows of `load_results`.
    against: "cpu_seconds", "iterations", "residuals", "gradients", or their sum, "evaluations".
    metric: the name of one of the problem's own `metrics`, to draw in place of the error.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_convergence(dk.run(job, "out", serial=True)).savefig("convergence.pdf")
    """
    study = Study.of(trials)
    check_curve(study, against, metric)
    panels = _by_experiment(study, lambda experiment: convergence_panels(experiment, against, metric))
    return _figure(panels, f"none of the trials has a history of {against}")


def plot_work_precision(trials: pd.DataFrame, cost: str = "evaluations") -> Figure:
    """The median cost of first reaching each error, and its interval, in a panel for each setting.

    trials: rows of `load_results`.
    cost: "evaluations", which is "residuals" plus "gradients", either alone, "cpu_seconds" or "iterations".

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_work_precision(dk.run(job, "out", serial=True))
    >>> [axes.get_title() for axes in figure.axes]
    ['m = 10', 'm = 20']
    """
    check_choice("cost", cost, AGAINST)
    panels = _by_experiment(Study.of(trials), lambda experiment: precision_panels(experiment, cost))
    return _figure(panels, f"none of the trials has a history of {cost} in which the error falls")


def plot_cost(trials: pd.DataFrame, axis: str, cost: str = "cpu_seconds") -> Figure:
    """The median cost and its interval against `axis`, in a panel for each value of the other axes.

    trials: rows of `load_results`.
    axis: a parameter that the job sweeps, such as "m", "beta" or "problem".
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work"; or a value at
        the end: "rse", "residual_norm", "violation" or the name of a metric.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_cost(dk.run(job, "out", serial=True), "m", "work")
    >>> figure.axes[0].get_ylabel()
    'work'
    """
    study = Study.of(trials)
    if cost not in [*COSTS, *study.reached]:
        check_choice("cost", cost, [*COSTS, *(one.removeprefix(METRIC) for one in study.reached)])
        cost = METRIC + cost
    swept = {axis: None for _, experiment in study.experiments() for axis in swept_axes(experiment)}
    axis = f"stop.{axis}" if axis not in swept and f"stop.{axis}" in swept else axis
    check_choice("swept axis", axis, swept)

    def panels(experiment: Study) -> list[Panel]:
        if axis not in swept_axes(experiment):
            return []
        return cost_panels(experiment, axis, cost, facets(experiment, axis))

    return _figure(_by_experiment(study, panels), f"no experiment sweeps {axis}")


def plot_profiles(trials: pd.DataFrame, cost: str = "cpu_seconds") -> Figure:
    """Dolan-Moré performance profiles, in a panel for each experiment.

    trials: rows of `load_results`.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_profiles(dk.run(job, "out", serial=True), "work").axes[0].get_ylabel()
    'share of instances'
    """
    check_choice("cost", cost, COSTS)
    panels = _by_experiment(Study.of(trials), lambda experiment: profile_panels(experiment, [cost]))
    return _figure(panels, "no instance has been met by every method")


def plot_published(trials: pd.DataFrame, reference: pd.DataFrame) -> Figure:
    """Each cell's medians against the published ones, in a panel for each published measure.

    trials: rows of `load_results`.
    reference: published figures, with the columns of a job's reference file.

    >>> import pandas as pd
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> reference = pd.DataFrame({"method": "nskm", "m": [10, 20], "iterations": [50, 100]})
    >>> dk.analysis.plot_published(dk.run(job, "out", serial=True), reference).axes[0].get_xlabel()
    'published iterations'
    """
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
    chart = arranged(panels)
    return draw(chart, styles(chart.labels))
