"""The ratios of two methods' figures on the instances that they share, with their tests and intervals.

In one setting, let aᵢ and bᵢ be the figures of two methods on unit i (see `grid/units.py`). The estimate is
the median of the ratios aᵢ / bᵢ, with the sign test and the interval of `grid/medians.py`. Pairing cancels
the difficulty of each instance, which can vary far more than the methods do. An unsolved run costs infinity,
so its ratio is infinite or zero, and two unsolved runs have the ratio 1. A run that has crashed, or whose
method cannot take the problem, has no figure.

Over a whole grid, unit i of all the settings together gives one ratio. As in a ranking, the method that
solves more of them wins outright. If both solve as many, it is the geometric mean of the ratios where both
do. The units are still independent, so the same median, test and interval apply.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..grid.medians import medians, sign_p_values
from ..grid.units import reduce_to_units
from ..study import Study


class Ratios(NamedTuple):
    """The ratios of some methods to one other. The axes are the setting, the unit and the method."""

    values: np.ndarray  # NaN where there is no pair
    both_fail: np.ndarray
    both_ran: np.ndarray  # True also for a pair with a crash


class Figures:
    """One measure of an experiment's runs, as arrays by setting, unit and method.

    `cells` has the number of the cell for each setting and method, or -1. Methods are in the order of
    `labels`.
    """

    def __init__(self, experiment: Study, measure: str) -> None:
        cells = experiment.cells
        runs = experiment.runs[~experiment.runs["unsupported"]]
        self.labels = experiment.labels
        self.is_sequential = experiment.repeat_rule is not None

        setting_of_cell, settings = pd.factorize(cells["setting"])
        method_of_cell = pd.Index(self.labels).get_indexer(cells["label"])
        self.cells = np.full((len(settings), len(self.labels)), -1)
        self.cells[setting_of_cell, method_of_cell] = cells.index

        cell_of_run = cells.index.get_indexer(runs["cell"])
        unit_of_run, units = pd.factorize(runs["unit"])
        place = np.array([setting_of_cell[cell_of_run], unit_of_run, method_of_cell[cell_of_run]])
        shape = (len(settings), len(units), len(self.labels))
        self._repeat_of_unit = runs["repeat"].groupby(unit_of_run).min().to_numpy(dtype=np.int64)
        self._has_run = np.zeros(shape, bool)
        self._has_run[tuple(place)] = True

        counts = ~runs["crashed"].to_numpy()
        values = runs[measure].to_numpy()
        first, figures = reduce_to_units(cell_of_run[counts], unit_of_run[counts], values[counts])
        self._values = np.full(shape, np.nan)
        self._values[tuple(place[:, counts][:, first])] = figures

    def ratios(self, base: int, others: np.ndarray) -> Ratios:
        """Divide the figures of some methods by those of another. Methods are given by their positions."""
        values = self._values[:, :, others]
        base_values = self._values[:, :, [base]]
        both_ran = self._has_run[:, :, others] & self._has_run[:, :, [base]]
        return Ratios(divide(values, base_values), np.isinf(values) & np.isinf(base_values), both_ran)

    def p_values(self, ratios: Ratios) -> np.ndarray:
        """Return the p-value of a ratio of 1 by setting and method, or NaN where there is no pair."""
        pairs = np.sum(~np.isnan(ratios.values), axis=1)
        sparser_side = np.minimum(np.sum(ratios.values <= 1, axis=1), np.sum(ratios.values >= 1, axis=1))
        pending = self._count_pending(ratios)
        p_values = sign_p_values(pairs + pending, sparser_side + pending, self.is_sequential)
        return np.where(pairs > 0, p_values, np.nan)

    def estimates(self, ratios: Ratios) -> pd.DataFrame:
        """Return a row for each setting and method that both have run, with the positions of those two.

        It has the columns of `medians`, the `p_value`, the pairs that `errors` took, and if both `mostly
        fail`.
        """
        settings, _, methods = ratios.values.shape
        is_pair = ~np.isnan(ratios.values)
        setting, _, method = np.nonzero(is_pair)
        pending = self._count_pending(ratios)[setting, method]
        estimates = medians(
            setting * methods + method,
            ratios.values[is_pair],
            geometric=True,
            is_sequential=self.is_sequential,
            pending=pending,
        )
        estimates = estimates.reindex(range(settings * methods))
        estimates["setting"], estimates["method"] = np.divmod(estimates.index, methods)
        estimates["count"] = is_pair.sum(axis=1).ravel()
        estimates["errors"] = np.sum(ratios.both_ran & ~is_pair, axis=1).ravel()
        estimates["mostly fail"] = 2 * ratios.both_fail.sum(axis=1).ravel() >= estimates["count"]
        estimates["p_value"] = self.p_values(ratios).ravel()
        return estimates[ratios.both_ran.any(axis=1).ravel()]

    def _count_pending(self, ratios: Ratios) -> np.ndarray:
        """Count, by setting and method, the pairs that later repeats have overtaken in a sequential run."""
        counts = ratios.both_ran.sum(axis=1)
        if not self.is_sequential:
            return np.zeros_like(counts)
        begun = np.where(ratios.both_ran, self._repeat_of_unit[:, np.newaxis] + 1, 0).max(axis=1, initial=0)
        return np.maximum(begun - counts, 0)


def over_all_settings(ratios: Ratios) -> Ratios:
    """Combine the ratios of all settings into those of one.

    A setting that one of the two cannot take, or has not begun, is left out. A crash takes its whole repeat
    out, or a method would win the grid on the settings in which it happens to run.
    """
    values = ratios.values
    is_pair = ~np.isnan(values)
    is_left_out = ~ratios.both_ran.any(axis=1, keepdims=True)
    has_settings = ~is_left_out.all(axis=0)
    is_complete = np.all(is_pair | is_left_out, axis=0) & has_settings

    both_solve = (values > 0) & (values < np.inf) & ~ratios.both_fail
    log_sum = np.log(np.where(both_solve, values, 1)).sum(axis=0)
    combined = np.exp(log_sum / np.maximum(both_solve.sum(axis=0), 1))
    more_solved = np.sum(values == 0, axis=0) - np.sum(values == np.inf, axis=0)
    combined[more_solved > 0] = 0
    combined[more_solved < 0] = np.inf
    combined[~is_complete] = np.nan

    both_fail = np.all(ratios.both_fail | is_left_out, axis=0) & is_complete
    both_ran = np.all(ratios.both_ran | is_left_out, axis=0) & has_settings
    return Ratios(combined[np.newaxis], both_fail[np.newaxis], both_ran[np.newaxis])


def divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, taking 0/0 and ∞/∞ as ties."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(numerator == denominator, 1.0, numerator / denominator)
