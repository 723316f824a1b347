"""The report's figures, for any selection of trials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from .convergence import AGAINST, check_curve
from .figures.chart import Panel, arranged
from .figures.comparisons import profile_panels, published_panels
from .figures.curves import convergence_panels, precision_panels
from .figures.drawing import draw, draw_on
from .figures.maps import map_panels
from .figures.styles import look_numbers
from .figures.sweeps import cost_panels, facets
from .options import check_choice
from .study import Study
from .sweeps import find_axis, swept_axes
from .wording import COSTS, METRIC

_MOST_PANELS = 90


def plot_convergence(
    trials: pd.DataFrame,
    against: str = "cpu_seconds",
    metric: str | None = None,
    *,
    xscale: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """The median error and a band between its quartiles, in a panel for each setting.

    trials: rows of `load_results`.
    against: "cpu_seconds", "iterations", "residuals", "gradients", or their sum, "evaluations".
    metric: the name of a metric, to draw in place of the error.
    xscale: "linear" or "log". By default it is linear, unless one curve is 20 times as long as another.
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_convergence(dk.run(job, "out", serial=True)).savefig("convergence.pdf")
    """
    study = Study.of(trials, labels=labels, order=order, xscale=xscale)
    check_curve(study, against, metric)
    panels = _by_experiment(study, lambda experiment: convergence_panels(experiment, against, metric))
    return _figure(study, panels, ax, f"none of the trials has a history of {against}")


def plot_work_precision(
    trials: pd.DataFrame,
    cost: str = "evaluations",
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """The median cost of first reaching each error, and its interval, in a panel for each setting.

    trials: rows of `load_results`.
    cost: "evaluations", which is "residuals" plus "gradients", either alone, "cpu_seconds" or "iterations".
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_work_precision(dk.run(job, "out", serial=True))
    >>> [axes.get_title() for axes in figure.axes]
    ['m = 10', 'm = 20']
    """
    check_choice("cost", cost, AGAINST)
    study = Study.of(trials, labels=labels, order=order)
    panels = _by_experiment(study, lambda experiment: precision_panels(experiment, cost))
    return _figure(study, panels, ax, f"none of the trials has a history of {cost} in which the error falls")


def plot_cost(
    trials: pd.DataFrame,
    axis: str,
    cost: str = "cpu_seconds",
    *,
    statistic: str = "median",
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """A cost and its interval against `axis`, in a panel for each value of the other axes.

    trials: rows of `load_results`.
    axis: a parameter that the job sweeps, such as "m", "beta" or "problem".
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work"; or a value at
        the end: "rse", "residual_norm", "violation" or the name of a metric.
    statistic: "median" or "mean".
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_cost(dk.run(job, "out", serial=True), "m", "work")
    >>> figure.axes[0].get_ylabel()
    'work'
    """
    study = Study.of(trials, labels=labels, order=order, statistic=statistic)
    cost, axis = _measure(study, cost), _swept(study, axis)
    panels = _by_experiment(study, lambda one: cost_panels(one, axis, cost, facets(one, axis)), axis)
    return _figure(study, panels, ax, f"no experiment sweeps {axis}")


def plot_map(
    trials: pd.DataFrame,
    x: str,
    y: str,
    cost: str = "cpu_seconds",
    *,
    statistic: str = "median",
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """A heat map of a cost over two parameters, with the best and the unsolved points marked.

    There is a panel for each method that has both, and for each value of the other axes.

    trials: rows of `load_results`.
    x, y: parameters that the job sweeps, of a method or of the problem.
    cost: as in `plot_cost`.
    statistic: "median" or "mean".
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> method = {"name": "nskm", "beta": [1, 5], "relaxation": [0.8, 1, 1.2]}
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": [method]}
    >>> dk.analysis.plot_map(dk.run(job, "out", serial=True), "relaxation", "beta").axes[0].get_xlabel()
    'relaxation'
    """
    study = Study.of(trials, labels=labels, order=order, statistic=statistic)
    cost, x, y = _measure(study, cost), _swept(study, x), _swept(study, y)
    if x == y:
        raise InputError(f'A map needs two different parameters, and both are "{x}".')
    panels = _by_experiment(study, lambda experiment: map_panels(experiment, x, y, cost), x, y)
    return _figure(study, panels, ax, f"no method is swept over both {x} and {y}")


def plot_profiles(
    trials: pd.DataFrame,
    cost: str = "cpu_seconds",
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """Dolan-Moré performance profiles, in a panel for each experiment.

    trials: rows of `load_results`.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_profiles(dk.run(job, "out", serial=True), "work").axes[0].get_ylabel()
    'share of instances'
    """
    check_choice("cost", cost, COSTS)
    study = Study.of(trials, labels=labels, order=order)
    panels = _by_experiment(study, lambda experiment: profile_panels(experiment, [cost]))
    return _figure(study, panels, ax, "there is no instance that every method has run on")


def plot_published(
    trials: pd.DataFrame,
    reference: pd.DataFrame,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Figure:
    """The measured medians against the published ones, in a panel for each published measure.

    trials: rows of `load_results`.
    reference: published figures, with the columns of a job's reference file.
    ax: the Axes to draw on, or one for each panel. By default, those of a new figure.
    labels: new names for methods, problems and parameters, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> import pandas as pd
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> reference = pd.DataFrame({"method": "nskm", "m": [10, 20], "iterations": [50, 100]})
    >>> dk.analysis.plot_published(dk.run(job, "out", serial=True), reference).axes[0].get_xlabel()
    'published iterations'
    """
    study = Study.of(trials, reference, labels=labels, order=order)
    return _figure(study, published_panels(study), ax, "no row of the reference matches the trials")


def _measure(study: Study, cost: str) -> str:
    if cost in [*COSTS, *study.reached]:
        return cost
    check_choice("cost", cost, [*COSTS, *(one.removeprefix(METRIC) for one in study.reached)])
    return METRIC + cost


def _axes(experiment: Study) -> list[str]:
    return [
        *swept_axes(experiment),
        *(axis for others in experiment.settings.ties.values() for axis in others),
    ]


def _swept(study: Study, name: str) -> str:
    axis = find_axis(study, name)
    check_choice("swept axis", axis, {axis: None for _, one in study.experiments() for axis in _axes(one)})
    return axis


def _by_experiment(study: Study, panels_of: Callable[[Study], list[Panel]], *axes: str) -> list[Panel]:
    """Of those that sweep `axes`."""
    experiments = dict(study.experiments())
    return [
        replace(panel, title=f"{name}: {panel.title}".removesuffix(": ")) if len(experiments) > 1 else panel
        for name, experiment in experiments.items()
        if all(axis in _axes(experiment) for axis in axes)
        for panel in panels_of(experiment)
    ]


def _figure(study: Study, panels: list[Panel], ax: Axes | Sequence[Axes] | None, why_none: str) -> Figure:
    if not panels:
        raise InputError(f"There is nothing to plot: {why_none}.")
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"These trials need {len(panels)} panels, and {_MOST_PANELS} fit. Select fewer rows."
        )
    chart = arranged(panels, split=ax is None)
    looks = look_numbers(study, chart.labels)
    return draw(chart, looks, study.markup) if ax is None else draw_on(ax, chart, looks, study.markup)
