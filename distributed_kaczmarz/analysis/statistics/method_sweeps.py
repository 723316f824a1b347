"""Find the methods that are run at many values of their parameters, and the best point of each.

A *sweep* is one method at several *points*, which are values of its parameters. Each point has its own label
and counts as a method, so a large sweep would swamp a ranking or a figure. There it is *condensed* to its
best point: the one that `ranking.py` puts first. That point is chosen on the same runs that are then shown,
which biases the comparison in its favour, and `selection_note` says so to the reader.

An *axis* is a column of a study's `cells` that holds one parameter. The last four functions find the axes
that an experiment sweeps, and label its methods without those that a table or a figure shows by itself.
"""

from dataclasses import dataclass

import pandas as pd

from ...store.parameters_column import LABEL_COLUMNS
from ..grid.cells import TUNED, label_methods, name_without_parameters, values_used
from ..grid.grouping import count_distinct
from ..study import Study
from ..text.wording import MAX_METHODS_TOGETHER, axis_value
from .ranking import rank_methods


@dataclass(frozen=True)
class Sweep:
    """One method of an experiment, at several values of its parameters."""

    name: str
    axes: list[str]  # the parameters that are swept, with those that have the most values first
    study: Study  # of this method alone
    has_map: bool  # whether its points fill over half of the grid of its first two axes, as a heat map needs
    is_condensed: bool  # whether only its best point takes part in rankings and curves

    @property
    def measures(self) -> list[str]:
        """The measures by which its points are compared."""
        if self.study.has_budget:
            return [self.study.main_error]
        return list(dict.fromkeys(["iterations", self.study.main_cost]))

    def best_label(self, cost: str) -> str:
        """Return the label of the point that ranks first by that cost."""
        return str(rank_methods(self.study, cost).index[0])


def find_sweeps(experiment: Study) -> list[Sweep]:
    """Return the sweeps of an experiment. A method with `best_of` is not part of any."""
    untuned = experiment.cells[experiment.cells["tuned"] == ""]
    sweeps = []
    for _, cells in untuned.groupby(["base name", "method"], sort=False):
        points = cells.drop_duplicates("label")
        value_counts = {axis: len(set(points[axis].tolist())) for axis in experiment.parameters("method")}
        axes = [axis for axis, count in value_counts.items() if count > 1]
        if not axes:
            continue
        axes.sort(key=value_counts.__getitem__, reverse=True)

        has_map = False
        if len(axes) > 1:
            pair_count = count_distinct(points, axes[:2], within=[])[0]
            has_map = 2 * pair_count > value_counts[axes[0]] * value_counts[axes[1]]
        is_crowded = len(experiment.labels) > MAX_METHODS_TOGETHER
        # A heat map shows every point already, so the other figures lose nothing by showing only the best.
        is_condensed = is_crowded and (has_map or len(points) > MAX_METHODS_TOGETHER)
        name = name_without_parameters(points)
        sweeps.append(Sweep(name, axes, experiment.subset(cells), has_map, is_condensed))
    return sweeps


def condense_sweeps(study: Study) -> Study:
    """Return the study with only the best point of each large sweep, marked in a column "best point"."""
    cells = study.cells
    for _, experiment in study.experiments():
        for sweep in find_sweeps(experiment):
            if not sweep.is_condensed:
                continue
            points = sweep.study.cells
            is_best = points["label"] == sweep.best_label(sweep.study.main_cost)
            cells = cells.drop(points.index[~is_best])
            cells.loc[points.index[is_best], "best point"] = True
            # The point stands for its method, and so it is drawn in the method's own line style.
            cells.loc[points.index[is_best], "job label"] = points["base name"]
    return study if cells is study.cells else study.subset(cells)


def selection_note(study: Study) -> str:
    """Return the warning that goes with a condensed study, or "" if no sweep of it is condensed."""
    if "best point" not in study.cells or study.cells["best point"].isna().all():
        return ""
    return "A swept method is shown at its best point. That was chosen on these same runs, which favours it."


def labels_without(experiment: Study, *axes: str) -> pd.Series:
    """Label each cell without the parameters `axes`, so that the points along them share one label.

    A method that lacks one of those parameters, or has it chosen by `best_of`, keeps its whole label.
    """
    cells = experiment.cells
    parameters = experiment.parameters("method")
    dropped = [axis for axis in axes if axis in parameters]
    if not dropped:
        return cells["label"]
    short_labels = label_methods(cells, [axis for axis in parameters if axis not in dropped])
    has_fixed_values = ~cells[dropped].isin([None, TUNED]).any(axis=1)
    return short_labels.where(has_fixed_values, cells["label"])


def swept_axes(experiment: Study) -> list[str]:
    """Return the axes of the settings, and then the parameters of which one method has several values."""
    methods = experiment.cells.drop_duplicates("label")
    axes = list(experiment.settings.table)
    for axis in experiment.parameters("method"):
        with_value = methods.index[~methods[axis].isin([None, TUNED])]
        has_several_values = len(set(methods.loc[with_value, axis])) > 1
        if has_several_values and labels_without(experiment, axis)[with_value].duplicated().any():
            axes.append(axis)
    return axes


def resolve_axis(study: Study, name: str) -> str:
    """Return the axis that a user means by a name with or without its section, or else the name itself."""
    if name in study.sections:
        return name
    for axis, section in study.sections.items():
        if name in (f"{section}.{axis}", axis.removeprefix(f"{section}.")):
            return axis
    return name


def requested_settings(experiment: Study) -> list[int] | None:
    """Return the settings that the `show` option asks for, or None if it says nothing of this experiment."""
    cells = experiment.cells
    masks = []
    for name, wanted in (experiment.options.show or {}).items():
        axis = resolve_axis(experiment, name)
        if name in LABEL_COLUMNS:
            masks.append(cells[name].isin(wanted) | cells[LABEL_COLUMNS[name]].isin(wanted))
        elif axis in experiment.sections and cells[axis].notna().any():
            masks.append(values_used(cells, axis).isin([axis_value(value) for value in wanted]))
    if not masks:
        return None
    return sorted(set(cells["setting"][pd.concat(masks, axis=1).all(axis=1)]))


def requested_column_axis(experiment: Study) -> str | None:
    """Return "method" or the axis that the `across` option asks for, or None if it is unset or not swept."""
    requested = experiment.options.across
    if requested is None or requested == "method":
        return requested
    axis = experiment.settings.leader(resolve_axis(experiment, requested))
    return axis if axis in swept_axes(experiment) else None
