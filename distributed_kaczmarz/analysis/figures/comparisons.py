"""The data of the performance profiles, and of measured against published figures."""

import numpy as np

from ..comparison import profiles
from ..study import Study
from ..wording import COSTS, CROWD, axis_name
from .chart import Axis, Panel, Series, axis_for


def profile_panels(experiment: Study, costs: list[str]) -> list[Panel]:
    panels = []
    for cost in costs:
        if steps := profiles(experiment, cost):
            end = max(2.0, max(ratio[-1] for ratio, _ in steps.values()) ** 1.05)
            series = []
            for label in experiment.labels:
                ratio, share = steps[label]
                x = np.union1d(ratio, np.geomspace(1, end, 40))  # flat stretches need points for markers
                series.append(Series(label, "steps", x, share[np.searchsorted(ratio, x, side="right") - 1]))
            if (
                len(series) > CROWD and not experiment.options.order
            ):  # so that the leading methods share a row
                series.sort(key=lambda one: -np.sum(one.y[:-1] * np.diff(np.log(one.x))))
            across = Axis(f"{COSTS[cost]} relative to the best", (end**-0.03, end**1.02))
            panels.append(Panel("", across, Axis("share of instances", (-0.03, 1.03), log=False), series))
    return panels


def published_panels(study: Study) -> list[Panel]:
    panels = []
    for measure in study.published:
        cells = study.cells[study.cells[column := f"{measure}_published"].notna()]
        series = [
            Series(label, "points", own[column].to_numpy(), own[measure].to_numpy())
            for label, own in cells.groupby("label", sort=False)
        ]
        x, y = (
            axis_for(measure, cells[[column, measure]].to_numpy(), f"{source} {axis_name(measure)}")
            for source in ("published", "measured")
        )
        panels.append(Panel("", x, y, series, diagonal=True))
    return panels
