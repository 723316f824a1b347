"""Say in sentences what the results show, and claim no more than their intervals do.

Each experiment has all its findings in its own section, and the top of the page has the five weightiest of
the whole job. One method is said to *beat* another only where `statistics/winners.py` says so.
Each `_describe_` function returns one finding, or "" if it has nothing to say, or a list of findings.
"""

import numpy as np
import pandas as pd

from ..statistics.contests import Contest
from ..statistics.method_sweeps import Sweep, find_sweeps
from ..statistics.winners import TOO_FEW_INSTANCES, TOO_FEW_REPEATS, describe_briefly, describe_rivals
from ..study import Study
from ..text.wording import (
    axis_value,
    describe,
    first_to_last,
    format_count,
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

GrowthFits = dict[str, dict[str, pd.DataFrame]]  # the results of `fit_exponents`, by axis and then by cost


def main_findings(study: Study, contests: dict[str, Contest], growth: GrowthFits) -> list[str]:
    """Return the few findings that open the page, weightiest first. `contests` are by their experiments."""
    experiments = dict(study.experiments())
    sweep_findings = []
    for name, experiment in experiments.items():
        prefix = f"{name}: " if len(experiments) > 1 else ""
        sweep_findings += [prefix + finding for finding in _describe_sweeps(experiment)]
    findings = sweep_findings[:_MAX_MAIN_SWEEPS]

    shortages = []
    for names, contest in list(contests.items())[:_MAX_MAIN_CONTESTS]:
        is_whole_job = contest.study.cells["experiment"].nunique() == len(experiments)
        prefix = "" if is_whole_job else f"{names}: "
        for finding in describe_briefly(contest, is_only_contest=len(contests) == 1):
            if finding in (TOO_FEW_REPEATS, TOO_FEW_INSTANCES):  # this is said once, further down
                shortages.append(finding)
            elif finding:
                findings.append(prefix + finding)

    findings += [
        _describe_solved(study),
        _describe_budget(study),
        _describe_published(study, by_method=False),
        _describe_unsupported(study),
    ]
    findings += shortages
    findings += [_describe_growth(study, axis, fits) for axis, fits in growth.items()]
    findings += _describe_tuning(study)[:1]
    return [finding for finding in dict.fromkeys(findings) if finding][:_MAX_MAIN_FINDINGS]


def experiment_findings(experiment: Study, contest: Contest, growth: GrowthFits) -> list[str]:
    """Return all the findings of one experiment."""
    findings = _describe_sweeps(experiment)
    findings += describe_rivals(contest, contest.study.labels)
    findings += [
        _describe_solved(experiment),
        _describe_budget(experiment),
        _describe_unsupported(experiment),
    ]
    findings += [_describe_growth(experiment, axis, fits) for axis, fits in growth.items()]
    findings += _describe_tuning(experiment)
    findings.append(_describe_published(experiment, by_method=True))
    return [finding for finding in findings if finding]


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
    verb = "grow" if cost.endswith("s") else "grows"
    finding = f"The {cost} {verb} like a power of {symbol(axis)}, with the exponent {ranges}."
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
    return first_to_last([f"{values.min():z.2f}", f"{values.max():z.2f}"])
