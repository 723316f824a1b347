"""Which figures the report has, and their captions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..figures.chart import Chart, Panel, arranged
from ..figures.comparisons import profile_panels, published_panels
from ..figures.curves import convergence_panels, precision_panels
from ..figures.maps import map_panels
from ..figures.sweeps import cost_panels, facets
from ..study import Study
from ..sweeps import choice_note, condensed, sweeps, swept_axes
from ..tables.layout import across
from ..wording import COSTS, CROWD, METRIC, RSE_MEANS, measure_name, symbol

_RUNS_AT_A_TIME = 10_000
_MOST_METHODS = 40
_MOST_METRICS = 6
_MOST_NAMES = 12  # along an axis
_MOST_RUNS = 200
_MOST_MAPS = 4
_UNSOLVED = "A hollow marker on the panel's edge means unsolved."

Named = Iterator[tuple[str, Chart]]


def experiment_charts(experiment: Study) -> dict[str, Chart]:
    """By the end of their file names."""
    leading = condensed(experiment)
    few, left_out = _first_methods(leading)
    curves = dict(_convergence(few)) | dict(_precision(few))
    charts = dict(_maps(experiment))
    charts |= {name: replace(chart, caption=chart.caption + left_out) for name, chart in curves.items()}
    if experiment.budget or experiment.cells["solved"].any():
        mapped = [
            cell
            for one in sweeps(experiment)
            if one.mapped and one.condensed
            for cell in one.study.cells.index
        ]
        lines = experiment.subset(experiment.cells.drop(mapped))
        for axis in swept_axes(experiment):
            if axis in experiment.settings.axes:
                charts |= _cost(leading, axis)
            elif len(lines.cells) and axis in swept_axes(lines):
                charts |= _cost(lines, axis)
    return charts | profile_chart(leading)


def profile_chart(study: Study) -> dict[str, Chart]:
    few, left_out = _first_methods(study)
    if study.budget or len(few.labels) == 1 or not (panels := profile_panels(few, _costs(study))):
        return {}
    caption = (
        "Dolan-Moré performance profiles. A curve shows the share of all instances that a method solves "
        f"within a given factor of the best method's cost, so higher is better.{left_out}"
    )
    if study.cells["unsupported"].any():
        caption += " An instance that a method cannot take counts as unsolved."
    return {"profiles": arranged(panels, caption)}


def published_chart(study: Study) -> dict[str, Chart]:
    caption = (
        "Measured against published figures. Each point is one method in one setting, and on the line "
        f"the two agree. {_UNSOLVED}"
    )
    return {"published": arranged(panels, caption)} if (panels := published_panels(study)) else {}


def _costs(study: Study) -> list[str]:
    return list(dict.fromkeys(["iterations" if study.like_iterations else "work", study.time_cost]))


def _first_methods(study: Study) -> tuple[Study, str]:
    """And what a caption has to say of the choice."""
    note = f" {choice_note(study)}".rstrip()
    if len(study.labels) <= _MOST_METHODS:
        return study, note
    few = study.subset(study.cells[study.cells["label"].isin(study.labels[:_MOST_METHODS])])
    return few, f"{note} Only the first {_MOST_METHODS} methods are shown."


def _some_runs(experiment: Study, most: int, function: str) -> tuple[Study, str]:
    """The first runs of up to `most` settings, and a sentence to say so."""
    table = experiment.settings.axes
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
    options = experiment.options
    alike = experiment.like_iterations or options.bound is not None or not _counted(experiment)
    count = options.against or ("iterations" if alike else "evaluations")
    band = (
        "A line is the median run, and ends where that run does. Its band holds the middle half of the runs."
    )
    panels = {one: convergence_panels(shown, one) for one in (count, options.against or "cpu_seconds")}
    if not all(panels.values()):
        panels = {}
    elif len(panels) == 1 or shown.runs["setting"].nunique() == 1:
        panels = {"": [panel for row in panels.values() for panel in row]}
    for against, row in panels.items():
        caption = f"Convergence{f' against {COSTS[against]}' if against else ''}. {band}"
        caption += f" {RSE_MEANS}" * any(panel.y.label == "RSE" for panel in row)
        if any(series.kind == "bound" for panel in row for series in panel.series):
            caption += " The bound is the first error times ρ to the power k, with the job's rate ρ."
        yield f"convergence-{against.removesuffix('_seconds')}".rstrip("-"), arranged(row, caption + some)
    for metric in (name.removeprefix(METRIC) for name in experiment.metrics[:_MOST_METRICS]):
        if row := convergence_panels(shown, count, metric):
            yield f"metric-{metric}", arranged(row, f"The metric {metric} along the runs. {band}{some}")


def _precision(experiment: Study) -> Named:
    if not _counted(experiment):
        return
    shown, some = _some_runs(experiment, 3, "plot_work_precision")
    caption = (
        "Work against precision. A line is the median cost of first reaching each error, so lower is "
        "better. Its band is a confidence interval. Evaluations are residuals plus gradients, counted in "
        f"rows.{some}"
    )
    if chart := _row_for_each(lambda cost: precision_panels(shown, cost), ["evaluations", "cpu_seconds"]):
        yield "work-precision", replace(chart, caption=caption)


def _maps(experiment: Study) -> Named:
    mapped = [sweep for sweep in sweeps(experiment) if sweep.mapped]
    for measure in mapped[0].measures if mapped else ():
        panels: list[Panel] = []
        some = ""
        for sweep in mapped:
            own = map_panels(sweep.study, sweep.axes[0], sweep.axes[1], measure)
            shown, said = _sample(np.arange(len(own)), _MOST_MAPS, 1, "maps of a method", "plot_map")
            panels, some = panels + [own[number] for number in shown], some or said
        caption = (
            f"The {experiment.statistic} {measure_name(measure)} at each point of the sweep. A star marks "
            f"the least, and a cross an unsolved point.{some}"
        )
        if panels:
            yield f"map-{measure.removesuffix('_seconds')}", arranged(panels, caption)


def _cost(experiment: Study, axis: str) -> Named:
    points, of_settings = facets(experiment, axis), axis in experiment.settings.axes
    names = [value for value in points["value"].unique() if isinstance(value, str)]
    if len(names) > _MOST_NAMES and of_settings and len(experiment.labels) > 1:
        return  # the table of factors shows these better
    # Drawing is most of a report's time. So only the table's column axis gets many panels.
    most, few = (4, 3) if axis == across(experiment.settings.axes) else (1 if of_settings else 2, 1)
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
    caption = f"The {experiment.statistic} {what} against {symbol(axis)}. A bar is its confidence interval."
    caption += "".join(
        f" Here {symbol(one)} changes with it." for one in experiment.settings.ties.get(axis, ())
    )
    if any(series.kind == "level" for panel in chart.panels for series in panel.series):
        caption += f" A level line is a method that has no fixed {symbol(axis)}."
    if any(np.isinf(series.y).any() for panel in chart.panels for series in panel.series):
        caption += f" {_UNSOLVED}"
    caption += f"{some} {choice_note(experiment)}".rstrip()
    yield f"{'error' if experiment.budget else 'cost'}-{axis}", replace(chart, caption=caption)


def _row_for_each(panels_of: Callable[[str], list[Panel]], measures: list[str]) -> Chart | None:
    """Or one row for them all, if each has a single panel."""
    if not (rows := [row for row in map(panels_of, measures) if row]):
        return None
    if len(rows[0]) == 1 or any(len(row) != len(rows[0]) for row in rows):
        return arranged([panel for row in rows for panel in row])
    return Chart([panel for row in rows for panel in row], len(rows[0]))


def _counted(experiment: Study) -> bool:
    """Whether every history has the counts of evaluations, which a row may lack."""
    for start in range(0, len(experiment.runs), _RUNS_AT_A_TIME):
        runs = experiment.runs.iloc[start : start + _RUNS_AT_A_TIME]
        if pd.notna(experiment.history("history_residuals", runs)).sum() < runs["iterations_spent"].count():
            return False
    return True


def _sample(keys: np.ndarray, most: int, few: int, what: str, function: str) -> tuple[np.ndarray, str]:
    """Up to `most` keys, or else the middle one or the first, middle and last, and a sentence to say so."""
    if len(keys) <= most:
        return keys, ""
    said = f" This shows {few} of {len(keys):,} {what}; dk.analysis.{function} draws the others."
    return keys[[len(keys) // 2] if few == 1 else [0, len(keys) // 2, -1]], said
