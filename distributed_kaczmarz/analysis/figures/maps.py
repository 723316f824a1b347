"""The data of heat maps: a cost over two swept axes."""

import numpy as np
import pandas as pd

from ..cells import grouped
from ..study import Study
from ..sweeps import families
from ..tables.layout import ordered
from ..wording import METRIC, axis_name, symbol, value_text
from .chart import Axis, Map, Panel
from .sweeps import coordinates


def map_panels(experiment: Study, x: str, y: str, cost: str) -> list[Panel]:
    """A panel for each method and value of the other axes, unless it lacks one of the two."""
    cells, settings = experiment.cells, experiment.settings
    drawn = [settings.leader(x), settings.leader(y)]
    points = pd.DataFrame({"x": coordinates(experiment, x), "y": coordinates(experiment, y)})
    points["method"] = families(experiment, x, y)
    points["setting"] = [settings.title(setting, *drawn) for setting in cells["setting"]]
    points = points.dropna(subset=["x", "y"])
    panels = []
    for _, own in points.groupby(grouped(points, ["setting", "method"])):
        across, up = ordered(own["x"]), ordered(own["y"])
        at = np.array(
            [[across.index(one), up.index(other)] for one, other in zip(own["x"], own["y"], strict=True)]
        )
        found = cells.loc[own.index]
        values = np.full((len(up), len(across)), np.nan)
        values[at[:, 1], at[:, 0]] = costs = found[cost].to_numpy()
        failed = (found["solved"] < found["trials"]).to_numpy() & (not experiment.budget)
        least = costs == np.min(costs, where=np.isfinite(costs), initial=np.inf)
        marks = {
            "best": least
            & np.isfinite(costs)
            & (not cost.startswith(METRIC)),  # a larger metric may be better
            "unsolved": np.isinf(costs),
            "some runs unsolved": failed & ~np.isinf(costs),
        }
        title = ", ".join(filter(None, own[["method", "setting"]].iloc[0]))
        field = Map(
            axis_name(cost), values, {name: at[where] for name, where in marks.items() if where.any()}
        )
        panels.append(Panel(title, _axis(x, across), _axis(y, up), [], map=field))
    return panels


def _axis(name: str, values: list[object]) -> Axis:
    ticks = {
        float(place): f"{value:.4g}" if isinstance(value, float) else value_text(value)
        for place, value in enumerate(values)
    }
    return Axis(symbol(name), (-0.5, len(values) - 0.5), log=False, ticks=ticks)
