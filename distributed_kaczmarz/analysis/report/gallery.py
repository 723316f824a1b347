"""Which figures the report has, and their captions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..convergence import AGAINST
from ..figures.chart import Chart
from ..figures.charts import convergence_panels, profile_panels, published_panels, wrapped
from ..figures.sweeps import cost_panels, facets, swept_axes
from ..study import Study
from ..tables.layout import across
from ..wording import COSTS, symbol

_MOST_METHODS = 40
_MOST_RUNS = 200
_UNSOLVED = "A cell whose median run is unsolved is drawn hollow, on the panel's edge."


@dataclass(frozen=True)
class Exhibit:
    name: str
    caption: str
    chart: Chart


def experiment_figures(experiment: Study, costs: list[str]) -> Iterator[Exhibit]:
    few, left_out = experiment, ""
    if len(experiment.labels) > _MOST_METHODS:
        cells = experiment.cells
        few = experiment.subset(cells[cells["label"].isin(experiment.labels[:_MOST_METHODS])])
        left_out = f" Only the first {_MOST_METHODS} methods are shown."
    yield from _convergence(few, left_out)
    for axis in swept_axes(experiment) if experiment.cells["solved"].any() else []:
        yield from _cost(experiment, axis, costs)
    if len(few.labels) > 1 and (panels := profile_panels(few, costs)):
        caption = (
            "Dolan-Moré performance profiles: the share of all instances that a method solves within a given "
            f"factor of the best method's cost.{left_out}"
        )
        yield Exhibit("profiles", caption, wrapped(panels))


def published_figure(study: Study) -> Iterator[Exhibit]:
    if panels := published_panels(study):
        caption = (
            f"Measured against published medians, a point for each cell. On the line, they agree. {_UNSOLVED}"
        )
        yield Exhibit("published", caption, wrapped(panels))


def _convergence(experiment: Study, left_out: str) -> Iterator[Exhibit]:
    settings, some = _sample(experiment.settings.index.to_numpy(), 6, 1, "settings", "plot_convergence")
    runs = experiment.runs[experiment.runs["setting"].isin(settings)]
    first = runs.groupby("cell").head(_MOST_RUNS)
    if len(first) < len(runs):
        some += f" Each curve is of the first {_MOST_RUNS} runs."
    caption = (
        "the median error, and a band between the quartiles. "
        f"A line ends where the median run does.{some}{left_out}"
    )
    panels = {against: convergence_panels(replace(experiment, runs=first), against) for against in AGAINST}
    if not all(panels.values()):
        return
    if len(settings) == 1:
        both = [*panels["iterations"], *panels["cpu_seconds"]]
        yield Exhibit("convergence", f"Convergence: {caption}", wrapped(both))
        return
    for against, row in panels.items():
        name = f"convergence-{against.removesuffix('_seconds')}"
        yield Exhibit(name, f"Convergence against {COSTS[against]}: {caption}", wrapped(row))


def _cost(experiment: Study, axis: str, costs: list[str]) -> Iterator[Exhibit]:
    points = facets(experiment, axis)
    # Drawing is most of a report's time. So only the table's column axis gets many panels.
    most, few = (4, 3) if axis == across(experiment.settings) else (1 + (axis not in experiment.settings), 1)
    shown, some = _sample(points["facet"].unique(), most, few, "values of the other axes", "plot_cost")
    points = points[points["facet"].isin(shown)]
    if len(families := points["family"].unique()) > _MOST_METHODS:
        points = points[points["family"].isin(families[:_MOST_METHODS])]
        some += f" Only the first {_MOST_METHODS} methods are shown."
    rows = [cost_panels(experiment, axis, cost, points) for cost in costs]
    panels = rows[0] + [replace(panel, title="") for row in rows[1:] for panel in row]
    caption = f"Median cost against {symbol(axis)}, with a bar for its interval."
    if any(series.kind == "level" for panel in panels for series in panel.series):
        caption += f" A level line is a method that has no fixed {symbol(axis)}."
    if any(np.isinf(series.y).any() for panel in panels for series in panel.series):
        caption += f" {_UNSOLVED}"
    chart = Chart(panels, len(rows[0])) if len(rows[0]) > 1 else wrapped([row[0] for row in rows])
    yield Exhibit(f"cost-{axis}", caption + some, chart)


def _sample(keys: np.ndarray, most: int, few: int, what: str, function: str) -> tuple[np.ndarray, str]:
    """Up to `most` keys, or else the middle one or the first, middle and last, and a sentence to say so."""
    if len(keys) <= most:
        return keys, ""
    said = f" Shown: {few} of {len(keys):,} {what}; dk.analysis.{function} draws the others."
    return keys[[len(keys) // 2] if few == 1 else [0, len(keys) // 2, -1]], said
