"""What an experiment shows, in sentences that claim no more than its intervals do."""

import numpy as np
import pandas as pd

from ..medians import LEVEL
from ..runs import TARGETS
from ..study import Study
from ..wording import axis_value, counted, factor_text, listed, measure_name, symbol, value_text

_MOST_FINDINGS = 5
_MOST_NAMED = 6
_FEW = 3  # methods that one of the main findings names
_TOO_FEW = "No winner can be declared: a 95% interval needs six repeats that two methods share."

Growth = dict[str, dict[str, pd.DataFrame]]  # the exponents, by axis and cost
Contest = tuple[str, Study, pd.DataFrame, pd.DataFrame]  # experiments, their ranking and ratios to its first


def main_findings(study: Study, contests: list[Contest], growth: Growth) -> list[str]:
    """The weightiest first."""
    found, too_few = [], False
    for names, group, order, ratios in contests[:2]:
        runner_up = ratios[ratios["label"].isin(order.index[1:2])]
        where = f"{names}: " * (len(group.cells) < len(study.cells))
        sentences = _contest(group, order.index[0], runner_up)
        if (len(order) > _FEW and len(contests) == 1 and order["settings"].max() > 2) or sentences == [
            _TOO_FEW
        ]:
            sentences = [_best(group, order), *sentences]
        found += [where + sentence for sentence in sentences if sentence and sentence != _TOO_FEW]
        too_few |= _TOO_FEW in sentences
    found += [_solved(study, _FEW), _budget(study), *_published(study, pooled=True), _refused(study)]
    found += [_TOO_FEW] * too_few
    found += [_growth(study, axis, fits, _FEW) for axis, fits in growth.items()]
    return [sentence for sentence in (*dict.fromkeys(found), *_choices(study)[:1]) if sentence][
        :_MOST_FINDINGS
    ]


def experiment_findings(
    experiment: Study, leader: str, ratios: pd.DataFrame | None, growth: Growth
) -> list[str]:
    found = [] if ratios is None else _contest(experiment, leader, ratios)
    found += [_solved(experiment, _MOST_NAMED), _budget(experiment)]
    found += [_refused(experiment)]
    found += [_growth(experiment, axis, fits, _MOST_NAMED) for axis, fits in growth.items()]
    return [sentence for sentence in (*found, *_choices(experiment), *_published(experiment)) if sentence]


def _best(study: Study, order: pd.DataFrame) -> str:
    best = order["best"][order["best"] > 0].sort_values(ascending=False, kind="stable")
    if best.empty:
        return ""
    settings = study.cells["setting"].nunique()
    what = f"the least median {measure_name(study.judged_by)}"
    if settings == 1:
        return f"{listed(list(best.index), _FEW, ', ')} {'has' if len(best) == 1 else 'have'} {what}."
    (first, count), *others = best.items()
    parts = [f"{first} has {what} in {count:,} of {settings:,} settings"]
    return f"{listed(parts + [f'{label} in {count:,}' for label, count in others], _FEW)}."


def _solved(study: Study, most: int) -> str:
    cells = study.cells[~study.cells["budget"]]
    cells = cells.assign(trials=cells["trials"] - cells["unsupported"])
    totals = cells.groupby("label", sort=False)[["solved", "trials", "errors"]].sum()
    solved, trials, _ = totals.sum()
    which = " with a target" * (len(cells) < len(study.cells))
    if solved == trials:
        return {0: "", 1: f"The one trial{which} is solved."}.get(
            trials, f"All {trials:,} trials{which} are solved."
        )
    totals = totals[totals["solved"] < totals["trials"]]
    short = [
        f"{label} solves {own.solved:,} of {own.trials:,}" + f" ({own.errors:,} crashed)" * bool(own.errors)
        for label, own in totals.loc[
            (totals["solved"] / totals["trials"]).sort_values(kind="stable").index
        ].iterrows()
    ]
    return f"Solved: {solved:,} of {counted(trials, 'trial')}{which}. {listed(short, most)}."


def _budget(study: Study) -> str:
    if not (cells := study.cells[study.cells["budget"]]).size:
        return ""
    where = f" of {', '.join(dict.fromkeys(cells['experiment']))}" * (len(cells) < len(study.cells))
    sentence = f"The runs{where} have a fixed budget, so the tables give the error reached."
    if not cells.filter(TARGETS).eq(0).any(axis=None):
        sentence += (
            f" Of {counted(cells['trials'].sum(), 'run')}, {cells['solved'].sum():,} met the stop rule."
        )
    if not study.subset(cells).fair:
        sentence += " The iterations are not alike, so none wins: see work against precision."
    return sentence


def _refused(study: Study) -> str:
    cells = study.cells[study.cells["unsupported"] > 0]
    counts = [
        f"{label} cannot take {counted(n, 'setting')}" for label, n in cells["label"].value_counts().items()
    ]
    return f"Unsupported, and so not counted as failed: {listed(counts, _FEW)}." * bool(counts)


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
    closest = totals.sort_values("closest", kind="stable").head(_MOST_NAMED)
    found = []
    for label, settings, won, lost, _ in closest.itertuples():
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
            verb = "is left with" if study.budget else "takes"
            sentence += f" {label} {verb} {_range(finite)} times as much{where}."
        found.append(sentence)
    return found + ["The other methods are in the table of paired ratios."] * (len(totals) > len(closest))


def _growth(experiment: Study, axis: str, fits: dict[str, pd.DataFrame], most: int) -> str:
    exponents = fits[experiment.time_cost]["exponent"].dropna()
    ranges = [
        f"{_range(own, 2)} for {label}"
        for label, own in exponents.groupby(experiment.cells["label"], sort=False)
    ]
    cost = measure_name(experiment.time_cost)
    return f"The exponent of {cost} in {symbol(axis)} is {listed(ranges, most)}." if ranges else ""


def _choices(experiment: Study) -> list[str]:
    found = []
    for label, cells in experiment.cells[experiment.cells["chosen"].notna()].groupby("label", sort=False):
        for key in cells["chosen"].iloc[0]:
            values = pd.Series([value_text(axis_value(one[key])) for one in cells["chosen"] if key in one])
            counts = [
                f"{value} in {counted(count, 'cell')}" for value, count in values.value_counts().items()
            ]
            sentence = f"For {label}, pilot runs chose {symbol(key)} = {listed(counts)}."
            if edges := sum(key in edge for edge in cells["edges"]):
                sentence += f" The choice is at the edge of its list in {counted(edges, 'cell')}."
            found.append(sentence)
    return found


def _published(study: Study, pooled: bool = False) -> list[str]:
    """Of the first measure that is published: for each method, or `pooled` over them all."""
    if not study.published:
        return []
    cells, measure = study.cells, study.published[0]
    ratio = cells[f"{measure}_ratio"][np.isfinite(cells[f"{measure}_ratio"])]
    if pooled:
        ranges = [
            f"{_range(ratio, 2)} in {counted(len(ratio), 'cell')}, with a median of {ratio.median():.2f}"
        ]
    else:
        ranges = [f"{_range(own, 2)} for {label}" for label, own in ratio.groupby(cells["label"], sort=False)]
    found = [f"Measured over published {measure_name(measure)}: {listed(ranges)}."] * bool(len(ratio))
    figures = cells[f"{measure}_published"]
    here, there = figures.notna() & np.isinf(cells[measure]), np.isinf(figures)
    if (here | there).any():
        found.append(
            f"Unsolved cells: {here.sum():,} here and {there.sum():,} as published, "
            f"{(here & there).sum():,} of them the same."
        )
    return [" ".join(found)]


def _range(values: pd.Series, decimals: int | None = None) -> str:
    low, high = (
        f"{end:z.{decimals}f}" if decimals else factor_text(end) for end in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"
