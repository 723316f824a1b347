"""Give each comparison of an experiment its verdict: a winner, a tie, or open.

If each of many comparisons had its own 5% of error, a large grid would name winners among equals. So those
that are made together are a *family*, judged by the rule of Benjamini and Hochberg (1995): of m p-values, the
r least name winners, for the largest r whose r-th is at most 0.05 r / m. If no method differs, at most 5% of
families name any, and the rule costs nothing where most differences are real. A comparison over all settings
has the weight of those settings together (Benjamini and Hochberg, 1997). For the p-values of a sequential
run, the rule holds at every look and under any dependence (Wang and Ramdas, 2022).

Two methods tie if neither wins, and a 95% interval of their ratio lies within the margin of 1.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..grid.medians import CONFIDENCE_LEVEL, ERROR_RATE, interval_rank, sign_p_values
from ..study import Study
from ..text.wording import TABLE_COSTS
from .pairs import Figures, Ratios, divide, over_all_settings

WINNER = "winner"
TIE = "tie"
OPEN = "open"

COLUMNS = ["label", "baseline", "pairs", "errors", "ratio", "low", "high", "coverage", "winner", "verdict"]


class Comparisons:
    """A family of comparisons in one experiment.

    It has those of each method with `baseline`, or with every other if that is None. They are made in each
    setting for each of `measures`, and over all settings for the measure `overall`. With `like_iterations`,
    iterations are compared only between methods of one kind.
    """

    def __init__(
        self,
        experiment: Study,
        baseline: str | None,
        measures: Sequence[str],
        overall: str | None = None,
        *,
        like_iterations: bool = False,
        margin: float | None = None,
    ) -> None:
        self._labels = experiment.labels
        all_measures = dict.fromkeys([*measures, overall] if overall else measures)
        self._figures = {measure: Figures(experiment, measure) for measure in all_measures}
        self._kinds = None
        if like_iterations:
            kinds = experiment.iteration_kinds.groupby(experiment.cells["label"]).first()
            self._kinds = kinds.loc[self._labels].to_numpy()
        self._margin = experiment.tie_margin if margin is None else margin

        p_values = [np.empty(0)]
        weights = [np.empty(0)]
        for measure, figures in self._figures.items():
            for ratios in self._family(measure, baseline):
                by_setting = figures.p_values(ratios)
                if measure in measures:
                    p_values.append(by_setting.ravel())
                    weights.append(np.ones(by_setting.size))
                if measure == overall:
                    p_values.append(figures.p_values(over_all_settings(ratios)).ravel())
                    weights.append(np.sum(~np.isnan(by_setting), axis=0))
        self._critical_p_value = critical_p_value(np.concatenate(p_values), np.concatenate(weights))

    def by_setting(self, measure: str, baseline: str) -> pd.DataFrame:
        """Return the rows of `compare` for the ratios to one method, indexed by the cell in the numerator."""
        figures = self._figures[measure]
        base = self._labels.index(baseline)
        others = self._rivals(measure, base)
        estimates = figures.estimates(figures.ratios(base, others))
        methods = others[estimates["method"]]
        return self._judge(estimates, methods, baseline).set_axis(
            figures.cells[estimates["setting"], methods]
        )

    def over_all_settings(self, measure: str, baseline: str) -> pd.DataFrame:
        """Return a row of `compare` for each other method, with the number of `settings` that it covers."""
        figures = self._figures[measure]
        base = self._labels.index(baseline)
        others = self._rivals(measure, base)
        ratios = figures.ratios(base, others)
        estimates = figures.estimates(over_all_settings(ratios))
        rows = self._judge(estimates, others[estimates["method"]], baseline)
        settings = ratios.both_ran.any(axis=1).sum(axis=0)
        rows.insert(2, "settings", settings[estimates["method"]])
        return rows.reset_index(drop=True)

    def _family(self, measure: str, baseline: str | None) -> Iterator[Ratios]:
        """Yield the ratios of each pair of methods in the family, once."""
        bases = range(len(self._labels)) if baseline is None else [self._labels.index(baseline)]
        for base in bases:
            others = self._rivals(measure, base)
            if baseline is None:
                others = others[others > base]
            yield self._figures[measure].ratios(base, others)

    def _rivals(self, measure: str, base: int) -> np.ndarray:
        is_rival = np.arange(len(self._labels)) != base
        if measure == "iterations" and self._kinds is not None:
            is_rival &= self._kinds == self._kinds[base]
        return np.flatnonzero(is_rival)

    def _judge(self, estimates: pd.DataFrame, methods: np.ndarray, baseline: str) -> pd.DataFrame:
        label = np.array(self._labels, dtype=object)[methods]
        has_winner = estimates["p_value"] <= self._critical_p_value
        # Where both methods fail half of the time, a median of 1 would wrongly say that they cost the same.
        shown = estimates[["median", "low", "high"]].mask(estimates["mostly fail"], axis=0)
        is_confident = estimates["coverage"] >= CONFIDENCE_LEVEL
        is_tie = is_confident & _is_within(shown["low"], shown["high"], self._margin)
        winner = np.where(estimates["high"] < 1, label, baseline)
        columns = {
            "label": label,
            "baseline": baseline,
            "pairs": estimates["count"],
            "errors": estimates["errors"],
            "ratio": shown["median"],
            "low": shown["low"],
            "high": shown["high"],
            "coverage": estimates["coverage"],
            "winner": pd.Series(winner, estimates.index, "str").where(has_winner),
            "verdict": np.select([has_winner, is_tie], [WINNER, TIE], OPEN),
        }
        return pd.DataFrame(columns, index=estimates.index)


def critical_p_value(p_values: np.ndarray, weights: np.ndarray) -> float:
    """Return the largest of a family's p-values that names a winner, or -1. A NaN is no comparison."""
    is_made = ~np.isnan(p_values)
    order = np.argsort(p_values[is_made])
    ordered = p_values[is_made][order]
    weight_so_far = np.cumsum(weights[is_made][order])
    passes = ordered * weights[is_made].sum() <= ERROR_RATE * weight_so_far
    return float(ordered[passes].max(initial=-1))


def sure_p_value(methods: int, settings: int) -> float:
    """Return the p-value that names a winner against an experiment's baseline, whatever the others show.

    It allows for the heaviest family. `compare` may take all pairs in one cost. A report takes the pairs with
    the baseline in the costs of its tables and perhaps one more, and then over all settings.
    """
    weight = settings * max(math.comb(methods, 2), (methods - 1) * (len(TABLE_COSTS) + 2))
    return ERROR_RATE / max(weight, 1)


def judge_sequential(figures: np.ndarray, base_figures: np.ndarray, margin: float) -> tuple[float, bool]:
    """Return the p-value of a sequential run's pairs, and whether their interval is within the margin."""
    ratios = np.sort(divide(figures, base_figures))
    sparser_side = min(np.sum(ratios <= 1), np.sum(ratios >= 1))
    (p_value,) = sign_p_values(np.array([len(ratios)]), np.array([sparser_side]), is_sequential=True)
    k, _ = interval_rank(len(ratios), is_sequential=True)
    return float(p_value), k > 0 and bool(_is_within(ratios[k - 1], ratios[-k], margin))


def _is_within(low: np.ndarray, high: np.ndarray, margin: float) -> np.ndarray:
    return (low >= 1 / (1 + margin)) & (high <= 1 + margin)
