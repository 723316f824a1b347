"""The data of the figures of cost against a swept axis."""

from typing import Any

import numpy as np
import pandas as pd

from ..cells import TUNED, grouped, labels
from ..study import Study
from ..tables.layout import ordered
from ..wording import described, is_number, symbol, value_text
from .chart import Axis, Panel, Series, axis_for, log_limits

_MOST_TICKS = 7
_MOST_LEVELS = 3


def swept_axes(experiment: Study) -> list[str]:
    """The axes of the settings, and the parameters of which one method has several values."""
    methods = experiment.cells.drop_duplicates("label")
    return [*experiment.settings] + [
        axis
        for axis in experiment.parameters("method")
        if len(set(methods[axis]) - {None, TUNED}) > 1
        and _families(experiment, methods, axis)[~methods[axis].isin([None, TUNED])].duplicated().any()
    ]


def facets(experiment: Study, axis: str) -> pd.DataFrame:
    """The cells, with their `value` on `axis`, their `family` of methods along it, and their `facet`.

    Facets with one value are left out, and so are the methods that lack the axis, if they are many.
    """
    cells, settings = experiment.cells, experiment.settings
    others = [other for other in settings if other != axis]
    placed = settings.loc[cells["setting"]].set_axis(cells.index)
    value = placed[axis] if axis in settings else cells[axis].where(cells[axis] != TUNED, None)
    family = cells["label"] if axis in settings else _families(experiment, cells, axis)
    found = pd.DataFrame({"value": value, "family": family, "facet": grouped(placed, others)})
    varied = found.assign(value=grouped(found, ["value"])).groupby("facet")["value"].transform("nunique") > 1
    level = found["value"].isna() & (axis not in settings)
    crowded = level & (family[level].nunique() > _MOST_LEVELS)
    return found[(varied | (not varied.any())) & ~crowded]


def cost_panels(experiment: Study, axis: str, cost: str, points: pd.DataFrame) -> list[Panel]:
    """A panel for each facet in `points`, which are rows of `facets`."""
    of_method = axis not in experiment.settings
    cells = experiment.cells.loc[points.index]
    points = points[(cells["unsupported"] < cells["trials"]) & cells[cost].notna()]
    y = axis_for(cost, cells[[cost, f"{cost}_low", f"{cost}_high"]].to_numpy(), margin=0.08)
    panels = []
    for _, facet in points.groupby("facet"):
        values = ordered(value for value in facet["value"] if value is not None or not of_method)
        numeric = all(map(is_number, values))
        places = dict(zip(values, values if numeric else range(len(values)), strict=True))
        families = facet.groupby("family", sort=False)
        series = []
        for number, (label, own) in enumerate(families):
            x = np.array([places.get(value, np.nan) for value in own["value"]], dtype=float)
            order = np.argsort(x)
            costs = cells.loc[own.index, [cost, f"{cost}_low", f"{cost}_high"]].to_numpy()[order].T
            if np.isnan(x).all():
                series.append(Series(label, "level", x, costs[0]))
            elif numeric:
                series.append(Series(label, "joined", x[order], *costs))
            else:
                series.append(
                    Series(label, "points", x[order] + 0.6 * ((number + 0.5) / len(families) - 0.5), *costs)
                )
        setting = experiment.settings.loc[cells.at[facet.index[0], "setting"]]
        title = described(item for item in setting.items() if item[0] != axis)
        panels.append(Panel(title, _across(axis, values, numeric), y, series))
    return panels


def _families(experiment: Study, cells: pd.DataFrame, axis: str) -> pd.Series:
    """The methods' labels without `axis`. One that has no fixed value on it keeps its whole label."""
    short = labels(cells, [other for other in experiment.parameters("method") if other != axis])
    return short.set_axis(cells.index).where(~cells[axis].isin([None, TUNED]), cells["label"])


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
