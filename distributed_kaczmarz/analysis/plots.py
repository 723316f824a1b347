"""The `plot_` functions of `dk.analysis`: the report's figures, for any selection of trials.

Each makes a `Study` of the trials, has a module of `figures/` turn that into panels, and draws those.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, suggestion
from ..store.report_options import check_choice
from .figures.chart import Panel, arrange_panels
from .figures.comparisons import profile_panels, published_panels
from .figures.costs import cost_panels, map_panels, points_along
from .figures.curves import convergence_panels, precision_panels
from .figures.drawing import draw_figure, draw_on_axes
from .figures.styles import looks_for
from .statistics.convergence import resolve_curve
from .statistics.method_sweeps import resolve_axis, swept_axes
from .study import Study
from .text.wording import COSTS, join_nonempty

_MAX_PANELS = 90


def plot_convergence(
    trials: pd.DataFrame,
    against: str = "cpu_seconds",
    metric: str | None = None,
    *,
    statistic: str = "median",
    xscale: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    colors: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot the median error along the runs, with a band between its quartiles, in a panel for each setting.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    against : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".
    metric : str, optional
        What to draw in place of the error: a metric, "violation", "residual_norm" or "max_residual".
    statistic : str
        "median" or "mean".
    xscale : str, optional
        "linear" or "log". By default it is linear, unless one curve is over 20 times as long as another.
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.
    colors : dict of str to colour, optional
        The colours of some of the methods.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_convergence(dk.run(job, "out", serial=True)).savefig("convergence.pdf")
    """
    study = Study.of(trials, labels=labels, order=order, colors=colors, xscale=xscale, curves=statistic)
    measure = resolve_curve(study, against, metric)
    panels = _panels_of_experiments(
        study, lambda experiment: convergence_panels(experiment, against, measure)
    )
    return _draw(
        study,
        panels,
        ax,
        why_empty=f"none of the trials has a history of {metric or 'the error'} and {against}",
    )


def plot_work_precision(
    trials: pd.DataFrame,
    cost: str = "evaluations",
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    colors: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot the median cost of first reaching each error, with its interval, in a panel for each setting.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.
    colors : dict of str to colour, optional
        The colours of some of the methods.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_work_precision(dk.run(job, "out", serial=True))
    >>> [axes.get_title() for axes in figure.axes]
    ['m = 10', 'm = 20']
    """
    check_choice("cost", cost, COSTS)
    study = Study.of(trials, labels=labels, order=order, colors=colors)
    panels = _panels_of_experiments(study, lambda experiment: precision_panels(experiment, cost))
    why_empty = f"none of the trials has a history of {cost} in which the error falls"
    return _draw(study, panels, ax, why_empty)


def plot_cost(
    trials: pd.DataFrame,
    axis: str,
    cost: str = "cpu_seconds",
    *,
    statistic: str = "median",
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    colors: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot a cost and its interval against a parameter, in a panel for each value of the other parameters.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    axis : str
        A parameter that the job sweeps, such as "m", "beta" or "problem".
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work"; or a
        value at the end: "rse", "residual_norm", "violation" or the name of a metric.
    statistic : str
        "median" or "mean".
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.
    colors : dict of str to colour, optional
        The colours of some of the methods.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> figure = dk.analysis.plot_cost(dk.run(job, "out", serial=True), "m", "work")
    >>> figure.axes[0].get_ylabel()
    'work'
    """
    study = Study.of(trials, labels=labels, order=order, colors=colors, statistic=statistic)
    measure = _resolve_measure(study, cost)
    axis = _resolve_swept_axis(study, axis)

    def panels_of(experiment: Study) -> list[Panel]:
        return cost_panels(experiment, axis, measure, points_along(experiment, axis))

    panels = _panels_of_experiments(study, panels_of, needed_axes=[axis])
    return _draw(study, panels, ax, why_empty=f"no experiment sweeps {axis}")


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
    """Plot a heat map of a cost over two parameters, with the best and the unsolved points marked.

    There is a panel for each method that has both parameters, and for each value of the others.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    x, y : str
        Two parameters that the job sweeps, of a method or of the problem.
    cost : str
        Any that `plot_cost` takes.
    statistic : str
        "median" or "mean".
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> method = {"name": "nskm", "beta": [1, 5], "relaxation": [0.8, 1, 1.2]}
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": [method]}
    >>> dk.analysis.plot_map(dk.run(job, "out", serial=True), "relaxation", "beta").axes[0].get_xlabel()
    'relaxation'
    """
    study = Study.of(trials, labels=labels, order=order, statistic=statistic)
    measure = _resolve_measure(study, cost)
    x = _resolve_swept_axis(study, x)
    y = _resolve_swept_axis(study, y)
    if x == y:
        raise InputError(f'A map needs two different parameters, and both are "{x}".')
    panels = _panels_of_experiments(study, lambda experiment: map_panels(experiment, x, y, measure), [x, y])
    return _draw(study, panels, ax, why_empty=f"no method is swept over both {x} and {y}")


def plot_profiles(
    trials: pd.DataFrame,
    cost: str = "cpu_seconds",
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    colors: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot Dolan-Moré performance profiles, in a panel for each experiment.

    A curve shows the share of all instances that a method solves within each factor of the best cost.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.
    colors : dict of str to colour, optional
        The colours of some of the methods.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.plot_profiles(dk.run(job, "out", serial=True), "work").axes[0].get_ylabel()
    'share of instances'
    """
    check_choice("cost", cost, COSTS)
    study = Study.of(trials, labels=labels, order=order, colors=colors)
    panels = _panels_of_experiments(study, lambda experiment: profile_panels(experiment, [cost]))
    return _draw(study, panels, ax, why_empty="there is no instance that every method has run on")


def plot_published(
    trials: pd.DataFrame,
    reference: pd.DataFrame,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    colors: Mapping[str, Any] | None = None,
) -> Figure:
    """Plot the measured medians against the published ones, in a panel for each published measure.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    reference : pandas.DataFrame
        Published figures, with the columns of a job's reference file.
    ax : matplotlib.axes.Axes or a list of them, optional
        The Axes to draw on, or one for each panel. By default, those of a new figure.
    labels : dict of str to str, optional
        New names for methods, problems and parameters, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.
    colors : dict of str to colour, optional
        The colours of some of the methods.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that `ax` belongs to.

    Raises
    ------
    InputError
        If an argument names something unknown, there is nothing to plot, or the panels do not fit.

    Examples
    --------
    >>> import pandas as pd
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> reference = pd.DataFrame({"method": "nskm", "m": [10, 20], "iterations": [50, 100]})
    >>> dk.analysis.plot_published(dk.run(job, "out", serial=True), reference).axes[0].get_xlabel()
    'published iterations'
    """
    study = Study.of(trials, reference, labels=labels, order=order, colors=colors)
    return _draw(study, published_panels(study), ax, why_empty="no row of the reference matches the trials")


def _resolve_measure(study: Study, name: str) -> str:
    """Return the measure that a user means, who may give a metric without "metrics." in front."""
    measure = study.measure_named(name)
    if measure is None:
        raise InputError(f'There is no cost "{name}". {suggestion(name, study.measure_names)}')
    return measure


def _resolve_swept_axis(study: Study, name: str) -> str:
    """Return the axis that a user means. Raise an InputError unless some experiment sweeps it."""
    axis = resolve_axis(study, name)
    choices = [swept for _, experiment in study.experiments() for swept in _plottable_axes(experiment)]
    check_choice("swept axis", axis, dict.fromkeys(choices))
    return axis


def _plottable_axes(experiment: Study) -> list[str]:
    """Return the swept axes, and the parameters that are tied to them, as n = m/2 is to m."""
    followers = [follower for tied in experiment.settings.ties.values() for follower in tied]
    return swept_axes(experiment) + followers


def _panels_of_experiments(
    study: Study, panels_of: Callable[[Study], list[Panel]], needed_axes: Sequence[str] = ()
) -> list[Panel]:
    """Collect the panels of the experiments that sweep `needed_axes`. If there are several, name each."""
    experiments = dict(study.experiments())
    panels = []
    for name, experiment in experiments.items():
        if not all(axis in _plottable_axes(experiment) for axis in needed_axes):
            continue
        for panel in panels_of(experiment):
            if len(experiments) > 1:
                panel = replace(panel, title=join_nonempty(": ", [name, panel.title]))
            panels.append(panel)
    return panels


def _draw(study: Study, panels: list[Panel], ax: Axes | Sequence[Axes] | None, why_empty: str) -> Figure:
    """Draw the panels in a new figure, or on `ax`. If there are none, raise an InputError that says why."""
    if not panels:
        raise InputError(f"There is nothing to plot: {why_empty}.")
    if len(panels) > _MAX_PANELS:
        raise InputError(f"These trials need {len(panels)} panels, and {_MAX_PANELS} fit. Select fewer rows.")
    chart = arrange_panels(panels, may_split=ax is None)
    looks = looks_for(study, chart.labels)
    if ax is None:
        return draw_figure(chart, looks, study.markup)
    return draw_on_axes(ax, chart, looks, study.markup)
