"""What an experiment shows, in sentences that claim no more than its intervals do."""

import numpy as np
import pandas as pd

from ..medians import LEVEL
from ..runs import targets
from ..study import Study
from ..sweeps import Sweep, sweeps
from ..wording import (
    axis_value,
    counted,
    described,
    factor_text,
    joined,
    measure_name,
    measure_text,
    symbol,
    value_text,
)

_MOST_FINDINGS = 5
_FEW = 3  # of more methods, the main findings say which is best how often
_TOO_FEW = "No winner can be declared: a 95% confidence interval needs at least six repeats."

Growth = dict[str, dict[str, pd.DataFrame]]  # the exponents, by axis and cost
Contest = tuple[str, Study, pd.DataFrame, pd.DataFrame]  # experiments, their ranking and ratios to its first


def main_findings(study: Study, contests: list[Contest], growth: Growth) -> list[str]:
    """The weightiest first."""
    experiments = dict(study.experiments())
    found, too_few = [], False
    for names, group, order, ratios in contests[:2]:
        runner_up = ratios[ratios["label"].isin(order.index[1:2])]
        sentences = _contest(group, order.index[0], runner_up)
        many = len(order) > _FEW and len(contests) == 1 and order["settings"].max() > 2
        if many or sentences == [_TOO_FEW]:
            sentences = [_best(group, order), *sentences]
        where = f"{names}: " * (group.cells["experiment"].nunique() < len(experiments))
        found += [where + sentence for sentence in sentences if sentence and sentence != _TOO_FEW]
        too_few |= _TOO_FEW in sentences
    swept = [
        f"{name}: " * (len(experiments) > 1) + one
        for name, own in experiments.items()
        for one in _sweeps(own)
    ]
    found = [
        *swept[:2],
        *found,
        _solved(study),
        _budget(study),
        *_published(study, pooled=True),
        _refused(study),
    ]
    found += [_TOO_FEW] * too_few + [_growth(study, axis, fits) for axis, fits in growth.items()]
    return [one for one in (*dict.fromkeys(found), *_choices(study)[:1]) if one][:_MOST_FINDINGS]


def experiment_findings(
    experiment: Study, leader: str, ratios: pd.DataFrame | None, growth: Growth
) -> list[str]:
    found = _sweeps(experiment) + ([] if ratios is None else _contest(experiment, leader, ratios))
    found += [_solved(experiment), _budget(experiment), _refused(experiment)]
    found += [_growth(experiment, axis, fits) for axis, fits in growth.items()]
    return [sentence for sentence in (*found, *_choices(experiment), *_published(experiment)) if sentence]


def _sweeps(experiment: Study) -> list[str]:
    return [_sweep(sweep) for sweep in sweeps(experiment) if sweep.mapped or sweep.condensed]


def _sweep(sweep: Sweep) -> str:
    study, cells = sweep.study, sweep.study.cells
    points = counted(len(study.labels), "point")
    sentences = [f"{sweep.name} was run at {points} of {joined(map(symbol, sweep.axes))}."]
    failed = np.isinf(cells[study.judged_by])
    for measure in [] if failed.all() else sweep.measures:
        own = cells[cells["label"] == sweep.best(measure)]
        point = described(own[sweep.axes].iloc[0].items())
        figure = measure_text(own[measure].iloc[0], measure, study.statistic) + " s" * (
            measure == "cpu_seconds"
        )
        typical = f", with a {study.statistic} of {figure}" if len(own) == 1 else " over all settings"
        sentences.append(f"By {measure_name(measure)}, the best is {point}{typical}.")
    if count := cells["label"][failed].nunique():
        some = " in some setting" * (len(cells) > len(study.labels))
        sentences.append(f"Of the points, {count:,} {'is' if count == 1 else 'are'} unsolved{some}.")
    return " ".join(sentences)


def _best(study: Study, order: pd.DataFrame) -> str:
    best = order["best"][order["best"] > 0].sort_values(ascending=False, kind="stable")
    if best.empty:
        return ""
    settings = study.cells["setting"].nunique()
    what = f"the least {study.statistic} {measure_name(study.judged_by)}"
    if settings == 1:
        return f"{joined(best.index)} {'has' if len(best) == 1 else 'have'} {what}."
    (first, count), *others = best.items()
    parts = [f"{first} has {what} in {count:,} of {settings:,} settings"]
    return f"{joined(parts + [f'{label} in {count:,}' for label, count in others])}."


def _solved(study: Study) -> str:
    names = study.cells["label"].copy()
    for _, experiment in study.experiments():
        for sweep in sweeps(experiment):
            if sweep.condensed:
                names[sweep.study.cells.index] = sweep.name
    cells = study.cells.assign(label=names, trials=study.cells["trials"] - study.cells["unsupported"])
    cells = cells[~cells["budget"]]
    totals = cells.groupby("label", sort=False)[["solved", "trials", "errors"]].sum()
    solved, trials, _ = totals.sum()
    which = " with a target" * (len(cells) < len(study.cells))
    if solved == trials:
        return {0: "", 1: f"The one trial{which} is solved."}.get(
            trials, f"All {trials:,} trials{which} are solved."
        )
    short = totals[totals["solved"] < totals["trials"]]
    short = short.loc[(short["solved"] / short["trials"]).sort_values(kind="stable").index]
    parts = [
        f"{label} solves {own.solved:,} of {own.trials:,}" + f" ({own.errors:,} crashed)" * bool(own.errors)
        for label, own in short.iterrows()
    ]
    return f"Solved: {solved:,} of {counted(trials, 'trial')}{which}." + f" {joined(parts)}." * (
        len(totals) > 1
    )


def _budget(study: Study) -> str:
    if not (cells := study.cells[study.cells["budget"]]).size:
        return ""
    where = f" of {joined(dict.fromkeys(cells['experiment']))}" * (len(cells) < len(study.cells))
    sentence = f"The runs{where} have a fixed budget, so the tables give the error reached."
    if not targets(cells).eq(0).any(axis=None):
        sentence += (
            f" Of {counted(cells['trials'].sum(), 'run')}, {cells['solved'].sum():,} met the stop rule."
        )
    if not study.subset(cells).fair:
        sentence += (
            " The methods' iterations differ in kind, so none wins. See work against precision instead."
        )
    return sentence


def _refused(study: Study) -> str:
    counts = study.cells.loc[study.cells["unsupported"] > 0, "label"].value_counts()
    parts = [f"{label} cannot take {counted(count, 'setting')}" for label, count in counts.items()]
    return f"{joined(parts)}. That does not count as a failure." if parts else ""


def _contest(study: Study, leader: str, ratios: pd.DataFrame) -> list[str]:
    if ratios.empty or not (study.budget or study.cells["solved"].any()):
        return []
    what = measure_name(study.judged_by) + " reached" * study.budget
    if not (ratios["coverage"] >= LEVEL).any():
        return [_TOO_FEW]
    rivals = ratios.assign(won=ratios["winner"] == leader, lost=ratios["winner"] == ratios["label"])
    totals = rivals.groupby("label", sort=False).agg(
        settings=("won", "size"), won=("won", "sum"), lost=("lost", "sum"), closest=("ratio", "min")
    )
    found = []
    for label, settings, won, lost, _ in totals.sort_values("closest", kind="stable").itertuples():
        ratio = rivals.loc[rivals["label"] == label, "ratio"]
        if not won and not lost:
            verdict = f"there is no clear winner between {leader} and {label}"
        elif settings == 1:
            verdict = f"{leader} beats {label}" if won else f"{label} beats {leader}"
        else:
            share = f"{won:,} of {settings:,}" if won < settings else f"all {won:,}" if won > 2 else "both"
            verdict = f"{leader} beats {label} in {share} settings"
            verdict += f" and loses in {lost:,}" * bool(lost)
            verdict += f", with no clear winner in {settings - won - lost:,}" * bool(won + lost < settings)
        sentence = f"In {what}, {verdict}."
        if len(finite := ratio[np.isfinite(ratio) & (ratio > 0)]):
            where = "" if len(finite) == len(ratio) else " where both solve"
            if study.budget:
                sentence += f" The error of {label} is {_range(finite)} times as large{where}."
            else:
                sentence += f" {label} takes {_range(finite)} times as much{where}."
        found.append(sentence)
    return found


def _growth(experiment: Study, axis: str, fits: dict[str, pd.DataFrame]) -> str:
    exponents = fits[experiment.time_cost]["exponent"].dropna()
    ranges = [
        f"{_range(own, 2)} for {label}"
        for label, own in exponents.groupby(experiment.cells["label"], sort=False)
    ]
    if not ranges:
        return ""
    cost = measure_name(experiment.time_cost)
    sentence = f"The {cost} grows like a power of {symbol(axis)}, with the exponent {joined(ranges)}."
    others = experiment.settings.ties.get(axis, ())
    return sentence + "".join(f" Here {symbol(other)} changes with {symbol(axis)}." for other in others)


def _choices(experiment: Study) -> list[str]:
    found = []
    for label, cells in experiment.cells[experiment.cells["chosen"].notna()].groupby("label", sort=False):
        for key in cells["chosen"].iloc[0]:
            values = pd.Series([value_text(axis_value(one[key])) for one in cells["chosen"] if key in one])
            counts = [
                f"{value} in {counted(count, 'setting')}" for value, count in values.value_counts().items()
            ]
            sentence = f"For {label}, pilot runs chose {symbol(key)} = {joined(counts)}."
            if edges := sum(key in edge for edge in cells["edges"]):
                sentence += f" The choice is at the edge of its list in {counted(edges, 'setting')}."
            found.append(sentence)
    return found


def _published(study: Study, pooled: bool = False) -> list[str]:
    """Of the first measure that is published: for each method, or `pooled` over them all."""
    if not study.published:
        return []
    cells, measure, found = study.cells, study.published[0], []
    if len(ratio := cells[f"{measure}_ratio"][np.isfinite(cells[f"{measure}_ratio"])]):
        each = (f"{_range(own, 2)} for {label}" for label, own in ratio.groupby(cells["label"], sort=False))
        together = (
            f"{_range(ratio, 2)} in {counted(len(ratio), 'case')}, with a median of {ratio.median():.2f}"
        )
        found.append(
            f"The ratio of measured to published {measure_name(measure)} is "
            f"{together if pooled else joined(each)}."
        )
    figures = cells[f"{measure}_published"]
    here, there = figures.notna() & np.isinf(cells[measure]), np.isinf(figures)
    if (here | there).any():
        found.append(
            f"Unsolved cases: {here.sum():,} here and {there.sum():,} as published, "
            f"{(here & there).sum():,} of them the same."
        )
    return [" ".join(found)]


def _range(values: pd.Series, decimals: int | None = None) -> str:
    low, high = (
        f"{end:z.{decimals}f}" if decimals else factor_text(end) for end in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"
