"""One experiment's part of the report."""

from dataclasses import dataclass, replace

import pandas as pd

from ..comparison import paired_ratios, with_settings
from ..growth import exponents, size_axes, with_other_axes
from ..ranking import ranking
from ..study import Study
from ..tables.contents import Tables, conditions
from ..tables.layout import Table, across
from ..tables.overview import factor_table, ranking_table
from ..wording import CROWD, TABLE_COSTS
from .findings import experiment_findings


@dataclass(frozen=True)
class Section:
    conditions: str
    ranking: pd.DataFrame
    findings: list[str]
    tables: dict[str, Table]  # by the end of their file names
    ratios: dict[str, pd.DataFrame]  # to the first of the ranking, by measure
    growth: dict[str, dict[str, pd.DataFrame]]  # by axis and cost

    def ratio_rows(self, experiment: Study) -> list[pd.DataFrame]:
        return [with_settings(experiment, found).assign(cost=cost) for cost, found in self.ratios.items()]

    def growth_rows(self, experiment: Study) -> list[pd.DataFrame]:
        return [
            with_other_axes(experiment, axis, found).assign(axis=axis, cost=cost)
            for axis, fits in self.growth.items()
            for cost, found in fits.items()
        ]


def section(experiment: Study, unfinished: str, job_notes: str) -> Section:
    order = ranking(experiment, experiment.time_cost)
    leader, judged_by = order.index[0], experiment.judged_by
    comparable = [cost for cost in TABLE_COSTS if cost != "iterations" or experiment.like_iterations]
    measures = [judged_by] if experiment.budget else comparable
    ratios = {measure: paired_ratios(experiment, measure, leader) for measure in measures if experiment.fair}
    axes = [] if experiment.budget else size_axes(experiment)
    growth = {axis: {cost: exponents(experiment, axis, cost) for cost in TABLE_COSTS} for axis in axes}

    maker, tables = Tables(experiment, unfinished), {}
    many_methods = len(order) > CROWD
    if len(order) > 1 and len(experiment.settings) > 1 and (many_methods or not across(experiment.settings)):
        tables["factors"] = factor_table(experiment, list(order.index)).marked(unfinished)
    if experiment.published:
        beside = maker.medians(published=True)
        # A job's notes say how far the comparison can be trusted, so they travel with it.
        tables["published"] = replace(beside, notes=[*beside.notes, job_notes])
    tables |= {"medians": maker.medians(), "intervals": maker.intervals()}
    if len(order) > 1:
        tables["ranking"] = ranking_table(experiment, order).marked(unfinished)
    if len(ratios.get(judged_by, ())):
        tables["ratios"] = maker.ratios(ratios, leader)
    tables["counts"] = maker.counts()
    if not experiment.budget:
        tables["errors"] = maker.errors()
    tables |= {
        f"growth-{axis}": maker.growth(axis, fits) for axis, fits in growth.items() if len(fits[judged_by])
    }
    return Section(
        conditions=conditions(experiment),
        ranking=order,
        findings=experiment_findings(experiment, leader, ratios.get(judged_by), growth),
        tables={name: table for name, table in tables.items() if table.rows},
        ratios=ratios,
        growth=growth,
    )
