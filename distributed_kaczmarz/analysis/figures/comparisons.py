"""The panels of the performance profiles, and of measured against published figures."""

import numpy as np

from ..statistics.comparison import Profile, profiles
from ..study import Study
from ..text.wording import COSTS, MAX_METHODS_TOGETHER, measure_with_unit
from .chart import Axis, Panel, Series, axis_for_measure

_EXTRA_POINTS = 40  # along a profile, since its flat stretches need points on which to put markers
_FRACTION_AXIS = Axis("share of instances", (-0.03, 1.03), is_log=False)


def profile_panels(experiment: Study, costs: list[str]) -> list[Panel]:
    """Return a panel of performance profiles for each cost, or none if the methods share no instance."""
    panels = []
    for cost in costs:
        by_label = profiles(experiment, cost)
        if not by_label:
            continue
        # The ratios are on a logarithmic axis, so these powers leave margins of a few percent of its length.
        largest_ratio = max(profile.ratios[-1] for profile in by_label.values())
        end = max(2.0, largest_ratio**1.05)
        ratio_axis = Axis(f"{COSTS[cost]} relative to the best", (end**-0.03, end**1.02))

        series = [_profile_series(label, by_label[label], end) for label in experiment.labels]
        if len(series) > MAX_METHODS_TOGETHER and not experiment.options.order:
            # A crowd is spread over several rows, and the leading methods should share the first.
            series.sort(key=_area_under_profile, reverse=True)
        panels.append(Panel("", ratio_axis, _FRACTION_AXIS, series))
    return panels


def _profile_series(label: str, profile: Profile, end: float) -> Series:
    x = np.union1d(profile.ratios, np.geomspace(1, end, _EXTRA_POINTS))
    last_step = np.searchsorted(profile.ratios, x, side="right") - 1
    return Series(label, "steps", x, profile.fractions[last_step])


def _area_under_profile(series: Series) -> float:
    return float(np.sum(series.y[:-1] * np.diff(np.log(series.x))))


def published_panels(study: Study) -> list[Panel]:
    """Return a scatter plot for each published measure, with the published figure across and ours up."""
    panels = []
    for measure in study.published_measures:
        published = f"{measure}_published"
        cells = study.cells[study.cells[published].notna()]
        series = [
            Series(label, "points", own_cells[published].to_numpy(), own_cells[measure].to_numpy())
            for label, own_cells in cells.groupby("label", sort=False)
        ]
        # Both axes get the same limits, so that agreement is the diagonal.
        values = cells[[published, measure]].to_numpy()
        x = axis_for_measure(measure, values, f"published {measure_with_unit(measure)}")
        y = axis_for_measure(measure, values, f"measured {measure_with_unit(measure)}")
        panels.append(Panel("", x, y, series, has_diagonal=True))
    return panels
