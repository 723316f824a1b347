"""`repeats: {until: decided}`: work out from the stored rows which trials an experiment has.

In each setting, every method is compared with the one that the rule names. A comparison is judged at fixed
counts of repeats, its *looks*, and only from the repeats up to that count. If it is still open at one, both
methods get the repeats up to the next. So the trials follow from the results alone: not from the order in
which those arrive, from where they ran, or from how often the run was interrupted.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..analysis.grid.cells import recover_grid
from ..analysis.grid.measures import measure_runs
from ..analysis.grid.method_names import resolve_label
from ..analysis.grid.result_columns import labelled_cells
from ..analysis.statistics.verdicts import critical_p_value, judge_sequential, sure_p_value
from ..errors import InputError
from ..job import Job
from ..job.stored_job import request_of
from ..status import Status
from ..store.repeat_rule import RepeatRule
from ..trial import Trial
from ..trial.cell import Cell, cell_key_of

_MEASURED_COLUMNS = [
    "fingerprint", "repeat", "instance_seed", "status", "iterations", "cpu_seconds", "residuals", "gradients",
    "projections", "rse", "residual_norm",
]  # fmt: skip


class Tally(NamedTuple):
    """How the comparisons of a job stand."""

    total: int = 0
    going_on: int = 0  # those that are open, and wait for trials
    given_up: int = 0  # those that are open at `max`, or whose pairs mostly say nothing

    def describe(self) -> str:
        """Return the words for the progress line."""
        return f"{self.going_on + self.given_up:,} of {self.total:,} comparisons open"


class _Experiment(NamedTuple):
    rule: RepeatRule
    cells: list[Cell]
    comparisons: list[tuple[Cell, Cell]]  # each rival with the baseline of its setting
    sure_p_value: float


class _Standing(NamedTuple):
    """How one comparison stands."""

    repeats: int  # that it has, or is to get
    is_going_on: bool = False
    is_tie: bool = False
    p_value: float = 1.0  # once it has stopped


class Repeater:
    """Extends a job's experiments that repeat until they are decided. It runs nothing itself."""

    def __init__(self, job: Job) -> None:
        """Raise `InputError` if an experiment's `against` is not exactly one of its methods."""
        self._trials = job.trials
        self._experiments: dict[str, _Experiment] = {}
        for name, text in job.info.repeat_rules.items():
            cells = list(dict.fromkeys(trial.cell for trial in job.trials if trial.experiment == name))
            if cells:
                self._experiments[name] = _pair_cells(RepeatRule.from_json(text), cells, job)

    def __bool__(self) -> bool:
        return bool(self._experiments)

    def max_trials(self) -> int:
        """Count the job's trials if no comparison were ever decided."""
        fixed = sum(trial.experiment not in self._experiments for trial in self._trials)
        return fixed + sum(len(each.cells) * each.rule.max for each in self._experiments.values())

    def extend(self, rows: pa.Table, failures: Iterable[str], only: str | None) -> tuple[list[Trial], Tally]:
        """Return all the job's trials as far as these rows, which are not stale, tell.

        Of the rows with an error, only those count whose ids are among the `failures` of this run. The others
        are about to be retried. The tally is of the experiment `only`, or of all.
        """
        runs_by_key = _runs_by_cell_key(rows, set(failures))
        repeats: dict[Cell, int] = {}
        total = going_on = given_up = 0
        for name, experiment in self._experiments.items():
            rule = experiment.rule
            figures = _figures(experiment, runs_by_key)
            repeats |= dict.fromkeys(experiment.cells, rule.min)
            standings = []
            for rival, baseline in experiment.comparisons:
                standing = _follow(figures[rival], figures[baseline], experiment)
                standings.append(standing)
                repeats[rival] = standing.repeats
                repeats[baseline] = max(repeats[baseline], standing.repeats)
            if only is None or name.casefold() == only.casefold():
                total += len(standings)
                going_on += sum(standing.is_going_on for standing in standings)
                given_up += _count_given_up(standings)

        trials = []
        for trial in self._trials:
            if trial.experiment not in self._experiments:
                trials.append(trial)
            elif trial.repeat == 0:
                trials += [Trial(trial.cell, repeat) for repeat in range(repeats[trial.cell])]
        return trials, Tally(total, going_on, given_up)


def _pair_cells(rule: RepeatRule, cells: list[Cell], job: Job) -> _Experiment:
    grid = recover_grid([request_of(cell) for cell in cells])
    labelled = labelled_cells(grid, job.info.report)
    labels = labelled["label"].to_numpy()[grid.cell_of_request]
    try:
        against = labels[0] if rule.against is None else resolve_label(labelled, rule.against)
    except InputError as error:
        raise InputError(f"In the job's repeats, against: {error}") from error

    baselines = {cell.setting: cell for cell, label in zip(cells, labels, strict=True) if label == against}
    rivals = [cell for cell, label in zip(cells, labels, strict=True) if label != against]
    comparisons = [(cell, baselines[cell.setting]) for cell in rivals if cell.setting in baselines]
    return _Experiment(rule, cells, comparisons, sure_p_value(len(set(labels)), len(baselines)))


def _runs_by_cell_key(rows: pa.Table, failures: set[str]) -> dict[str, pd.DataFrame]:
    """Measure the last row of each computation, as `Study.runs` does."""
    trials = rows.select(["trial_id", *_MEASURED_COLUMNS]).to_pandas()
    is_error = trials["status"] == Status.ERROR.value
    errors = trials[is_error & trials["trial_id"].isin(failures)]
    trials = pd.concat([errors, trials[~is_error]]).drop_duplicates("fingerprint", keep="last")
    cell, keys = pd.factorize(np.array([cell_key_of(name) for name in trials["fingerprint"]], dtype=object))
    runs, _ = measure_runs(trials, cell, setting=cell)
    runs = runs.reindex(columns=runs.columns.union(["rse", "residual_norm"]))
    return {keys[number]: own for number, own in runs.groupby("cell")}


def _figures(experiment: _Experiment, runs_by_key: dict[str, pd.DataFrame]) -> dict[Cell, pd.Series]:
    """Return each cell's figures by repeat. NaN is a run that says nothing about its method."""
    runs = {cell: runs_by_key[cell.key] for cell in experiment.cells if cell.key in runs_by_key}
    measure = experiment.rule.by
    if measure is None:
        knows_solutions = all((own["rse"].notna() | own["lost"]).all() for own in runs.values())
        measure = "rse" if knows_solutions else "residual_norm"

    figures = dict.fromkeys(experiment.cells, pd.Series(dtype=float))
    for cell, own in runs.items():
        values = own[measure].mask(own["lost"], np.inf).mask(own["crashed"] | own["unsupported"])
        figures[cell] = values.set_axis(own["repeat"])
    return figures


def _follow(figures: pd.Series, base_figures: pd.Series, experiment: _Experiment) -> _Standing:
    """Go through a comparison's looks, until it stops or lacks a result."""
    rule = experiment.rule
    pairs = pd.concat([figures, base_figures], axis=1, join="inner")
    for count in rule.looks():
        so_far = pairs.to_numpy()[pairs.index < count]
        if len(so_far) < count:
            return _Standing(count, is_going_on=True)
        usable = so_far[~np.isnan(so_far).any(axis=1)]
        p_value, is_within_margin = judge_sequential(usable[:, 0], usable[:, 1], rule.margin)
        if p_value <= experiment.sure_p_value or is_within_margin or 2 * len(usable) < count:
            break
    both_mostly_fail = 2 * np.isinf(usable).all(axis=1).sum() >= len(usable)
    return _Standing(count, is_tie=is_within_margin and not both_mostly_fail, p_value=p_value)


def _count_given_up(standings: list[_Standing]) -> int:
    """Count the comparisons of an experiment that have stopped, but that `compare` would call open."""
    p_values = np.array([standing.p_value for standing in standings])
    critical = critical_p_value(p_values, np.ones(len(standings)))
    return sum(not (each.is_going_on or each.is_tie or each.p_value <= critical) for each in standings)
