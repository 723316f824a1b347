"""The data of the convergence, profile and published figures."""

from dataclasses import replace

import numpy as np

from ..comparison import profiles
from ..convergence import curve
from ..reference import PUBLISHED_COSTS
from ..study import Study
from ..wording import COSTS, described
from .chart import Axis, Chart, Panel, Series, log_limits

COST_AXES = {"iterations": "iterations", "cpu_seconds": "CPU time (s)", "work": "work"}
_METRICS = {"rse": "RSE", "residual_norm": "‖f(x)‖"}


def wrapped(panels: list[Panel]) -> Chart:
    """Up to three panels a row. Those that show the same quantity get the same scale."""
    scales = {
        label: (min(limits)[0], max(top for _, top in limits))
        for label in {panel.y.label for panel in panels}
        if (limits := [panel.y.limits for panel in panels if panel.y.label == label])
    }
    alike = [replace(panel, y=replace(panel.y, limits=scales[panel.y.label])) for panel in panels]
    return Chart(alike, 2 if len(panels) == 4 else min(len(panels), 3))


def convergence_panels(experiment: Study, against: str) -> list[Panel]:
    """A panel for each setting in `experiment.runs` that has a history."""
    panels = []
    for setting, runs in experiment.runs.groupby("setting"):
        series, metric = [], ""
        for cell, repeats in runs.groupby("cell"):
            if (points := curve(experiment, repeats, against)) is not None:
                points = points.iloc[1:] if len(points) > 2 else points  # a log axis has no place for 0
                x, y, low, high = points[[against, "median", "low", "high"]].to_numpy(dtype=float).T
                series.append(Series(experiment.cells.at[cell, "label"], "curve", x, y, low, high))
                metric = _METRICS.get(points["metric"].iloc[0], "error")
        if any(one.x[-1] > 0 for one in series):
            title = described(experiment.settings.loc[setting].items())
            panels.append(_convergence_panel(title, series, COST_AXES[against], metric))
    return panels


def profile_panels(experiment: Study, costs: list[str]) -> list[Panel]:
    panels = []
    for cost in costs:
        if steps := profiles(experiment, cost):
            end = max(2.0, max(ratio[-1] for ratio, _ in steps.values()) ** 1.05)
            series = []
            for label, (ratio, share) in steps.items():
                x = np.union1d(ratio, np.geomspace(1, end, 40))  # flat stretches need points for markers
                series.append(Series(label, "steps", x, share[np.searchsorted(ratio, x, side="right") - 1]))
            across = Axis(f"{COSTS[cost]} over the best method's", (end**-0.03, end**1.02))
            panels.append(Panel("", across, Axis("share of instances", (-0.03, 1.03), log=False), series))
    return panels


def published_panels(study: Study) -> list[Panel]:
    panels = []
    for cost in PUBLISHED_COSTS:
        if (column := f"{cost}_published") in study.cells and study.cells[column].notna().any():
            cells = study.cells[study.cells[column].notna()]
            limits = log_limits(cells[column].to_numpy(), cells[cost].to_numpy())
            series = [
                Series(label, "points", own[column].to_numpy(), own[cost].to_numpy())
                for label, own in cells.groupby("label", sort=False)
            ]
            x, y = (Axis(f"{source} {COST_AXES[cost]}", limits) for source in ("published", "measured"))
            panels.append(Panel("", x, y, series, diagonal=True))
    return panels


def _convergence_panel(title: str, series: list[Series], across: str, metric: str) -> Panel:
    # A run that blows up must not flatten the rest.
    start = max((one.y[0] for one in series if np.isfinite(one.y[0])), default=1.0)
    bottom, top = log_limits(*(one.y[one.y <= start * 1e3] for one in series), margin=0.04)
    # Nor must the decades in which nothing has happened yet take up the panel.
    visible = (top / bottom) ** 0.005
    moved = [one.x[(one.y < one.y[0] / visible) | (one.y > one.y[0] * visible)][:1] for one in series]
    ends = [one.x[-1:] for one in series]
    first = min(one.x[one.x > 0].min(initial=np.inf) for one in series)
    spans = (np.maximum(part, first) for part in (*moved, *ends, np.concatenate(ends) / 10))
    limits = log_limits(*spans, margin=0.03)
    if any((one.y == 0).any() for one in series):
        bottom /= 100  # room for a fall to exactly zero
    shown = [replace(one, x=np.maximum(one.x, limits[0] / 10)) for one in series]
    return Panel(title, Axis(across, limits), Axis(metric, (bottom, top)), shown)
