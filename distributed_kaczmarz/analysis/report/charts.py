"""Choose the figures of the report, and write their captions.

A chart has a *kind*, such as "convergence-cpu" or "cost-m", which ends the names of its files.

Drawing is most of the time that a report takes, and a page of hundreds of panels helps nobody. So a large
experiment shows only a sample of its settings, methods or runs, and each caption says what is left out and
which function of `dk.analysis` draws the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...store.job_columns import METRIC_PREFIX
from ..figures.chart import Chart, Panel, Series, arrange_panels
from ..figures.comparisons import profile_panels, published_panels
from ..figures.costs import cost_panels, map_panels, points_along
from ..figures.curves import MAX_LINEAR_LENGTH_RATIO, convergence_panels, precision_panels
from ..grid.measures import LIMIT_AXES
from ..statistics.method_sweeps import (
    condense_sweeps,
    find_sweeps,
    requested_settings,
    selection_note,
    swept_axes,
)
from ..study import Study
from ..tables.layout import default_column_axis
from ..text.wording import COSTS, MAX_METHODS_TOGETHER, RSE_DEFINITION, join_nonempty, measure_name, symbol

_MAX_METHODS = 40
_MAX_RUNS_PER_CURVE = 200
_MAX_CONVERGENCE_PANELS = 6
_MAX_PRECISION_PANELS = 3
_MAX_REQUESTED_PANELS = 30  # where the job says which settings to show
_MAX_MAPS_PER_METHOD = 4
_MAX_METRIC_CHARTS = 6
_MAX_METRICS_BESIDE_ERROR = 2
_MAX_NAMES_ON_AXIS = 12
_MIN_VISIBLE_VIOLATION = 1e-12  # a smaller one throughout is mere rounding
_RUNS_PER_BATCH = 10_000  # whose histories are unpacked at a time

_UNSOLVED_NOTE = "A hollow marker on the panel's edge means unsolved."
_LINE_NOTES = {
    "median": "A line is the median run, and ends where that run does.",
    "mean": "A line is the mean of the runs, and ends where the median run does.",
}
_BAND_NOTE = "Its band holds the middle half of the runs."
_COUNT_DEFINITIONS = {
    "evaluations": "Evaluations are residuals plus gradients, counted in rows.",
    "work": "Work is residuals plus gradients plus projections, counted in rows and sets.",
}
_FURTHER_ERROR_TITLES = {
    "residual_norm": "‖f(x)‖ along the runs, which is what they stop on.",
    "max_residual": "The largest residual along the runs, which is what they stop on.",
    "violation": "The largest distance to a set along the runs. Many sets are measured at few points.",
}
_FIRST_METHODS_NOTE = f"Only the first {_MAX_METHODS} methods are shown."


class ChartKey(NamedTuple):
    """Which chart of the report something is."""

    experiment: str | None  # None for a chart of several experiments
    kind: str


def experiment_charts(experiment: Study) -> dict[str, Chart]:
    """Return the charts of one experiment by their kinds, in the order in which the page shows them."""
    charts = _map_charts(experiment)

    condensed = condense_sweeps(experiment)
    shown, methods_note = _limit_methods(condensed)
    for kind, chart in (_convergence_charts(shown) | _precision_charts(shown)).items():
        charts[kind] = replace(chart, caption=_caption(chart.caption, methods_note))

    if experiment.has_budget or experiment.cells["solved"].any():
        unmapped = _without_mapped_sweeps(experiment)
        for axis in swept_axes(experiment):
            if axis in experiment.settings.table:
                charts |= _cost_charts(condensed, axis)
            elif len(unmapped.cells) and axis in swept_axes(unmapped):
                charts |= _cost_charts(unmapped, axis)

    profiles = profile_chart(condensed)
    if profiles is not None:
        charts["profiles"] = profiles
    return {kind: chart for kind, chart in charts.items() if experiment.options.wants(kind)}


def profile_chart(study: Study) -> Chart | None:
    """Return the performance profiles, or None if there are no costs of rival methods to compare."""
    shown, methods_note = _limit_methods(study)
    if study.has_budget or len(shown.labels) == 1 or not study.options.wants("profiles"):
        return None
    panels = profile_panels(shown, _compared_costs(study))
    if not panels:
        return None
    sentences = [
        "Dolan-Moré performance profiles. A curve shows the share of all instances that a method solves "
        "within a given factor of the best method's cost, so higher is better.",
        _unlike_iterations_note(study, "work"),
        methods_note,
    ]
    if study.cells["unsupported"].any():
        sentences.append("An instance that a method cannot take counts as unsolved.")
    return arrange_panels(panels, _caption(*sentences))


def published_chart(study: Study) -> Chart | None:
    """Return the measured against the published figures, or None if there are no published ones."""
    panels = published_panels(study)
    if not panels or not any(options.wants("published") for options in study.cells["report options"]):
        return None
    caption = (
        "Measured against published figures. Each point is one method in one setting, and on the line "
        f"the two agree. {_UNSOLVED_NOTE}"
    )
    return arrange_panels(panels, caption)


def _map_charts(experiment: Study) -> dict[str, Chart]:
    """Return a chart of heat maps for each measure, if any method is swept over a grid of two parameters."""
    sweeps = [sweep for sweep in find_sweeps(experiment) if sweep.has_map]
    if not sweeps:
        return {}
    charts = {}
    for measure in sweeps[0].measures:
        panels: list[Panel] = []
        sample_note = ""
        for sweep in sweeps:
            maps = map_panels(sweep.study, sweep.axes[0], sweep.axes[1], measure)
            shown, note = _sample(np.arange(len(maps)), _MAX_MAPS_PER_METHOD, "maps of a method", "plot_map")
            panels += [maps[number] for number in shown]
            sample_note = sample_note or note
        if panels:
            description = (
                f"The {experiment.statistic} {measure_name(measure)} at each point of the sweep. A star "
                "marks the least, and a cross an unsolved point."
            )
            charts[f"map-{_short_name(measure)}"] = arrange_panels(panels, _caption(description, sample_note))
    return charts


def _convergence_charts(experiment: Study) -> dict[str, Chart]:
    """Return the charts of the error against a count and against time, and those of other measures."""
    shown, sample_note = _sample_runs(experiment, _MAX_CONVERGENCE_PANELS, "plot_convergence")
    costs: list[str] = list(dict.fromkeys(experiment.options.against or []))
    if not costs:
        costs = [_fairest_count(experiment), "cpu_seconds"]
    panels_by_cost = {cost: convergence_panels(shown, cost) for cost in costs}

    def chart_of(title: str, drawn_costs: list[str], panels: list[Panel]) -> Chart:
        return arrange_panels(
            panels, _caption(title, *_explain_curves(shown, drawn_costs, panels), sample_note)
        )

    charts = {}
    if all(panels_by_cost.values()):
        if len(costs) == 1 or shown.runs["setting"].nunique() == 1:
            panels = [panel for own_panels in panels_by_cost.values() for panel in own_panels]
            charts["convergence"] = chart_of("Convergence.", costs, panels)
        else:
            for cost, panels in panels_by_cost.items():
                title = f"Convergence against {COSTS[cost]}."
                charts[f"convergence-{_short_name(cost)}"] = chart_of(title, [cost], panels)

    for error in _further_errors(shown):
        panels = convergence_panels(shown, costs[0], error)
        is_rounding = not any((series.y > _MIN_VISIBLE_VIOLATION).any() for series in _all_series(panels))
        if panels and not (error == "violation" and is_rounding):
            charts[error] = chart_of(_FURTHER_ERROR_TITLES[error], costs[:1], panels)

    for measure in experiment.metrics[:_MAX_METRIC_CHARTS]:
        metric = measure.removeprefix(METRIC_PREFIX)
        panels = convergence_panels(shown, costs[0], measure)
        if panels:
            charts[f"metric-{metric}"] = chart_of(f"The metric {metric} along the runs.", costs[:1], panels)
    return charts


def _further_errors(experiment: Study) -> list[str]:
    """List the errors, besides each run's own, of which some run has a history."""
    return [error for error in _FURTHER_ERROR_TITLES if _count_histories(experiment, f"history_{error}")]


def _fairest_count(experiment: Study) -> str:
    """Return the count to draw convergence against: all the work, if the iterations are not alike."""
    has_bound = experiment.options.bound is not None  # a bound is a rate for each iteration
    if experiment.has_like_iterations or has_bound:
        return "iterations"
    return _count_of_all_work(experiment) or "iterations"


def _explain_curves(experiment: Study, costs: list[str], panels: list[Panel]) -> list[str]:
    """Return the sentences that say what the lines are, and why the report has chosen any unusual axis."""
    options = experiment.options
    sentences = [_LINE_NOTES[options.curves], _BAND_NOTE]
    if any(panel.y.label == "RSE" for panel in panels):
        sentences.append(RSE_DEFINITION)
    if any(series.kind == "bound" for series in _all_series(panels)):
        sentences.append("The bound is the first error times ρ to the power k, with the job's rate ρ.")
    if not options.against and costs[0] in _COUNT_DEFINITIONS:
        sentences.append(_unlike_iterations_note(experiment, costs[0]))
        sentences.append("The report's key against chooses the cost.")
    if not options.xscale and any(panel.x.is_log for panel in panels):
        sentences.append(
            f"The cost is on a logarithmic axis, as one curve is over {MAX_LINEAR_LENGTH_RATIO} times as "
            "long as another. The report's key xscale chooses that."
        )
    return sentences


def _unlike_iterations_note(study: Study, count: str) -> str:
    """Say why a chart shows this count in place of the iterations, or return "" if it does not."""
    if study.has_like_iterations:
        return ""
    return f"The methods' iterations are not alike, so this shows {count} in their place."


def _precision_charts(experiment: Study) -> dict[str, Chart]:
    """Return the chart of work against precision, if the histories allow one."""
    count = _count_of_all_work(experiment)
    if count is None:
        return {}
    shown, sample_note = _sample_runs(experiment, _MAX_PRECISION_PANELS, "plot_work_precision")
    chart = _row_per_measure(lambda cost: precision_panels(shown, cost), [count, "cpu_seconds"])
    if chart is None:
        return {}
    description = (
        "Work against precision. A line is the median cost of first reaching each error, so lower is "
        f"better. Its band is a confidence interval. {_COUNT_DEFINITIONS[count]}"
    )
    return {"work-precision": replace(chart, caption=_caption(description, sample_note))}


def _cost_charts(experiment: Study, axis: str) -> dict[str, Chart]:
    """Return the chart of the cost against a swept axis, if it is useful. A budget's is of the error."""
    points = points_along(experiment, axis)
    name_count = sum(isinstance(value, str) for value in points["value"].unique())
    if name_count > _MAX_NAMES_ON_AXIS and axis in experiment.settings.table and len(experiment.labels) > 1:
        return {}  # the table of factors shows these better
    points, sample_note = _sample_points(experiment, axis, points)

    if experiment.has_budget:
        kind = f"error-{axis}"
        quantity = f"{measure_name(experiment.main_error)} reached"
        measures = [experiment.main_error, *experiment.metrics[:_MAX_METRICS_BESIDE_ERROR]]
    else:
        kind = f"cost-{axis}"
        quantity = "cost"
        measures = _compared_costs(experiment)
    chart = _row_per_measure(lambda measure: cost_panels(experiment, axis, measure, points), measures)
    if chart is None:
        return {}

    sentences = [
        f"The {experiment.statistic} {quantity} against {symbol(axis)}. A bar is its confidence interval."
    ]
    if not experiment.has_budget:
        sentences.append(_unlike_iterations_note(experiment, "work"))
    for follower in experiment.settings.ties.get(axis, ()):
        sentences.append(f"Here {symbol(follower)} changes with {symbol(axis)}.")
    if any(series.kind == "level" for series in _all_series(chart.panels)):
        sentences.append(f"A level line is a method that has no fixed {symbol(axis)}.")
    if any(np.isinf(series.y).any() for series in _all_series(chart.panels)):
        sentences.append(_UNSOLVED_NOTE)
    return {kind: replace(chart, caption=_caption(*sentences, sample_note, selection_note(experiment)))}


def _row_per_measure(panels_of: Callable[[str], list[Panel]], measures: list[str]) -> Chart | None:
    """Make a chart with a row of panels for each measure, or return None if there are no panels.

    If the rows would have a single panel, or unequal numbers of them, the panels simply follow each other.
    """
    rows = [row for row in map(panels_of, measures) if row]
    if not rows:
        return None
    panels = [panel for row in rows for panel in row]
    columns = len(rows[0])
    if columns == 1 or any(len(row) != columns for row in rows):
        return arrange_panels(panels)
    return Chart(panels, columns)


def _compared_costs(study: Study) -> list[str]:
    """Return a count that is fair to all the methods, and the main cost if that is another."""
    count = "iterations" if study.has_like_iterations else "work"
    return list(dict.fromkeys([count, study.main_cost]))


def _without_mapped_sweeps(experiment: Study) -> Study:
    """Drop the large sweeps that a heat map shows, since they would be a crowd of lines as well."""
    mapped_cells = []
    for sweep in find_sweeps(experiment):
        if sweep.has_map and sweep.is_condensed:
            mapped_cells += list(sweep.study.cells.index)
    return experiment.subset(experiment.cells.drop(mapped_cells))


def _count_of_all_work(experiment: Study) -> str | None:
    """Return "work" if there are projections, and else "evaluations", as far as the histories have them.

    Rows of earlier formats lack the history of projections, or of all counts. Then it may be None.
    """
    result_count = experiment.runs["iterations_spent"].count()
    if experiment.has_projections and _count_histories(experiment, "history_projections") >= result_count:
        return "work"
    return "evaluations" if _count_histories(experiment, "history_residuals") >= result_count else None


def _count_histories(experiment: Study, column: str) -> int:
    """Count the runs that have a history in this column."""
    count = 0
    for start in range(0, len(experiment.runs), _RUNS_PER_BATCH):
        runs = experiment.runs.iloc[start : start + _RUNS_PER_BATCH]
        count += pd.notna(experiment.history(column, runs)).sum()
    return count


def _limit_methods(study: Study) -> tuple[Study, str]:
    """Return the study of the first methods, and what a caption has to say about which are shown."""
    if len(study.labels) <= _MAX_METHODS:
        return study, selection_note(study)
    first_cells = study.cells[study.cells["label"].isin(study.labels[:_MAX_METHODS])]
    return study.subset(first_cells), _caption(selection_note(study), _FIRST_METHODS_NOTE)


def _sample_runs(experiment: Study, max_settings: int, function: str) -> tuple[Study, str]:
    """Return the study of the runs to draw curves of, and a note for the caption if any are left out."""
    settings = experiment.settings.table
    for limit in LIMIT_AXES:
        if experiment.has_budget and limit in settings:
            # The curves of the largest budget contain those of the smaller ones.
            is_largest = settings[limit] == settings[limit].dropna().max()
            settings = settings[is_largest | settings[limit].isna()]
    if len(experiment.labels) > MAX_METHODS_TOGETHER:  # a crowd takes several rows for a single setting
        max_settings = 1
    candidates = settings.index.to_numpy()
    requested = requested_settings(experiment)
    if requested:
        candidates = np.array(requested)
        max_settings = _MAX_REQUESTED_PANELS
    shown_settings, note = _sample(candidates, max_settings, "settings", function)

    runs = experiment.runs[experiment.runs["setting"].isin(shown_settings)]
    first_runs = runs.groupby("cell").head(_MAX_RUNS_PER_CURVE)
    if len(first_runs) < len(runs):
        note = _caption(note, f"Each curve is of the first {_MAX_RUNS_PER_CURVE} runs.")
    return replace(experiment, runs=first_runs), note


def _sample_points(experiment: Study, axis: str, points: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the rows of `points_along` to draw, and a note for the caption if any are left out."""
    # Only the axis that goes across the main table gets many panels.
    is_crowded = points["family"].nunique() > MAX_METHODS_TOGETHER
    is_main_axis = not is_crowded and axis == default_column_axis(experiment.settings.table)
    if is_main_axis:
        max_facets = 4
    elif is_crowded or axis in experiment.settings.table:
        max_facets = 1
    else:
        max_facets = 2
    facets = points["facet"].unique()
    shown_facets, note = _sample(
        facets, max_facets, "values of the other axes", "plot_cost", with_ends=is_main_axis
    )
    points = points[points["facet"].isin(shown_facets)]

    families = points["family"].unique()
    if len(families) > _MAX_METHODS:
        points = points[points["family"].isin(families[:_MAX_METHODS])]
        note = _caption(note, _FIRST_METHODS_NOTE)
    return points, note


def _sample(
    keys: np.ndarray, max_count: int, noun: str, function: str, with_ends: bool = False
) -> tuple[np.ndarray, str]:
    """Return all the keys if there are at most `max_count`, and else the middle one, with a note to say so.

    `with_ends` adds the first and the last key to the middle one. `noun` is what the keys are, and `function`
    is the one of `dk.analysis` that can draw them all.
    """
    if len(keys) <= max_count:
        return keys, ""
    middle = len(keys) // 2
    chosen = keys[[0, middle, -1]] if with_ends else keys[[middle]]
    return (
        chosen,
        f"This shows {len(chosen)} of {len(keys):,} {noun}; dk.analysis.{function} draws the others.",
    )


def _all_series(panels: list[Panel]) -> list[Series]:
    return [series for panel in panels for series in panel.series]


def _short_name(measure: str) -> str:
    """Return a measure's name within a file name, such as "cpu"."""
    return measure.removesuffix("_seconds")


def _caption(*sentences: str) -> str:
    return join_nonempty(" ", sentences)
