"""Say in sentences what the results show, and claim no more than their intervals do.

Each experiment has all its findings in its own section, and the top of the page has the five weightiest of
the whole job. One method is said to *beat* another only where `statistics/comparison.py` declares a winner.
Each `_describe_` function returns one finding, or "" if it has nothing to say, or a list of findings.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..grid.medians import CONFIDENCE_LEVEL
from ..statistics.method_sweeps import Sweep, find_sweeps
from ..study import Study
from ..text.wording import (
    axis_value,
    describe,
    format_count,
    format_factor,
    format_measure,
    format_parameter,
    join_nonempty,
    join_with_and,
    measure_name,
    symbol,
)

_MAX_MAIN_FINDINGS = 5
_MAX_MAIN_CONTESTS = 2
_MAX_MAIN_SWEEPS = 2
_MAX_FEW_METHODS = 3  # with more, the main findings also say which method is best how often
_TOO_FEW_REPEATS = "No winner can be declared: a 95% confidence interval needs at least six repeats."

GrowthFits = dict[str, dict[str, pd.DataFrame]]  # the results of `fit_exponents`, by axis and then by cost


class Contest(NamedTuple):
    """The methods of some experiments that are ranked together."""

    names: str  # of the experiments
    study: Study
    ranking: pd.DataFrame  # from `rank_methods`
    ratios: pd.DataFrame  # from `paired_ratios` to the method that ranks first, by the deciding measure


def main_findings(study: Study, contests: list[Contest], growth: GrowthFits) -> list[str]:
    """Return the few findings that open the page, with the weightiest first."""
    experiments = dict(study.experiments())
    sweep_findings = []
    for name, experiment in experiments.items():
        prefix = f"{name}: " if len(experiments) > 1 else ""
        sweep_findings += [prefix + finding for finding in _describe_sweeps(experiment)]
    findings = sweep_findings[:_MAX_MAIN_SWEEPS]

    has_too_few_repeats = False
    for contest in contests[:_MAX_MAIN_CONTESTS]:
        is_whole_job = contest.study.cells["experiment"].nunique() == len(experiments)
        prefix = "" if is_whole_job else f"{contest.names}: "
        for finding in _describe_contest(contest, is_only_contest=len(contests) == 1):
            if finding == _TOO_FEW_REPEATS:  # this is said once, further down
                has_too_few_repeats = True
            elif finding:
                findings.append(prefix + finding)

    findings += [
        _describe_solved(study),
        _describe_budget(study),
        _describe_published(study, by_method=False),
        _describe_unsupported(study),
    ]
    if has_too_few_repeats:
        findings.append(_TOO_FEW_REPEATS)
    findings += [_describe_growth(study, axis, fits) for axis, fits in growth.items()]
    findings += _describe_tuning(study)[:1]
    return [finding for finding in dict.fromkeys(findings) if finding][:_MAX_MAIN_FINDINGS]


def experiment_findings(
    experiment: Study, leader: str, ratios: pd.DataFrame | None, growth: GrowthFits
) -> list[str]:
    """Return all the findings of one experiment. `ratios` are to its `leader`, or None if none are fair."""
    findings = _describe_sweeps(experiment)
    if ratios is not None:
        findings += _describe_rivals(experiment, leader, ratios)
    findings += [
        _describe_solved(experiment),
        _describe_budget(experiment),
        _describe_unsupported(experiment),
    ]
    findings += [_describe_growth(experiment, axis, fits) for axis, fits in growth.items()]
    findings += _describe_tuning(experiment)
    findings.append(_describe_published(experiment, by_method=True))
    return [finding for finding in findings if finding]


def _describe_contest(contest: Contest, is_only_contest: bool) -> list[str]:
    """Compare the first two methods of a ranking, and say which is best how often where that says more."""
    ranking = contest.ranking
    runner_up_ratios = contest.ratios[contest.ratios["label"].isin(ranking.index[1:2])]
    findings = _describe_rivals(contest.study, ranking.index[0], runner_up_ratios)
    is_survey = is_only_contest and len(ranking) > _MAX_FEW_METHODS and ranking["settings"].max() > 2
    if is_survey or findings == [_TOO_FEW_REPEATS]:
        return [_describe_best(contest.study, ranking), *findings]
    return findings


def _describe_best(study: Study, ranking: pd.DataFrame) -> str:
    """Say in how many settings each method has the least figure. This involves no test."""
    wins = ranking["best"][ranking["best"] > 0].sort_values(ascending=False, kind="stable")
    if wins.empty:
        return ""
    settings = study.cells["setting"].nunique()
    least = f"the least {study.statistic} {measure_name(study.deciding_measure)}"
    if settings == 1:
        verb = "has" if len(wins) == 1 else "have"
        return f"{join_with_and(wins.index)} {verb} {least}."
    (first_label, first_count), *others = wins.items()
    parts = [f"{first_label} has {least} in {first_count:,} of {settings:,} settings"]
    parts += [f"{label} in {count:,}" for label, count in others]
    return f"{join_with_and(parts)}."


def _describe_rivals(study: Study, leader: str, ratios: pd.DataFrame) -> list[str]:
    """Compare the leader with each method in `ratios`, beginning with the one that comes closest to it."""
    has_results = study.has_budget or study.cells["solved"].any()
    if ratios.empty or not has_results:
        return []
    if not (ratios["coverage"] >= CONFIDENCE_LEVEL).any():
        return [_TOO_FEW_REPEATS]
    least_ratios = ratios.groupby("label", sort=False)["ratio"].min()
    rivals = least_ratios.sort_values(kind="stable").index
    return [_describe_rival(study, leader, rival, ratios[ratios["label"] == rival]) for rival in rivals]


def _describe_rival(study: Study, leader: str, rival: str, ratios: pd.DataFrame) -> str:
    """Say how often the leader beats one rival, and by how much. `ratios` has a row for each setting."""
    measure = measure_name(study.deciding_measure)
    criterion = f"{measure} reached" if study.has_budget else measure
    finding = f"In {criterion}, {_describe_wins(leader, rival, ratios['winner'])}."

    finite = ratios["ratio"][np.isfinite(ratios["ratio"]) & (ratios["ratio"] > 0)]
    if finite.empty:
        return finding
    span = _span(format_factor(finite.min()), format_factor(finite.max()))
    condition = "" if len(finite) == len(ratios) else " where both solve"
    return f"{finding} The {measure} of {rival} is {span} times that of {leader}{condition}."


def _describe_wins(leader: str, rival: str, winners: pd.Series) -> str:
    """Return a clause that counts the wins and losses, given the winner of each setting, if it has one."""
    settings = len(winners)
    wins = (winners == leader).sum()
    losses = (winners == rival).sum()
    undecided = settings - wins - losses
    if undecided == settings:
        return f"there is no clear winner between {leader} and {rival}"
    if settings == 1:
        return f"{leader} beats {rival}" if wins else f"{rival} beats {leader}"

    if wins < settings:
        how_many = f"{wins:,} of {settings:,}"
    elif wins == 2:
        how_many = "both"
    else:
        how_many = f"all {wins:,}"
    clause = f"{leader} beats {rival} in {how_many} settings"
    if losses:
        clause += f" and loses in {losses:,}"
    if undecided:
        clause += f", with no clear winner in {undecided:,}"
    return clause


def _describe_sweeps(experiment: Study) -> list[str]:
    return [
        _describe_sweep(sweep) for sweep in find_sweeps(experiment) if sweep.has_map or sweep.is_condensed
    ]


def _describe_sweep(sweep: Sweep) -> str:
    """Say what was swept, which point is best by each measure, and how many points are unsolved."""
    study = sweep.study
    cells = study.cells
    points = format_count(len(study.labels), "point")
    sentences = [f"{sweep.name} was run at {points} of {join_with_and(map(symbol, sweep.axes))}."]

    is_unsolved = np.isinf(cells[study.deciding_measure])
    if not is_unsolved.all():
        sentences += [_describe_best_point(sweep, measure) for measure in sweep.measures]

    unsolved_points = cells["label"][is_unsolved].nunique()
    if unsolved_points:
        verb = "is" if unsolved_points == 1 else "are"
        where = " in some setting" if len(cells) > len(study.labels) else ""
        sentences.append(f"Of the points, {unsolved_points:,} {verb} unsolved{where}.")
    return " ".join(sentences)


def _describe_best_point(sweep: Sweep, measure: str) -> str:
    statistic = sweep.study.statistic
    cells = sweep.study.cells[sweep.study.cells["label"] == sweep.best_label(measure)]
    point = describe(cells[sweep.axes].iloc[0].items())
    opening = f"By {measure_name(measure)}, the best is {point}"
    if len(cells) > 1:
        return f"{opening} over all settings."
    figure = format_measure(cells[measure].iloc[0], measure, statistic)
    unit = " s" if measure == "cpu_seconds" else ""
    return f"{opening}, with a {statistic} of {figure}{unit}."


def _describe_solved(study: Study) -> str:
    """Say how many trials are solved, and which methods leave some unsolved, beginning with the worst.

    Trials on a fixed budget do not count, nor those whose problem the method cannot take.
    """
    labels = study.cells["label"].copy()
    for _, experiment in study.experiments():
        for sweep in find_sweeps(experiment):
            if sweep.is_condensed:  # a large sweep counts as one method
                labels[sweep.study.cells.index] = sweep.name
    cells = study.cells.assign(label=labels, trials=study.cells["trials"] - study.cells["unsupported"])
    cells = cells[~cells["budget"]]
    totals = cells.groupby("label", sort=False)[["solved", "trials", "errors"]].sum()
    solved = totals["solved"].sum()
    trials = totals["trials"].sum()

    which = " with a target" if len(cells) < len(study.cells) else ""
    if trials == 0:
        return ""
    if solved == trials == 1:
        return f"The one trial{which} is solved."
    if solved == trials:
        return f"All {trials:,} trials{which} are solved."
    finding = f"Solved: {solved:,} of {format_count(trials, 'trial')}{which}."
    if len(totals) == 1:
        return finding

    failing = totals[totals["solved"] < totals["trials"]]
    worst_first = (failing["solved"] / failing["trials"]).sort_values(kind="stable").index
    parts = []
    for label, counts in failing.loc[worst_first].iterrows():
        part = f"{label} solves {counts['solved']:,} of {counts['trials']:,}"
        if counts["errors"]:
            part += f" ({counts['errors']:,} crashed)"
        parts.append(part)
    return f"{finding} {join_with_and(parts)}."


def _describe_budget(study: Study) -> str:
    """Say which runs have a fixed budget, and whether that is fair to their methods."""
    cells = study.cells[study.cells["budget"]]
    if cells.empty:
        return ""
    runs = "The runs"
    if len(cells) < len(study.cells):
        runs += f" of {join_with_and(dict.fromkeys(cells['experiment']))}"
    finding = f"{runs} have a fixed budget, so the tables give the error reached."
    if not study.subset(cells).is_fair:
        finding += (
            " The methods' iterations differ in kind, so none wins. See work against precision instead."
        )
    return finding


def _describe_unsupported(study: Study) -> str:
    counts = study.cells.loc[study.cells["unsupported"] > 0, "label"].value_counts()
    if counts.empty:
        return ""
    parts = [f"{label} cannot take {format_count(count, 'setting')}" for label, count in counts.items()]
    return f"{join_with_and(parts)}. That does not count as a failure."


def _describe_growth(experiment: Study, axis: str, fits: dict[str, pd.DataFrame]) -> str:
    """Give the range of each method's exponents of the main cost along one axis."""
    exponents = fits[experiment.main_cost]["exponent"].dropna()
    if exponents.empty:
        return ""
    cost = measure_name(experiment.main_cost)
    ranges = _ranges_by_method(exponents, experiment.cells["label"])
    finding = f"The {cost} grows like a power of {symbol(axis)}, with the exponent {ranges}."
    for follower in experiment.settings.ties.get(axis, ()):
        finding += f" Here {symbol(follower)} changes with {symbol(axis)}."
    return finding


def _describe_tuning(study: Study) -> list[str]:
    """Say, for each parameter that `best_of` chose, how often it chose each value."""
    tuned_cells = study.cells[study.cells["chosen"].notna()]
    findings = []
    for label, cells in tuned_cells.groupby("label", sort=False):
        for parameter in cells["chosen"].iloc[0]:
            values = [chosen[parameter] for chosen in cells["chosen"] if parameter in chosen]
            counts = pd.Series([format_parameter(axis_value(value)) for value in values]).value_counts()
            parts = [f"{value} in {format_count(count, 'setting')}" for value, count in counts.items()]
            finding = f"For {label}, pilot runs chose {symbol(parameter)} = {join_with_and(parts)}."
            edge_count = sum(parameter in edges for edges in cells["edges"])
            if edge_count:
                finding += f" The choice is at the edge of its list in {format_count(edge_count, 'setting')}."
            findings.append(finding)
    return findings


def _describe_published(study: Study, by_method: bool) -> str:
    """Compare the first published measure with the measured one, for each method or for all together."""
    if not study.published_measures:
        return ""
    cells = study.cells
    measure = study.published_measures[0]

    agreement = ""
    ratios = cells[f"{measure}_ratio"][np.isfinite(cells[f"{measure}_ratio"])]
    if len(ratios):
        if by_method:
            summary = _ranges_by_method(ratios, cells["label"])
        else:
            cases = format_count(len(ratios), "case")
            summary = f"{_range_to_two_decimals(ratios)} in {cases}, with a median of {ratios.median():.2f}"
        agreement = f"The ratio of measured to published {measure_name(measure)} is {summary}."

    failures = ""
    published = cells[f"{measure}_published"]
    is_unsolved_here = published.notna() & np.isinf(cells[measure])
    is_unsolved_there = np.isinf(published)
    if (is_unsolved_here | is_unsolved_there).any():
        failures = (
            f"Unsolved cases: {is_unsolved_here.sum():,} here and {is_unsolved_there.sum():,} as published, "
            f"{(is_unsolved_here & is_unsolved_there).sum():,} of them the same."
        )
    return join_nonempty(" ", [agreement, failures])


def _ranges_by_method(values: pd.Series, labels: pd.Series) -> str:
    """Format the range of each method's values, as in "0.98 to 1.04 for NRK and 1.50 for PSKM"."""
    by_label = values.groupby(labels, sort=False)
    return join_with_and(f"{_range_to_two_decimals(own)} for {label}" for label, own in by_label)


def _range_to_two_decimals(values: pd.Series) -> str:
    return _span(f"{values.min():z.2f}", f"{values.max():z.2f}")


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
