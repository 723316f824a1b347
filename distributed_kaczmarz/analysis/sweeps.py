"""A method that is run at many values of its parameters."""

from dataclasses import dataclass
from math import prod

import pandas as pd

from .cells import TUNED, distinct, labels
from .ranking import ranking
from .study import Study
from .wording import CROWD


@dataclass(frozen=True)
class Sweep:
    name: str
    axes: list[str]  # those with the most values first
    study: Study  # of this method alone
    mapped: bool  # whether its first two axes span a grid, for a heat map
    condensed: bool  # whether only its best point takes part in rankings and curves

    @property
    def measures(self) -> list[str]:
        """Those by which its points are compared."""
        return [self.study.error] if self.study.budget else ["iterations", self.study.time_cost]

    def best(self, cost: str) -> str:
        return str(ranking(self.study, cost).index[0])


def sweeps(experiment: Study) -> list[Sweep]:
    found = []
    untuned = experiment.cells[experiment.cells["tuned"] == ""]
    for _, cells in untuned.groupby(["base name", "method"], sort=False):
        points = cells.drop_duplicates("label")
        counts = {axis: len(set(points[axis].tolist())) for axis in experiment.parameters("method")}
        if axes := sorted((axis for axis in counts if counts[axis] > 1), key=lambda axis: -counts[axis]):
            pairs = distinct(points, axes[:2], [])[0]
            mapped = len(axes) > 1 and 2 * pairs > prod(counts[axis] for axis in axes[:2])
            condensed = len(experiment.labels) > CROWD and (mapped or len(points) > CROWD)
            name = labels(points.head(1), []).iloc[0]
            found.append(Sweep(name, axes, experiment.subset(cells), mapped, condensed))
    return found


def condensed(study: Study) -> Study:
    """With only the best point of each large sweep, in the look of its method."""
    cells = study.cells
    for _, experiment in study.experiments():
        for sweep in sweeps(experiment):
            if sweep.condensed:
                own = sweep.study.cells
                best = own["label"] == sweep.best(sweep.study.time_cost)
                cells = cells.drop(own.index[~best])
                cells.loc[own.index[best], "job label"] = own["base name"]
                cells.loc[own.index[best], "best point"] = True
    return study if cells is study.cells else study.subset(cells)


def choice_note(study: Study) -> str:
    """What the reader of a condensed study has to know."""
    if "best point" not in study.cells or study.cells["best point"].isna().all():
        return ""
    return "A swept method is shown at its best point. That was chosen on these same runs, which favours it."


def families(experiment: Study, *axes: str) -> pd.Series:
    """The methods' labels without `axes`. One that has no fixed value on them keeps its whole label."""
    cells, parameters = experiment.cells, experiment.parameters("method")
    if not (own := [axis for axis in axes if axis in parameters]):
        return cells["label"]
    short = labels(cells, [other for other in parameters if other not in own])
    return short.where(~cells[own].isin([None, TUNED]).any(axis=1), cells["label"])


def swept_axes(experiment: Study) -> list[str]:
    """The axes of the settings, and the parameters of which one method has several values."""
    methods = experiment.cells.drop_duplicates("label")
    found = list(experiment.settings.axes)
    for axis in experiment.parameters("method"):
        fixed = methods.index[~methods[axis].isin([None, TUNED])]
        if len(set(methods.loc[fixed, axis])) > 1 and families(experiment, axis)[fixed].duplicated().any():
            found.append(axis)
    return found


def find_axis(study: Study, name: str) -> str:
    """The column that a user means by `name`, which may have its section in front or lack it."""
    for axis, section in study.sections.items():
        if name not in study.sections and name in (f"{section}.{axis}", axis.removeprefix(f"{section}.")):
            return axis
    return name


def chosen_axis(experiment: Study) -> str | None:
    """What `across` asks for, if this experiment has it."""
    if (wanted := experiment.options.across) is None or wanted == "method":
        return wanted
    axis = experiment.settings.leader(find_axis(experiment, wanted))
    return axis if axis in swept_axes(experiment) else None
