"""The top of the page: a ranking, one figure and a few findings."""

from dataclasses import dataclass

from ..comparison import paired_ratios
from ..figures.chart import Chart
from ..ranking import pooled, ranking
from ..study import Study
from ..sweeps import choice_note, condensed
from ..tables.layout import Table
from ..tables.overview import ranking_table
from .charts import profile_chart
from .findings import main_findings
from .section import Section

_MOST_ROWS = 16  # in all, unless the first ranking alone is longer


@dataclass(frozen=True)
class Lead:
    rankings: dict[str, Table]  # by the names of their experiments
    findings: list[str]


def lead_chart(study: Study, charts: dict[str, dict[str, Chart]]) -> dict[tuple[str | None, str], Chart]:
    """The figure that best backs the first ranking, if any, by its experiment and its name in `charts`.

    The profiles of several experiments together are a figure of their own, which has no experiment.
    """
    for group in pooled(condensed(study)).values():
        first, *others = dict.fromkeys(group.cells["experiment"])
        maps = [name for name in charts[first] if name.startswith("map-")]
        several = group.cells["setting"].nunique() > 1
        if others and not maps and (own := profile_chart(group)):
            return {(None, name): chart for name, chart in own.items()}
        fair = ["work-precision"] * (not group.like_iterations)
        curves = ["convergence", "convergence-iterations", "convergence-cpu"]
        for name in [*maps, *["profiles"] * several, *fair, *curves, *charts[first]]:
            if name in charts[first]:
                return {(first, name): charts[first][name]}
    return {}


def lead(study: Study, sections: dict[str, Section]) -> Lead:
    rankings: dict[str, Table] = {}
    contests = []
    for names, group in pooled(condensed(study)).items():
        if rankings and sum(len(table.rows) for table in rankings.values()) + len(group.labels) > _MOST_ROWS:
            break
        if part := sections.get(names):
            order, ratios = part.ranking, part.ratios.get(group.judged_by)
        else:
            order = ranking(group, group.time_cost)
            ratios = paired_ratios(group, group.judged_by, order.index[0])
        if len(order) > 1 or not choice_note(
            group
        ):  # the best point of a sweep has nothing to be ranked with
            rankings[names] = ranking_table(group, order)
        if group.fair and ratios is not None:
            contests.append((names, group, order, ratios))
    growth = next(iter(sections.values())).growth if len(sections) == 1 else {}
    return Lead(rankings, main_findings(study, contests, growth))
