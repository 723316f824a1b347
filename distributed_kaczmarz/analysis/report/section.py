"""One experiment's part of the report."""

from dataclasses import dataclass, replace

import pandas as pd

from ..caveats import processors
from ..comparison import leader, paired_ratios, with_settings
from ..growth import exponents, size_axes, with_other_axes
from ..study import Study
from ..tables.contents import Tables, conditions
from ..tables.layout import Table
from ..wording import COSTS
from .findings import findings


@dataclass(frozen=True)
class Section:
    conditions: str
    findings: list[str]
    tables: dict[str, Table]  # by the end of their file names
    ratios: list[pd.DataFrame]
    growth: list[pd.DataFrame]


def time_cost(experiment: Study) -> str:
    """The cost that methods are judged by: CPU time, unless it is from different processors."""
    return "work" if len(processors(experiment)) > 1 else "cpu_seconds"


def section(experiment: Study, unfinished: str, job_notes: str) -> Section:
    judged_by = time_cost(experiment)
    baseline = leader(experiment, judged_by)
    ratios = {cost: paired_ratios(experiment, cost, baseline) for cost in COSTS}
    growth = {
        axis: {cost: exponents(experiment, axis, cost) for cost in COSTS} for axis in size_axes(experiment)
    }

    maker = Tables(experiment, unfinished)
    tables = {"medians": maker.medians(), "intervals": maker.intervals()}
    if maker.has_published:
        beside = maker.medians(published=True)
        # A job's notes say how far the comparison can be trusted, so they travel with it.
        tables["published"] = replace(beside, notes=[*beside.notes, job_notes])
    if len(ratios[judged_by]):
        tables["ratios"] = maker.ratios(ratios, baseline)
    tables |= {
        f"growth-{axis}": maker.growth(axis, fits) for axis, fits in growth.items() if len(fits[judged_by])
    }

    judged_growth = {axis: fits[judged_by] for axis, fits in growth.items()}
    return Section(
        conditions(experiment),
        findings(experiment, baseline, judged_by, ratios[judged_by], judged_growth),
        {name: table for name, table in tables.items() if table.rows},
        [with_settings(experiment, found).assign(cost=cost) for cost, found in ratios.items()],
        [
            with_other_axes(experiment, axis, found).assign(axis=axis, cost=cost)
            for axis, fits in growth.items()
            for cost, found in fits.items()
        ],
    )
