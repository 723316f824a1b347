"""The tables of one experiment: which rows each has, and the notes that explain it.

The rows come from `entries.py`, and `layout.py` arranges them. Tables normally give the cost of solving. If
the experiment has a fixed budget, they give the error reached, and the costs are those that were spent.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from ...errors import InputError
from ..grid.grouping import count_distinct
from ..grid.method_names import resolve_label
from ..grid.published import PUBLISHED_COSTS
from ..statistics.caveats import unsupported_notes
from ..study import Study
from ..text.wording import (
    COSTS,
    ERRORS,
    RSE_DEFINITION,
    TABLE_COSTS,
    UNSUPPORTED,
    describe_coverage,
    first_to_last,
    format_percent,
    join_with_and,
    symbol,
)
from . import entries
from .conditions import scope_of_intervals
from .layout import MAX_CELLS, Cell, Row, RowSpec, Table, arrange

_WORK_DEFINITION = "Work is the number of residuals, gradients and projections."
_ROW_DEFINITIONS = {
    "iterations": "IT is iterations.",
    "cpu_seconds": "CPU is in seconds.",
    "rse": RSE_DEFINITION,
}


class ExperimentTables:
    """Makes the tables of one experiment. Each begins its notes with `unfinished_note`, if there is one."""

    def __init__(self, experiment: Study, unfinished_note: str = "") -> None:
        self._experiment = experiment
        self._unfinished_note = unfinished_note
        self._statistic = experiment.statistic

    def main(self, with_published: bool = False) -> Table:
        """Return the field's usual table, of iterations and CPU time, perhaps with the published figures."""
        experiment = self._experiment
        published = experiment.published_measures if with_published else []
        baseline = self._speedup_baseline()
        # Work is the fair count beside unlike iterations, but a table of speed-ups has its measure already.
        needs_fair_count = not experiment.has_like_iterations and not baseline
        with_work = needs_fair_count or len(experiment.processors) > 1

        measures = self._main_measures(published, with_work)

        notes = self._explain_main_entries(measures)
        if baseline:
            notes.append(f"The speed-up is the CPU time of {baseline} divided by the method's.")
        if published:
            notes.append("A ratio is the measured figure divided by the published one.")
        if "work" in measures or "work_spent" in measures:
            notes.append(_WORK_DEFINITION)
        if any(cell["at_edge"] for cell in self._cells.values()):
            notes.append("† The value chosen is at the edge of its list.")
        reasons = unsupported_notes(experiment)
        if reasons:
            notes.append(f"{UNSUPPORTED}: {' '.join(reasons)}")

        title = "Error reached" if experiment.has_budget else f"{self._statistic.title()}s"
        if published:
            title += " beside the published figures"
        return self._table(title, self._cells, self._main_rows(measures, published, baseline), notes)

    def _main_measures(self, published: list[str], with_work: bool) -> list[str]:
        """Return the measures of the main table: the job's choice, or else the usual ones."""
        experiment = self._experiment
        measures = self._chosen_measures()
        if measures:
            return list(dict.fromkeys([*measures, *published]))
        if experiment.has_budget:
            spent = [f"{cost}_spent" for cost in self._with_projections(TABLE_COSTS)]
            return list(dict.fromkeys([*self._final_measures(), *published, *spent]))

        costs = list(TABLE_COSTS if with_work else PUBLISHED_COSTS)
        if not published:  # beside a paper's figures, the table keeps the paper's rows
            costs = self._with_projections(costs)
        return list(dict.fromkeys([*costs, experiment.main_cost, *experiment.metrics, *published]))

    def _chosen_measures(self) -> list[str]:
        """Return those measures of the `rows` option that this experiment has. A budget's costs are spent."""
        experiment = self._experiment
        measures = []
        for name in experiment.options.rows or ():
            measure = experiment.measure_named(name)
            if measure is not None:
                measures.append(f"{measure}_spent" if experiment.has_budget and measure in COSTS else measure)
        return measures

    def _with_projections(self, costs: Iterable[str]) -> list[str]:
        """Return these costs, and the projections if there are any."""
        return [*costs, "projections"] if self._experiment.has_projections else list(costs)

    def _main_rows(self, measures: list[str], published: list[str], baseline: str | None) -> list[RowSpec]:
        experiment = self._experiment
        before_speedup = "cpu_seconds" if "cpu_seconds" in measures else measures[-1]
        specs = []
        for measure in measures:
            specs.append(entries.statistic_row(measure, is_minor=measure.endswith("_spent")))
            if measure in experiment.incomplete_measures:
                specs.append(entries.runs_used_row(measure))
            if measure in published:
                specs += entries.published_rows(measure)
            if measure == before_speedup and baseline:
                baseline_cells = experiment.cells[experiment.cells["label"] == baseline]
                seconds_by_setting = baseline_cells.set_index("setting")["cpu_seconds"].to_dict()
                specs.append(entries.speedup_row(seconds_by_setting))

        if experiment.has_budget:
            specs.append(entries.SOLVED_ROW_IF_ANY_SOLVES)
        else:
            specs.append(entries.SOLVED_ROW_IF_ANY_FAILS)
        specs.append(entries.CRASHED_ROW)
        tuned = dict.fromkeys(name for cell in self._cells.values() for name in cell["chosen"] or ())
        return specs + [entries.chosen_value_row(name) for name in tuned]

    def _explain_main_entries(self, measures: list[str]) -> list[str]:
        """Return the notes that say what the figures and the dashes of the main table are."""
        experiment = self._experiment
        run_counts = sorted({cell["trials"] for cell in self._cells.values()})
        runs = "1 run" if run_counts == [1] else f"{first_to_last([str(count) for count in run_counts])} runs"

        if self._chosen_measures():
            notes = [f"Each entry is the {self._statistic} of {runs}."]
            names = [measure.removesuffix("_spent") for measure in measures]
            notes += [_ROW_DEFINITIONS[name] for name in names if name in _ROW_DEFINITIONS]
            if any(name not in COSTS for name in names):
                notes.append("An error or a metric is taken at the end of each run.")
        elif experiment.has_budget:
            notes = [
                f"Each entry is the {self._statistic} of {runs}. An error is taken at the end of each run.",
                "IT, CPU and work are the iterations, CPU seconds and work spent.",
            ]
            if "rse" in experiment.final_measures:
                notes.append(RSE_DEFINITION)
        else:
            notes = [f"IT and CPU are the {self._statistic} iterations and CPU seconds of {runs}."]
            if experiment.metrics:
                notes.append("A metric is taken at the end of each run.")

        has_failure = experiment.cells[experiment.deciding_measure].eq(math.inf).any()
        if has_failure or experiment.published_measures:
            which_run = "at least one run" if self._statistic == "mean" else "the median run"
            failure = "diverged or crashed" if experiment.has_budget else "is unsolved"
            notes.append(f"A dash means that {which_run} {failure}.")
        if len(experiment.processors) > 1:
            notes.append("CPU times are from different processors.")
        if not experiment.has_like_iterations:
            notes.append("These methods' iterations differ in cost and kind.")
        return notes

    def intervals(self) -> Table:
        """Return the main table's figures with their confidence intervals."""
        if self._experiment.has_budget:
            return self.errors()
        title = f"{self._statistic.title()}s with their intervals"
        counts = [entries.SOLVED_ROW, entries.CRASHED_ROW]
        return self._table_with_intervals(
            title, self._with_projections(TABLE_COSTS), _WORK_DEFINITION, counts
        )

    def errors(self) -> Table:
        """Return the errors and metrics at the end of the runs, with their confidence intervals."""
        measures = self._final_measures()
        note = "Unsolved runs count too. One that diverged or crashed has an infinite error."
        if "rse" in measures:
            note += f" {RSE_DEFINITION}"
        return self._table_with_intervals("Errors at the end, with their intervals", measures, note, [])

    def counts(self) -> Table:
        """Return the numbers of residuals and gradients, and of projections if there are any."""
        counts = self._with_projections(["residuals", "gradients"])
        suffix = "_spent" if self._experiment.has_budget else ""
        specs = [entries.statistic_row(count + suffix) for count in counts]
        note = (
            f"The {self._statistic} number of rows evaluated. All of f counts as m residuals, and a "
            "Jacobian as m gradients."
        )
        if "projections" in counts:
            note += " Measuring the distance to a set counts as a projection."
        return self._table(join_with_and(counts).capitalize(), self._cells, specs, [note])

    def ratios(self, ratios: dict[str, pd.DataFrame], baseline: str) -> Table:
        """Return the table of the paired ratios to a baseline, which are given by measure.

        The last measure must cover every cell that is compared. Earlier ones, such as iterations, need not.
        """
        comparisons = {
            measure: frame[frame.index.isin(self._cells)].to_dict("index")
            for measure, frame in ratios.items()
        }
        last_measure = list(ratios)[-1]
        cells = {}
        for number, cell in self._cells.items():
            if number in comparisons[last_measure]:
                own_comparisons = {measure: comparisons[measure].get(number) for measure in ratios}
                cells[number] = cell | {"paired ratios": own_comparisons}

        experiment = self._experiment
        specs = []
        for measure in ratios:
            specs += entries.paired_ratio_rows(measure)
            if experiment.repeat_rule and measure == experiment.deciding_measure:
                specs += entries.verdict_rows(measure)
        specs.append(entries.crashed_pairs_row(last_measure))
        coverage = describe_coverage(row["coverage"] for row in comparisons[last_measure].values())
        quantity = "error" if experiment.has_budget else "cost"
        note = (
            f"Each ratio is a method's {quantity} divided by that of {baseline} on the same instance, as a "
            f"median over the instances. Its interval holds the true ratio with probability {coverage}. A "
            "ratio is marked if one of the two wins. That takes an interval of 95% or more that excludes 1, "
            "and allows for the number of comparisons. A dash means that both fail on half of the instances."
        )
        notes = [note, *scope_of_intervals(experiment)]
        if experiment.repeat_rule:
            notes.append(f"A tie is an interval within {format_percent(experiment.tie_margin)} of 1.")
        return self._table(f"Paired ratios to {baseline}", cells, specs, notes)

    def growth(self, axis: str, fits: dict[str, pd.DataFrame]) -> Table:
        """Return the table of `fit_exponents` along an axis, which are given by cost, for the same lines."""
        settings = self._experiment.settings
        shown = {cost: frame.head(MAX_CELLS).to_dict("index") for cost, frame in fits.items()}
        first_cells = self._experiment.cells.loc[list(shown["work"]), ["setting", "label"]]
        rows_by_block = defaultdict(list)
        for number, setting, label in first_cells.itertuples():
            block = settings.title(setting, axis)
            exponents = [entries.exponent_entry(shown[cost][number]) for cost in fits]
            rows_by_block[block].append(Row(block, label, "exponent", exponents))
        rows = [row for block_rows in rows_by_block.values() for row in block_rows]

        coverage = describe_coverage(fit["coverage"] for fit in shown["work"].values())
        notes = [
            f"An exponent p means that the {self._statistic} cost grows like {symbol(axis)} to the power p. "
            "A dash means that a cost is unsolved or zero. Each repeat gives an exponent of its own, and the "
            f"interval holds their true median with probability {coverage}."
        ]
        notes += scope_of_intervals(self._experiment)
        for follower in settings.ties.get(axis, ()):
            notes.append(f"Here {symbol(follower)} changes with {symbol(axis)}.")
        table = Table(
            f"Growth with {symbol(axis)}", "", [entries.heading(cost) for cost in fits], rows, notes
        )
        return table.with_first_note(self._unfinished_note)

    def _speedup_baseline(self) -> str | None:
        """Return the label that the `speedup` option names, or None if this experiment has no speed-ups."""
        name = self._experiment.options.speedup
        if name is None or self._experiment.has_budget:
            return None
        try:
            return resolve_label(self._experiment.cells, name)
        except InputError:  # the option may be meant for another experiment, and if not, a caveat says so
            return None

    def _final_measures(self) -> list[str]:
        """Return the errors and metrics to show. The violation of the sets is shown only if there is any."""
        experiment = self._experiment
        errors = [error for error in ERRORS if error in experiment.final_measures]
        if "violation" in errors and not experiment.cells["violation"].between(0, math.inf, "neither").any():
            errors.remove("violation")
        return errors + experiment.metrics

    @cached_property
    def _cells(self) -> dict[int, Cell]:
        """The cells that fit in a table, by number, each with the keys `<measure>_best`."""
        cells = self._experiment.cells
        shown = cells.sort_values("setting", kind="stable").index[:MAX_CELLS]
        is_best = _mark_best(self._experiment).add_suffix("_best")
        return cells.join(is_best).loc[shown].to_dict("index")

    def _table_with_intervals(
        self, title: str, measures: Iterable[str], note: str, further_rows: list[RowSpec]
    ) -> Table:
        specs = []
        coverages = []
        for measure in measures:
            specs += [entries.statistic_row(measure), entries.interval_row(measure)]
            if measure in self._experiment.incomplete_measures:
                specs.append(entries.runs_used_row(measure))
            column = "coverage" if measure in COSTS else f"{measure} coverage"
            coverages += [cell[column] for cell in self._cells.values()]
        coverage = describe_coverage(coverages)
        meaning = f"An interval holds the true {self._statistic} with probability {coverage}"
        if self._statistic == "mean":
            meaning += ", if the runs are normally distributed"
        notes = [f"{meaning}.", *scope_of_intervals(self._experiment), note]
        return self._table(title, self._cells, specs + further_rows, notes)

    def _table(self, title: str, cells: dict[int, Cell], specs: list[RowSpec], notes: list[str]) -> Table:
        """Arrange a table, and add the warnings that every table of the experiment carries."""
        total = len(self._experiment.cells)
        if total > MAX_CELLS:
            notes = [
                *notes,
                f"Only the first {MAX_CELLS} of {total:,} results are here; summary.csv has them all.",
            ]
        table = arrange(self._experiment, cells, specs, title)
        table = replace(table, notes=notes + self._experiment.version_warnings)
        return table.with_first_note(self._unfinished_note)


def _mark_best(experiment: Study) -> pd.DataFrame:
    """Return, for each cell and each measure that methods compete on, whether it is best in its setting."""
    cells = experiment.cells
    measures: list[str]
    if experiment.has_budget:
        measures = [error for error in ("rse", "residual_norm") if error in experiment.final_measures]
    else:
        measures = [cost for cost in COSTS if cost != "projections" or experiment.has_projections]
    least = cells.groupby("setting")[measures].transform("min")
    if not experiment.has_budget:
        least["iterations"] = _winning_iterations(experiment, least["iterations"])
    is_contest = len(experiment.labels) > 1 and experiment.is_fair
    return (cells[measures] == least) & (least < math.inf) & is_contest


def _winning_iterations(experiment: Study, fewest_in_setting: pd.Series) -> pd.Series:
    """Return the count of iterations with which each cell would be marked as best, or NaN if it cannot be.

    Iterations compete only with those of the same kind, and only if that kind has several methods.
    """
    cells = experiment.cells[["setting", "label", "base name", "iterations"]]
    cells = cells.assign(kind=experiment.iteration_kinds)
    fewest_of_kind = cells.groupby(["setting", "kind"])["iterations"].transform("min")
    has_rivals = count_distinct(cells, ["label"], within=["kind"]) > 1
    # Beside a block method's smaller count, a mark on a larger one would mislead. The exception is the
    # points of one swept method, which are plainly compared with each other.
    is_one_sweep = count_distinct(cells, ["base name"], within=["kind"]) == 1
    is_unambiguous = (fewest_of_kind == fewest_in_setting) | is_one_sweep
    return fewest_of_kind.where(is_unambiguous & has_rivals)
