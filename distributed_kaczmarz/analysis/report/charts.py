"""Which figures the report has, and their captions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..figures.chart import Chart, Panel, arranged
from ..figures.comparisons import profile_panels, published_panels
from ..figures.curves import convergence_panels, precision_panels
from ..figures.sweeps import cost_panels, facets, swept_axes
from ..study import Study
from ..tables.layout import across
from ..wording import COSTS, CROWD, METRIC, measure_name, symbol

_MOST_METHODS = 40
_MOST_METRICS = 6
_MOST_NAMES = 12  # along an axis
_MOST_RUNS = 200
_UNSOLVED = "A cell whose median run is unsolved is drawn hollow, on the panel's edge."

Named = Iterator[tuple[str, Chart]]


def experiment_charts(experiment: Study) -> dict[str, Chart]:
    """By the end of their file names."""
    few, left_out = _first_methods(experiment)
    charts = dict(_convergence(few)) | dict(_precision(few))
    charts = {name: replace(chart, caption=chart.caption + left_out) for name, chart in charts.items()}
    for axis in swept_axes(experiment) if experiment.budget or experiment.cells["solved"].any() else []:
        charts |= _cost(experiment, axis)
    return charts | profile_chart(experiment)


def profile_chart(study: Study) -> dict[str, Chart]:
    few, left_out = _first_methods(study)
    if study.budget or len(few.labels) == 1 or not (panels := profile_panels(few, _costs(study))):
        return {}
    caption = (
        "Dolan-Moré performance profiles: the share of all instances that a method solves within a given "
        f"factor of the best method's cost.{left_out}"
    )
    if study.cells["unsupported"].any():
        caption += " An instance that it cannot take counts as unsolved."
    return {"profiles": arranged(panels, caption)}


def published_chart(study: Study) -> dict[str, Chart]:
    caption = (
        f"Measured against published medians, a point for each cell. On the line, they agree. {_UNSOLVED}"
    )
    return {"published": arranged(panels, caption)} if (panels := published_panels(study)) else {}


def _costs(study: Study) -> list[str]:
    return list(dict.fromkeys(["iterations" if study.like_iterations else "work", study.time_cost]))


def _first_methods(study: Study) -> tuple[Study, str]:
    if len(study.labels) <= _MOST_METHODS:
        return study, ""
    few = study.subset(study.cells[study.cells["label"].isin(study.labels[:_MOST_METHODS])])
    return few, f" Only the first {_MOST_METHODS} methods are shown."


def _some_runs(experiment: Study, most: int, function: str) -> tuple[Study, str]:
    """The first runs of up to `most` settings, and a sentence to say so."""
    table = experiment.settings
    for limit in ("stop.max_iter", "stop.seconds"):
        if experiment.budget and limit in table:  # the curves of the largest budget hold those of the others
            table = table[table[limit].isna() | (table[limit] == table[limit].dropna().max())]
    settings, some = _sample(
        table.index.to_numpy(), 1 if len(experiment.labels) > CROWD else most, 1, "settings", function
    )
    runs = experiment.runs[experiment.runs["setting"].isin(settings)]
    first = runs.groupby("cell").head(_MOST_RUNS)
    some += f" Each curve is of the first {_MOST_RUNS} runs." * (len(first) < len(runs))
    return replace(experiment, runs=first), some


def _convergence(experiment: Study) -> Named:
    shown, some = _some_runs(experiment, 6, "plot_convergence")
    count = "iterations" if experiment.like_iterations or not _counted(experiment) else "evaluations"
    caption = f"and a band between the quartiles. A line ends where the median run does.{some}"
    panels = {against: convergence_panels(shown, against) for against in ("cpu_seconds", count)}
    if all(panels.values()) and shown.runs["setting"].nunique() == 1:
        both = [*panels[count], *panels["cpu_seconds"]]
        yield "convergence", arranged(both, f"Convergence: the median error, {caption}")
    elif all(panels.values()):
        for against, row in panels.items():
            said = f"Convergence against {COSTS[against]}: the median error, {caption}"
            yield f"convergence-{against.removesuffix('_seconds')}", arranged(row, said)
    for metric in (name.removeprefix(METRIC) for name in experiment.metrics[:_MOST_METRICS]):
        if row := convergence_panels(shown, count, metric):
            yield (
                f"metric-{metric}",
                arranged(row, f"The metric {metric} along the runs: its median, {caption}"),
            )


def _precision(experiment: Study) -> Named:
    if not _counted(experiment):
        return
    shown, some = _some_runs(experiment, 3, "plot_work_precision")
    caption = (
        "Work against precision: the median cost of first reaching each error, with a band for its interval. "
        f"Evaluations are residuals plus gradients, counted in rows.{some}"
    )
    if chart := _row_for_each(lambda cost: precision_panels(shown, cost), ["evaluations", "cpu_seconds"]):
        yield "work-precision", replace(chart, caption=caption)


def _cost(experiment: Study, axis: str) -> Named:
    points = facets(experiment, axis)
    names = [value for value in points["value"].unique() if isinstance(value, str)]
    if len(names) > _MOST_NAMES and axis in experiment.settings and len(experiment.labels) > 1:
        return  # the table of factors shows these better
    # Drawing is most of a report's time. So only the table's column axis gets many panels.
    most, few = (4, 3) if axis == across(experiment.settings) else (1 + (axis not in experiment.settings), 1)
    if points["family"].nunique() > CROWD:
        most = few = 1
    shown, some = _sample(points["facet"].unique(), most, few, "values of the other axes", "plot_cost")
    points = points[points["facet"].isin(shown)]
    if len(families := points["family"].unique()) > _MOST_METHODS:
        points = points[points["family"].isin(families[:_MOST_METHODS])]
        some += f" Only the first {_MOST_METHODS} methods are shown."
    measures = [experiment.error, *experiment.metrics[:2]] if experiment.budget else _costs(experiment)
    if not (chart := _row_for_each(lambda measure: cost_panels(experiment, axis, measure, points), measures)):
        return
    what = f"{measure_name(experiment.error)} reached" if experiment.budget else "cost"
    caption = f"Median {what} against {symbol(axis)}, with a bar for its interval."
    if any(series.kind == "level" for panel in chart.panels for series in panel.series):
        caption += f" A level line is a method that has no fixed {symbol(axis)}."
    if any(np.isinf(series.y).any() for panel in chart.panels for series in panel.series):
        caption += f" {_UNSOLVED}"
    yield f"{'error' if experiment.budget else 'cost'}-{axis}", replace(chart, caption=caption + some)


def _row_for_each(panels_of: Callable[[str], list[Panel]], measures: list[str]) -> Chart | None:
    """Or one row for them all, if each has a single panel."""
    if not (rows := [row for row in map(panels_of, measures) if row]):
        return None
    if len(rows[0]) == 1 or any(len(row) != len(rows[0]) for row in rows):
        return arranged([panel for row in rows for panel in row])
    return Chart(rows[0] + [replace(panel, title="") for row in rows[1:] for panel in row], len(rows[0]))


def _counted(experiment: Study) -> bool:
    """Whether every history has the counts of evaluations, which format 1 did not store."""
    histories = experiment.trials[["history_error", "history_residuals"]].iloc[experiment.runs.index]
    return bool(histories.count().nunique() == 1)


def _sample(keys: np.ndarray, most: int, few: int, what: str, function: str) -> tuple[np.ndarray, str]:
    """Up to `most` keys, or else the middle one or the first, middle and last, and a sentence to say so."""
    if len(keys) <= most:
        return keys, ""
    said = f" Shown: {few} of {len(keys):,} {what}; dk.analysis.{function} draws the others."
    return keys[[len(keys) // 2] if few == 1 else [0, len(keys) // 2, -1]], said
