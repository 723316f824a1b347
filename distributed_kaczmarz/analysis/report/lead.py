"""The top of the report's page: a ranking, one figure and a few findings. All else on the page is folded.

Experiments that have the same methods are pooled and ranked together, and the largest pool comes first.
"""

from dataclasses import dataclass

from ..figures.chart import Chart
from ..statistics.contests import hold_contest
from ..statistics.method_sweeps import condense_sweeps, selection_note
from ..statistics.ranking import pool_experiments
from ..study import Study
from ..tables.layout import Table
from ..tables.overview import ranking_table
from .charts import ChartKey, profile_chart
from .findings import GrowthFits, main_findings
from .section import Section

_MAX_RANKING_ROWS = 16  # in all the rankings together, unless the first alone is longer


@dataclass(frozen=True)
class Lead:
    """The tables and sentences that open the page."""

    rankings: dict[str, Table]  # by the names of their experiments
    findings: list[str]


def make_lead(study: Study, sections: dict[str, Section]) -> Lead:
    """Rank as many pools as fit, and choose the main findings. `sections` are by experiment."""
    rankings: dict[str, Table] = {}
    contests = {}
    for names, pool in pool_experiments(condense_sweeps(study)).items():
        rows_so_far = sum(len(table.rows) for table in rankings.values())
        if rankings and rows_so_far + len(pool.labels) > _MAX_RANKING_ROWS:
            break
        if names in sections:  # the pool is one experiment, whose statistics are known already
            contest = sections[names].contest
        else:
            all_points = study.cells[study.cells["setting"].isin(pool.cells["setting"])]
            contest = hold_contest(study.subset(all_points))

        is_lone_sweep = len(contest.ranking) == 1 and selection_note(pool)  # its best point has no rival
        if not is_lone_sweep:
            rankings[names] = ranking_table(pool, contest.ranking)
        if contest.ratios:
            contests[names] = contest

    growth: GrowthFits = {}
    if len(sections) == 1:
        (section,) = sections.values()
        growth = section.growth
    return Lead(rankings, main_findings(study, contests, growth))


def choose_lead_chart(study: Study, charts: dict[ChartKey, Chart]) -> dict[ChartKey, Chart]:
    """Return a dict with the one chart that best backs the first ranking, or an empty dict if there is none.

    It is one of the experiments' `charts`, or else a new chart with the profiles of a whole pool.
    """
    for pool in pool_experiments(condense_sweeps(study)).values():
        first_experiment, *other_experiments = dict.fromkeys(pool.cells["experiment"])
        kinds = [key.kind for key in charts if key.experiment == first_experiment]
        maps = [kind for kind in kinds if kind.startswith("map-")]
        if other_experiments and not maps:
            profiles = profile_chart(pool)
            if profiles is not None:
                return {ChartKey(None, "profiles"): profiles}

        preferred = list(maps)
        if pool.cells["setting"].nunique() > 1:
            preferred.append("profiles")
        if not pool.has_like_iterations:
            preferred.append("work-precision")
        preferred += ["convergence", "convergence-iterations", "convergence-cpu", *kinds]
        for kind in preferred:
            if kind in kinds:
                key = ChartKey(first_experiment, kind)
                return {key: charts[key]}
    return {}
