"""The data of the figures of cost against a swept axis."""

from typing import Any

import numpy as np
import pandas as pd

from ..cells import TUNED, grouped, used
from ..study import Study
from ..sweeps import families
from ..tables.layout import ordered
from ..wording import is_number, symbol, value_text
from .chart import Axis, Panel, Series, axis_for, log_limits

_MOST_TICKS = 7
_MOST_LEVELS = 3


def coordinates(experiment: Study, axis: str) -> pd.Series:
    """Each cell's value on `axis`, or None for a method that has no fixed one."""
    cells, settings = experiment.cells, experiment.settings
    if axis in settings.axes:
        return settings.axes.loc[cells["setting"], axis].set_axis(cells.index)
    return (
        used(cells, axis) if settings.leader(axis) != axis else cells[axis].where(cells[axis] != TUNED, None)
    )


def facets(experiment: Study, axis: str) -> pd.DataFrame:
    """The cells, with their `value` on `axis`, their `family` of methods along it, and their `facet`.

    Facets with one value are left out, and so are the methods that lack the axis, if they are many.
    """
    cells, settings = experiment.cells, experiment.settings
    leader, family = settings.leader(axis), families(experiment, axis)
    facet = grouped(
        settings.axes.loc[cells["setting"]], [other for other in settings.axes if other != leader]
    )
    found = pd.DataFrame({"value": coordinates(experiment, axis), "family": family, "facet": facet})
    varied = found.assign(value=grouped(found, ["value"])).groupby("facet")["value"].transform("nunique") > 1
    level = found["value"].isna() & (leader not in settings.axes)
    crowded = level & (family[level].nunique() > _MOST_LEVELS)
    return found[(varied | (not varied.any())) & ~crowded]


def cost_panels(experiment: Study, axis: str, cost: str, points: pd.DataFrame) -> list[Panel]:
    """A panel for each facet in `points`, which are rows of `facets`."""
    of_method = experiment.sections.get(axis) == "method"
    cells = experiment.cells.loc[points.index]
    points = points[(cells["unsupported"] < cells["trials"]) & cells[cost].notna()]
    y = axis_for(cost, cells[[cost, f"{cost}_low", f"{cost}_high"]].to_numpy(), margin=0.08)
    panels = []
    for _, facet in points.groupby("facet"):
        values = ordered(value for value in facet["value"] if value is not None or not of_method)
        numeric = all(map(is_number, values))
        places = dict(zip(values, values if numeric else range(len(values)), strict=True))
        lines = facet.groupby("family", sort=False)
        series = []
        for number, (label, own) in enumerate(lines):
            x = np.array([places.get(value, np.nan) for value in own["value"]], dtype=float)
            order = np.argsort(x)
            costs = cells.loc[own.index, [cost, f"{cost}_low", f"{cost}_high"]].to_numpy()[order].T
            if np.isnan(x).all():
                series.append(Series(label, "level", x, costs[0]))
            elif numeric:
                series.append(Series(label, "joined", x[order], *costs))
            else:
                series.append(
                    Series(label, "points", x[order] + 0.6 * ((number + 0.5) / len(lines) - 0.5), *costs)
                )
        title = experiment.settings.title(
            cells.at[facet.index[0], "setting"], experiment.settings.leader(axis)
        )
        panels.append(Panel(title, _across(axis, values, numeric), y, series))
    return panels


def _across(axis: str, values: list[Any], numeric: bool) -> Axis:
    if not numeric or not values:
        texts = (value_text(value).replace(", ", "\n", len(values) <= _MOST_TICKS) for value in values)
        ticks = {
            float(place): text if len(text) <= 30 else f"{text[:29]}…" for place, text in enumerate(texts)
        }
        return Axis(symbol(axis), (-0.5, max(len(values), 1) - 0.5), log=False, ticks=ticks)
    x = np.array(values, dtype=float)
    log = bool(x[0] > 0 and (axis in ("m", "n", "k_c") or x[-1] >= 10 * x[0]))
    room = 0.06 * np.ptp(x) or 1
    along = np.log(x) if log else x
    apart = len(x) <= _MOST_TICKS and np.all(np.diff(along) >= np.ptp(along) / 7)
    ticks = {float(value): value_text(value) for value in values} if apart else {}
    return Axis(symbol(axis), log_limits(x) if log else (x[0] - room, x[-1] + room), log, ticks)
