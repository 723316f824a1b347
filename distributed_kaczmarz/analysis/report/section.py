"""One experiment's part of the report."""

from dataclasses import dataclass, replace

import pandas as pd

from ..comparison import paired_ratios, with_settings
from ..growth import exponents, size_axes, with_other_axes
from ..ranking import ranking
from ..study import Study
from ..sweeps import condensed
from ..tables.conditions import conditions
from ..tables.contents import Tables
from ..tables.layout import Table, across
from ..tables.overview import factor_table, ranking_table
from ..wording import CROWD, TABLE_COSTS
from .findings import experiment_findings

_LEAST_SIZES = 3  # any two points lie on a line, so they show no power law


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
    leading = condensed(experiment)
    order = ranking(leading, experiment.time_cost)
    leader, judged_by = order.index[0], experiment.judged_by
    ratios = _ratios(leading, leader) if experiment.fair else {}
    growth = {
        axis: {cost: exponents(leading, axis, cost).query(f"sizes >= {_LEAST_SIZES}") for cost in TABLE_COSTS}
        for axis in ([] if experiment.budget else size_axes(leading))
    }

    maker, tables = Tables(experiment, unfinished), {}
    crowded = len(order) > CROWD or not across(experiment.settings.axes)
    if len(order) > 1 and len(experiment.settings) > 1 and crowded and not experiment.options.across:
        tables["factors"] = factor_table(leading, list(order.index)).marked(unfinished)
    if experiment.published:
        beside = maker.main(published=True)
        # A job's notes say how far the comparison can be trusted, so they travel with it.
        tables["published"] = replace(beside, notes=[*beside.notes, job_notes])
    tables |= {f"{experiment.statistic}s": maker.main(), "intervals": maker.intervals()}
    if len(order) > 1:
        tables["ranking"] = ranking_table(leading, order).marked(unfinished)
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


def _ratios(experiment: Study, leader: str) -> dict[str, pd.DataFrame]:
    """Iterations are compared only for the methods whose iterations are like the leader's."""
    if experiment.budget:
        return {experiment.error: paired_ratios(experiment, experiment.error, leader)}
    cells, kinds = experiment.cells, experiment.iteration_kinds
    alike = experiment.subset(cells[kinds.isin(kinds[cells["label"] == leader])])
    found = {
        cost: paired_ratios(alike if cost == "iterations" else experiment, cost, leader)
        for cost in TABLE_COSTS
    }
    return {cost: ratios for cost, ratios in found.items() if cost != "iterations" or len(ratios)}
