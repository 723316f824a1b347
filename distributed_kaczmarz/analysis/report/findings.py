"""What an experiment shows, in sentences that claim no more than its intervals do."""

import numpy as np
import pandas as pd

from ..medians import LEVEL
from ..reference import PUBLISHED_COSTS
from ..study import Study
from ..wording import COSTS, axis_value, counted, digits, symbol, value_text

_MOST_NAMED = 6


def findings(
    experiment: Study, leader: str, cost: str, ratios: pd.DataFrame, growth: dict[str, pd.DataFrame]
) -> list[str]:
    """`ratios` are those to the `leader`, and `growth` the exponents along each size axis, both of `cost`."""
    found = _contest(leader, cost, ratios) if len(ratios) and experiment.cells["solved"].any() else []
    found.append(_solved(experiment))
    found += [_growth(experiment, axis, cost, fits) for axis, fits in growth.items()]
    return [sentence for sentence in (*found, *_choices(experiment), *_published(experiment)) if sentence]


def _solved(experiment: Study) -> str:
    totals = experiment.cells.groupby("label", sort=False)[["solved", "trials", "errors"]].sum()
    solved, trials, _ = totals.sum()
    if solved == trials:
        return "The one trial is solved." if trials == 1 else f"All {trials:,} trials are solved."
    short = [
        f"{label} solves {own.solved:,} of {own.trials:,}" + f" ({own.errors:,} crashed)" * bool(own.errors)
        for label, own in totals[totals["solved"] < totals["trials"]].iterrows()
    ]
    return f"Solved: {solved:,} of {counted(trials, 'trial')}. {_listed(short)}."


def _contest(leader: str, cost: str, ratios: pd.DataFrame) -> list[str]:
    if not (ratios["coverage"] >= LEVEL).any():
        return ["No winner can be declared: a 95% interval needs six repeats that two methods share."]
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
        sentence = f"In {COSTS[cost]}, {verdict}."
        if len(finite := ratio[np.isfinite(ratio) & (ratio > 0)]):
            where = "" if len(finite) == len(ratio) else " where both solve"
            sentence += f" {label} takes {_range(finite)} times as much{where}."
        found.append(sentence)
    return found + ["The other methods are in the table of paired ratios."] * (len(totals) > len(closest))


def _growth(experiment: Study, axis: str, cost: str, fits: pd.DataFrame) -> str:
    exponents = fits["exponent"].dropna()
    ranges = [
        f"{_range(own, 2)} for {label}"
        for label, own in exponents.groupby(experiment.cells["label"], sort=False)
    ]
    return f"The exponent of {COSTS[cost]} in {symbol(axis)} is {_listed(ranges)}." if ranges else ""


def _choices(experiment: Study) -> list[str]:
    found = []
    for label, cells in experiment.cells[experiment.cells["chosen"].notna()].groupby("label", sort=False):
        for key in cells["chosen"].iloc[0]:
            values = pd.Series([value_text(axis_value(chosen[key])) for chosen in cells["chosen"]])
            counts = [
                f"{value} in {counted(count, 'cell')}" for value, count in values.value_counts().items()
            ]
            sentence = f"For {label}, pilot runs chose {symbol(key)} = {_listed(counts)}."
            if edges := sum(key in edge for edge in cells["edges"]):
                sentence += f" The choice is at the edge of its list in {counted(edges, 'cell')}."
            found.append(sentence)
    return found


def _published(experiment: Study) -> list[str]:
    cells = experiment.cells
    for cost in PUBLISHED_COSTS:
        if f"{cost}_published" in cells and (known := cells[f"{cost}_published"].notna()).any():
            ratio = cells[f"{cost}_ratio"][np.isfinite(cells[f"{cost}_ratio"])]
            ranges = [
                f"{_range(own, 2)} for {label}" for label, own in ratio.groupby(cells["label"], sort=False)
            ]
            found = [f"Measured over published {COSTS[cost]}: {_listed(ranges)}."] * bool(ranges)
            here, there = known & np.isinf(cells[cost]), np.isinf(cells[f"{cost}_published"])
            if (here | there).any():
                found.append(
                    f"Unsolved cells: {here.sum():,} here and {there.sum():,} as published, "
                    f"{(here & there).sum():,} of them the same."
                )
            return found
    return []


def _range(values: pd.Series, decimals: int | None = None) -> str:
    low, high = (
        f"{end:z.{decimals}f}" if decimals else digits(end, 2) for end in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"


def _listed(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMED
    return "; ".join(parts[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)
