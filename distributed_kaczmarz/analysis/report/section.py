"""One experiment's section of the report: its statistics, the tables that it gets, and its findings."""

from dataclasses import dataclass, replace

import pandas as pd

from ..statistics.comparison import with_setting_keys
from ..statistics.contests import Contest, hold_contest
from ..statistics.growth import fit_exponents, size_axes, with_line_keys
from ..study import Study
from ..tables.conditions import describe_conditions
from ..tables.experiment import ExperimentTables
from ..tables.layout import Table, default_column_axis
from ..tables.overview import factor_table, ranking_table, verdict_table
from ..text.wording import MAX_METHODS_TOGETHER, TABLE_COSTS
from .findings import GrowthFits, experiment_findings

_MIN_SIZES = 3  # for a fit of growth. Any two points lie on a line, so they are no evidence of a power law


@dataclass(frozen=True)
class Section:
    """All that the report says of one experiment, apart from its figures."""

    conditions: str  # what its runs have in common, for captions
    contest: Contest
    growth: GrowthFits
    tables: dict[str, Table]  # by their kind, which ends their file names. The page unfolds the first
    findings: list[str]

    def ratio_rows(self, experiment: Study) -> list[pd.DataFrame]:
        """Return its rows of ratios.csv."""
        ratios = self.contest.ratios
        return [with_setting_keys(experiment, rows).assign(cost=cost) for cost, rows in ratios.items()]

    def growth_rows(self, experiment: Study) -> list[pd.DataFrame]:
        """Return its rows of growth.csv."""
        return [
            with_line_keys(experiment, axis, rows).assign(axis=axis, cost=cost)
            for axis, fits in self.growth.items()
            for cost, rows in fits.items()
        ]


def make_section(experiment: Study, unfinished_note: str, job_notes: str) -> Section:
    """Make the section of an experiment. Every table of it begins its notes with `unfinished_note`."""
    # A large sweep is ranked and compared at its best point only, but the other tables have all its points.
    contest = hold_contest(experiment)
    condensed = contest.study
    ranking = contest.ranking
    deciding_ratios = contest.deciding_ratios
    growth = {} if experiment.has_budget else _fit_growth(condensed)

    maker = ExperimentTables(experiment, unfinished_note)
    tables = {}
    if _needs_factor_table(experiment, method_count=len(ranking)):
        tables["factors"] = factor_table(condensed, list(ranking.index)).with_first_note(unfinished_note)
    if experiment.published_measures:
        published = maker.main(with_published=True)
        # A job's notes say how far the comparison can be trusted, so they travel with it.
        tables["published"] = replace(published, notes=[*published.notes, job_notes])
    tables[f"{experiment.statistic}s"] = maker.main()
    tables["intervals"] = maker.intervals()
    if len(ranking) > 1:
        tables["ranking"] = ranking_table(condensed, ranking).with_first_note(unfinished_note)
    if deciding_ratios is not None and len(deciding_ratios):
        tables["ratios"] = maker.ratios(contest.ratios, contest.subject)
        if contest.overall is not None:
            verdicts = verdict_table(experiment, contest.overall, deciding_ratios)
            tables["verdicts"] = verdicts.with_first_note(unfinished_note)
    tables["counts"] = maker.counts()
    if not experiment.has_budget:  # with one, the table of intervals is this table already
        tables["errors"] = maker.errors()
    for axis, fits in growth.items():
        if len(fits[experiment.deciding_measure]):
            tables[f"growth-{axis}"] = maker.growth(axis, fits)

    return Section(
        conditions=describe_conditions(experiment),
        contest=contest,
        growth=growth,
        tables={
            kind: table for kind, table in tables.items() if table.rows and experiment.options.wants(kind)
        },
        findings=experiment_findings(experiment, contest, growth),
    )


def _needs_factor_table(experiment: Study, method_count: int) -> bool:
    """Return True if the main table is too crowded to take in, and the job has not chosen its layout."""
    if method_count == 1 or len(experiment.settings) == 1 or experiment.options.across:
        return False
    return method_count > MAX_METHODS_TOGETHER or not default_column_axis(experiment.settings.table)


def _fit_growth(experiment: Study) -> GrowthFits:
    growth: GrowthFits = {}
    for axis in size_axes(experiment):
        growth[axis] = {}
        for cost in dict.fromkeys([*TABLE_COSTS, experiment.main_cost]):
            fits = fit_exponents(experiment, axis, cost)
            growth[axis][cost] = fits[fits["sizes"] >= _MIN_SIZES]
    return growth
