"""The `Study`: trials arranged into cells, from which every statistic, table and figure is made.

The terms, from the largest to the smallest:

    experiment  a named part of a job, with tables and figures of its own
    setting     a problem with its parameters, its constraints, its start, its noise and its stop rule
    cell        one method in one setting of one experiment. It is one entry of a table
    instance    one random draw of a setting's problem, which all the methods share
    run         one trial: a single repeat of a cell

An *axis* is the column of one parameter of the job, such as "m", "beta" or "stop.rse". A *measure* is a
number that a run gives: a cost, an error at the end, or one of the problem's own metrics at the end.

Methods are normally judged by the cost of reaching a tolerance. With a *fixed budget*, they all get the same
iterations or time, and are judged by the error that they reach.

A study is made from the stored rows alone. `Study._build` does that, with the steps in `grid/`.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError
from ..status import Status
from ..store.job_columns import METRIC_PREFIX, Columns
from ..store.parameters_column import LABEL_COLUMNS
from ..store.repeat_rule import DEFAULT_MARGIN, RepeatRule
from ..store.report_options import ReportOptions
from ..store.schema import HISTORY_COLUMNS
from .grid.cell_columns import apply_labels_and_order, repeat_rules_of, with_published, with_results
from .grid.joined_rows import separate_entries, unique_trial_positions
from .grid.measures import SUMMED_COSTS, measure_runs
from .grid.method_kinds import describe_methods
from .grid.method_names import (
    LABELS_ATTR,
    STYLE_NUMBERS_ATTR,
    assign_style_numbers,
    check_named_methods,
    resolve_label,
    unused_label_warnings,
)
from .grid.published import Reference, match_reference
from .grid.result_columns import columns_of_grid, keep_text_types, key_columns
from .grid.setting_axes import SettingAxes
from .grid.units import count_pending
from .text.markup import Markup
from .text.wording import COSTS, measure_name, symbol

if TYPE_CHECKING:
    from ..store import Results
    from ..store.histories import PackedHistories

_REQUIRED_COLUMNS = [
    "experiment", "parameters", "tuned", "m", "n", "repeat", "instance_seed", "status", "iterations",
    "cpu_seconds", *SUMMED_COSTS["work"],
]  # fmt: skip
_SINGLE_ROW_KIND = -1  # in `iteration_kinds`, whose other numbers are from 0 up


@dataclass(frozen=True)
class Study:
    """Some trials, with their cells and statistics. It may be a whole job, one experiment, or any subset.

    `runs` has a row for each trial, indexed by its position in `trials`, and these columns:

        cell, setting, instance, repeat   its number of each
        unit, one instance                which runs are independent: see `grid/units.py`
        sequential                        True if its experiment repeats until it is decided
        pending                           if so, how many repeats of its cell have been overtaken
        solved, crashed, unsupported      how it ended
        lost                              True if it has no x worth judging: it crashed or diverged, or the
                                          method cannot take the problem
        <cost>                            the cost of solving, which is infinite if it is unsolved
        <cost>_spent                      what it spent, solved or not
        <error>, metrics.<name>           the values at the end

    `cells` has a row for each cell, indexed by its number, and these columns:

        experiment, problem, problem_label, constraints, constraints_label, method, setting
        <axis>                            a parameter as the job states it: a value, a formula or TUNED
        values used                       a dict with the values that came of the formulas and of TUNED
        label, own label, job label, base name, alias     the method's names: see `grid/method_names.py`
        single row, algorithm number                      the method's kind: see `grid/method_kinds.py`
        tuned, tuned as                   its `best_of` lists, as JSON and as the job states them, or ""
        chosen                            a dict of the values that `best_of` chose, or None
        edges, at_edge                    the names of those at an end of their list, and whether any is
        equations, unknowns               the size of its system
        budget                            whether its experiment has a fixed budget
        trials, solved, errors, unsupported               counts of its runs, where errors are crashes
        <measure>, <measure>_low, <measure>_high          the median or mean of a column of `runs`, and its
                                                          confidence interval
        coverage                          the probability that such an interval holds the true value
        <measure> runs, <measure> coverage                for an error or a metric: how many runs have it, and
                                                          the coverage with those
        <measure>_published, <measure>_ratio              with a reference: its figure, and ours over it
        first request, report options     its `ParsedRequest`, and its experiment's `ReportOptions`
        repeat rule                       its experiment's `RepeatRule`, or None

    A subset keeps the same `trials` and the same numbers, and has fewer rows in `runs` and `cells`.
    """

    trials: pd.DataFrame  # the rows as they were given, but with each trial only once
    runs: pd.DataFrame
    cells: pd.DataFrame
    sections: dict[str, str]  # for each axis, the section of the job that it is from, such as "problem"
    final_measures: list[str]  # the errors and metrics that the runs have
    style_numbers: dict[str, int]  # the line style of each label and base name of the whole job
    version_warnings: list[str]  # why some rows may not belong together
    label_warnings: list[str]  # one for each key of the `labels` option that names nothing
    unmatched_reference: list[str]  # the rows and columns of the reference that match nothing, in words
    columns: Columns  # the names and types that the labels and parameters have in the user's tables
    packed_histories: "PackedHistories | None" = None  # a folder's histories, which `trials` then lacks

    @classmethod
    def of(cls, trials: pd.DataFrame, reference: Reference | None = None, **options: Any) -> Self:
        """Make a study for a public function, and warn its caller. `options` are those of `ReportOptions`."""
        report_options = ReportOptions(**options)
        study = cls._build(trials, reference, lambda experiment: report_options, columns=None)
        if len(study.cells):
            check_named_methods(study.cells, report_options, list(study.style_numbers))
        for warning in study.version_warnings + study.label_warnings:
            warnings.warn(warning, stacklevel=3)
        return study

    @classmethod
    def of_folder(cls, results: "Results") -> Self:
        """Make a study of a results folder, with the reference and the options that its job gave."""

        def options_of(experiment: str) -> ReportOptions:
            return ReportOptions.from_stored(results.job.report.get(experiment, {}))

        study = cls._build(results.trials, results.job.reference, options_of, results.columns)
        return replace(study, packed_histories=results.histories)

    @classmethod
    def _build(
        cls,
        trials: pd.DataFrame,
        reference: Reference | None,
        options_of: Callable[[str], ReportOptions],
        columns: Columns | None,
    ) -> Self:
        """Make a study. `columns` are the whole job's, if known: its finished trials may lack some."""
        _require_columns(trials, _REQUIRED_COLUMNS)
        grid, cell_of_row, is_relabelled, version_warnings = separate_entries(trials)
        cells = grid.cells
        options = {name: options_of(name) for name in cells["experiment"].unique()}
        cells["report options"] = pd.Series([options[name] for name in cells["experiment"]], dtype=object)
        cells["repeat rule"] = repeat_rules_of(cells, trials, columns.repeat_rules if columns else {})

        kept = unique_trial_positions(trials, cell_of_row)
        unique_trials = trials.iloc[kept] if len(kept) < len(trials) else trials
        cell_of_trial = cell_of_row[kept]
        runs, final_measures = measure_runs(
            unique_trials, cell_of_trial, cells["setting"].to_numpy()[cell_of_trial]
        )
        runs["sequential"] = cells["repeat rule"].notna().to_numpy()[cell_of_trial]
        runs["pending"] = count_pending(runs)
        cells = with_results(cells, unique_trials, runs, final_measures)
        method_axes = [axis for axis, section in grid.sections.items() if section == "method"]
        cells = pd.concat([cells, describe_methods(cells, unique_trials, runs, method_axes)], axis=1)

        unmatched_reference: list[str] = []
        if reference is not None and len(reference):
            measures = [*COSTS, *final_measures]
            published, unmatched_reference = match_reference(cells, grid.sections, measures, reference)
            cells = with_published(cells, published)

        if trials.attrs.get(STYLE_NUMBERS_ATTR):
            style_numbers = json.loads(trials.attrs[STYLE_NUMBERS_ATTR])
        else:
            style_numbers = assign_style_numbers(cells)
        label_warnings = []
        if any(own.labels for own in options.values()):
            final_names = [measure.removeprefix(METRIC_PREFIX) for measure in final_measures]
            other_names = [*style_numbers, *grid.sections, *final_names]
            label_warnings = unused_label_warnings(cells, options.values(), other_names)
        cells = apply_labels_and_order(cells, options, json.loads(trials.attrs.get(LABELS_ATTR, "{}")))

        if columns is None or is_relabelled:
            columns = keep_text_types(columns_of_grid(grid, cells), unique_trials)
        return cls(
            trials=unique_trials,
            runs=runs,
            cells=cells,
            sections=grid.sections,
            final_measures=final_measures,
            style_numbers=style_numbers,
            version_warnings=version_warnings,
            label_warnings=label_warnings,
            unmatched_reference=unmatched_reference,
            columns=columns,
        )

    def subset(self, cells: pd.DataFrame) -> "Study":
        """Return the study of some rows of `self.cells`."""
        runs = self.runs[self.runs["cell"].isin(cells.index)]
        final_measures = [measure for measure in self.final_measures if cells[measure].notna().any()]
        return replace(self, runs=runs, cells=cells, final_measures=final_measures)

    def experiments(self) -> Iterator[tuple[str, "Study"]]:
        """Yield the name and the study of each experiment, in the job's order."""
        for name, cells in self.cells.groupby("experiment", sort=False):
            yield name, self.subset(cells)

    def history(self, column: str, runs: pd.DataFrame) -> Sequence[Any] | np.ndarray:
        """Return the entries of a `history_` column for some rows of `self.runs`."""
        if self.packed_histories and column in HISTORY_COLUMNS:
            return self.packed_histories.take(column, self.trials.index[runs.index].to_numpy())
        _require_columns(self.trials, [column])
        return self.trials[column].array[runs.index]

    def parameters(self, *sections: str) -> list[str]:
        """Return the axes that are from these sections of the job, whether or not they vary."""
        return [axis for axis, section in self.sections.items() if section in sections]

    @cached_property
    def cell_keys(self) -> pd.DataFrame:
        """The columns that tell the user which cell a row is about, indexed like `cells`."""
        return key_columns(self.cells, self.columns)

    @property
    def setting_keys(self) -> pd.DataFrame:
        """The `cell_keys` without those of the method."""
        of_method = [
            parameter.column for parameter in self.columns.parameters if parameter.section == "method"
        ]
        return self.cell_keys.drop(columns=["method", "label", *of_method])

    def key_column_of(self, axis: str) -> str | None:
        """Return the name that an axis has in `cell_keys`, or None if no trial has that parameter."""
        section = self.sections[axis]
        key = (section, axis.removeprefix(f"{section}."))
        return next((parameter.column for parameter in self.columns.parameters if parameter.key == key), None)

    @property
    def options(self) -> ReportOptions:
        """The options of the first experiment."""
        return self.cells["report options"].iloc[0] if len(self.cells) else ReportOptions()

    @property
    def statistic(self) -> str:
        """The statistic that summarises the repeats of a cell: "median" or "mean"."""
        return self.options.statistic

    @property
    def repeat_rule(self) -> RepeatRule | None:
        """The rule of the first experiment, if that repeats until it is decided."""
        return self.cells["repeat rule"].iloc[0] if len(self.cells) else None

    @property
    def tie_margin(self) -> float:
        """Two methods tie if neither costs more than 1 + this times the other."""
        return self.repeat_rule.margin if self.repeat_rule else DEFAULT_MARGIN

    @cached_property
    def has_projections(self) -> bool:
        """Whether any run has made a projection."""
        return bool((self.runs["projections_spent"] > 0).any())

    def measure_named(self, name: str) -> str | None:
        """Return the cost, error or metric that a user means, who may leave out "metrics.", or None."""
        measures = [*COSTS, *self.final_measures]
        return next((measure for measure in (name, METRIC_PREFIX + name) if measure in measures), None)

    @property
    def measure_names(self) -> list[str]:
        """The names of all the costs, errors and metrics, as a user writes them."""
        return [measure.removeprefix(METRIC_PREFIX) for measure in [*COSTS, *self.final_measures]]

    @property
    def has_shared_instances(self) -> bool:
        """Whether several runs of some cell are on one instance, and so count as one."""
        return bool(self.runs.duplicated(["cell", "unit"]).any())

    @cached_property
    def baseline(self) -> str | None:
        """The label of the method that the job names as the one to compare with, if there is one here."""
        rule = self.repeat_rule
        for name in (self.options.baseline, rule.against if rule else None):
            with suppress(InputError):  # a name may be meant for another experiment. If not, a caveat says so
                if name is not None:
                    return resolve_label(self.cells, name)
        return self.cells["label"].sort_index().iloc[0] if rule else None

    @cached_property
    def labels(self) -> list[str]:
        """The labels of the methods, in the order in which they are shown."""
        return list(dict.fromkeys(self.cells["label"].tolist()))

    @cached_property
    def markup(self) -> Markup:
        """The writer of this study's texts, which knows its formulas, and its new names for parameters."""
        shown_names = {axis: symbol(axis) for axis in self.sections}
        shown_names |= {
            measure.removeprefix(METRIC_PREFIX): measure_name(measure) for measure in self.final_measures
        }
        columns = ["label", *LABEL_COLUMNS.values()]
        texts = [text for column in columns for text in self.cells[column].dropna().unique()]
        symbols = {}
        for options in self.cells["report options"].unique():
            texts.append(options.caption or "")
            for old_name, new_name in (options.labels or {}).items():
                if old_name in shown_names:
                    symbols[shown_names[old_name]] = new_name
        return Markup(texts, symbols)

    @cached_property
    def settings(self) -> SettingAxes:
        """The settings and their axes. This is meant for a study of one experiment."""
        return SettingAxes(self.cells, self.sections)

    @property
    def metrics(self) -> list[str]:
        """The problem's own metrics, except one that holds the rate of a bound, which is not a result."""
        rate = f"{METRIC_PREFIX}{self.options.bound}"
        return [
            measure
            for measure in self.final_measures
            if measure.startswith(METRIC_PREFIX) and measure != rate
        ]

    @cached_property
    def incomplete_measures(self) -> list[str]:
        """The errors and metrics that only some of a cell's runs have."""
        counts = {measure: self.cells[f"{measure} runs"] for measure in self.final_measures}
        return [name for name, runs in counts.items() if ((runs > 0) & (runs < self.cells["trials"])).any()]

    @cached_property
    def published_measures(self) -> list[str]:
        """The measures of which some cell has a published figure."""
        return [
            measure
            for measure in [*COSTS, *self.final_measures]
            if f"{measure}_published" in self.cells and self.cells[f"{measure}_published"].notna().any()
        ]

    @cached_property
    def has_budget(self) -> bool:
        """Whether the methods have a fixed budget, and so are judged by their error and not by their cost."""
        return bool(self.cells["budget"].all()) and self.main_error in self.final_measures

    @cached_property
    def main_error(self) -> str:
        """The error to judge by: the job's choice, "rse" if every solution is known, or "residual_norm"."""
        rule = self.repeat_rule
        if rule and rule.by in self.final_measures:
            return str(rule.by)
        if "rse" in self.final_measures and self.cells["rse"].notna().all():
            return "rse"
        return "residual_norm"

    @cached_property
    def processors(self) -> list[str]:
        """The names of the processors whose times enter the statistics."""
        if "processor" not in self.trials:
            return []
        is_timed = ~self.runs["lost"] if self.has_budget else self.runs["solved"]
        return sorted(self.trials["processor"].iloc[self.runs.index[is_timed]].dropna().unique())

    @property
    def main_cost(self) -> str:
        """The cost to judge by: the job's choice, or CPU time, or work if processors differ."""
        rule = self.repeat_rule
        if self.options.by is not None:
            return self.options.by
        if rule and rule.by in COSTS:
            return str(rule.by)
        return "work" if len(self.processors) > 1 else "cpu_seconds"

    @property
    def deciding_measure(self) -> str:
        """The measure by which one method beats another."""
        return self.main_error if self.has_budget else self.main_cost

    @cached_property
    def iteration_kinds(self) -> pd.Series:
        """A number for each cell, which is equal for cells whose counts of iterations can be compared.

        They can within one algorithm, whatever its parameters, and among all the algorithms that step along
        the gradient of a single row. An iteration of a block method does much more work than those.
        """
        algorithm = self.cells["algorithm number"]
        is_always_single_row = self.cells["single row"].groupby(algorithm).transform("all")
        return algorithm.mask(is_always_single_row, _SINGLE_ROW_KIND)

    @property
    def has_like_iterations(self) -> bool:
        """Whether the iterations of all the methods can be compared."""
        return len(self.labels) == 1 or self.iteration_kinds.nunique() == 1

    @cached_property
    def is_fair(self) -> bool:
        """Whether any method can be said to win. None can on a fixed budget of unlike iterations."""
        if not self.has_budget or self.has_like_iterations:
            return True
        statuses = self.trials["status"].iloc[self.runs.index]
        return not (statuses == Status.MAX_ITER.value).any()


def _require_columns(trials: pd.DataFrame, columns: list[str]) -> None:
    if not isinstance(trials, pd.DataFrame):
        raise InputError(f"The trials must be a DataFrame from load_results, not a {type(trials).__name__}.")
    missing = [column for column in columns if column not in trials]
    if missing:
        raise InputError(
            f"The trials lack the columns {', '.join(missing)}. Keep all that load_results gives."
        )
