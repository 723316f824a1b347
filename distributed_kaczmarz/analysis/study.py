"""Trials arranged into cells with their medians or means: what every table and figure is made from."""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError
from ..status import Status
from ..store.columns import Columns
from ..store.schema import HISTORIES
from .cells import Requests, firsts, grouped
from .columns import key_columns, typed_like, with_labels
from .markup import Markup
from .names import LOOKS, RENAMED, check_names, look_numbers, presented, unused_labels
from .options import Options
from .reference import Reference, published, stated_keys
from .repeats import counted_once, mixtures
from .runs import COUNTED, cell_statistics, find_runs, floats, on_a_budget
from .settings import Settings
from .wording import COSTS, METRIC, axis_value, is_number, measure_name, symbol

if TYPE_CHECKING:
    from ..store import Results
    from ..store.histories import PackedHistories

_NEEDED = [
    "experiment", "parameters", "tuned", "m", "n", "repeat", "instance_seed", "status", "iterations",
    "cpu_seconds", *COUNTED["work"],
]  # fmt: skip
_CHOOSE_AN_ALGORITHM = ("solver", "base")  # parameters of SciPy's solvers, and of heavy_ball


@dataclass(frozen=True)
class Study:
    trials: pd.DataFrame  # as given, but with each trial once
    runs: pd.DataFrame  # a row a trial, indexed by its position in `trials`; an unsolved one costs infinity
    cells: pd.DataFrame  # a row a cell, indexed by `runs.cell`
    sections: dict[str, str]  # for each parameter column of `cells`, the key of the job that it is under
    reached: list[str]  # the errors and metrics at the end, which are columns of `runs` and `cells`
    looks: dict[str, int]  # for the labels and base names of the whole job, the number of their style
    mixtures: list[str]  # in words, the rows that may not belong together
    unmatched: list[str]  # in words, the parts of the reference that fit no cell
    unused_labels: list[str]  # a sentence for each key of `labels` that names nothing
    columns: Columns  # how the user's tables name and type the labels and parameters
    packed: "PackedHistories | None" = None  # those of a folder, in place of columns of `trials`

    @classmethod
    def of(cls, trials: pd.DataFrame, reference: Reference | None = None, **options: Any) -> Self:
        """For a public function. `options` are fields of `Options`."""
        chosen = Options(**options)
        study = cls._made(trials, reference, lambda experiment: chosen, None)
        if len(study.cells):
            check_names(study.cells, chosen, list(study.looks))
        for sentence in study.mixtures + study.unused_labels:
            warnings.warn(sentence, stacklevel=3)
        return study

    @classmethod
    def of_folder(cls, results: "Results") -> Self:
        report = results.job.report
        study = cls._made(
            results.trials,
            results.job.reference,
            lambda name: Options.stored(report.get(name, {})),
            results.columns,
        )
        return replace(study, packed=results.histories)

    @classmethod
    def _made(
        cls,
        trials: pd.DataFrame,
        reference: Reference | None,
        options: Callable[[str], Options],
        columns: Columns | None,
    ) -> Self:
        """`columns` are those of the whole job, if known. An unfinished one has more than its trials show."""
        require_columns(trials, _NEEDED)
        requests, request_of_trial = Requests.of_trials(trials)
        cell_of_request, cells, sections = requests.cells()
        cell = cell_of_request[request_of_trial]
        mixed = mixtures(trials, cell, cells, sections)
        if len(kept := counted_once(trials, cell)) < len(trials):
            trials, cell = trials.iloc[kept], cell[kept]
        cells["own label"] = cells["job label"] = cells["label"]
        if "label" in trials:
            cells["job label"] = pd.Series(map(str, trials["label"].iloc[firsts(cell)]), dtype=object)
        looks = json.loads(trials.attrs.get(LOOKS) or look_numbers(cells))
        by_name = {name: options(name) for name in cells["experiment"].unique()}
        cells["report options"] = pd.Series([by_name[name] for name in cells["experiment"]], dtype=object)

        runs, reached = find_runs(trials, cell, cells["setting"].to_numpy()[cell])
        means = np.array([one.statistic == "mean" for one in cells["report options"]], dtype=bool)
        cells = pd.concat([cells, cell_statistics(runs, reached, means)], axis=1)
        cells["budget"] = on_a_budget(cells, runs) & bool({"rse", "residual_norm"} & {*reached})
        cells["edges"] = pd.Series(map(_edges, cells["tuned"], cells["chosen"]), dtype=object)
        cells["at_edge"] = cells["edges"].astype(bool)
        for size, column in (("equations", "m"), ("unknowns", "n")):
            cells[size] = pd.Series(floats(trials[column])).groupby(cell).max()
        unmatched: list[str] = []
        if reference is not None and len(reference):
            found, unmatched = published(stated_keys(cells, sections), [*COSTS, *reached], reference)
            for name, figures in found.items():
                cells[f"{name}_published"] = figures
                cells[f"{name}_ratio"] = (cells[name] / figures).where(np.isfinite(cells[name] + figures))
        unused = []
        if any(one.labels for one in by_name.values()):
            others = [*looks, *sections, *(measure.removeprefix(METRIC) for measure in reached)]
            unused = unused_labels(cells, by_name.values(), others)
        cells = _presented(cells, by_name, json.loads(trials.attrs.get(RENAMED, "{}")))
        columns = columns or typed_like(trials, with_labels(requests, cells.loc[cell_of_request]))
        return cls(trials, runs, cells, sections, reached, looks, mixed, unmatched, unused, columns)

    def subset(self, cells: pd.DataFrame) -> "Study":
        kept = [measure for measure in self.reached if cells[measure].notna().any()]
        return replace(self, runs=self.runs[self.runs["cell"].isin(cells.index)], cells=cells, reached=kept)

    def experiments(self) -> Iterator[tuple[str, "Study"]]:
        for name, cells in self.cells.groupby("experiment", sort=False):
            yield name, self.subset(cells)

    def history(self, column: str, runs: pd.DataFrame) -> Any:
        """Return the values that a column of the histories has for some of `self.runs`."""
        if self.packed and column in HISTORIES:
            return self.packed.take(column, self.trials.index[runs.index].to_numpy())
        require_columns(self.trials, [column])
        return self.trials[column].array[runs.index]

    def parameters(self, *sections: str) -> list[str]:
        return [axis for axis, section in self.sections.items() if section in sections]

    def keys(self, method: bool = True) -> pd.DataFrame:
        """The columns that tell the user which cell a row is about, or without `method`, which setting."""
        if method:
            return self._keys
        of_method = [each.column for each in self.columns.parameters if each.section == "method"]
        return self._keys.drop(columns=["method", "label", *of_method])

    def column_of(self, axis: str) -> str | None:
        """Name the column of `keys` that has a parameter, if any trial has that."""
        section = self.sections[axis]
        key = section, axis.removeprefix(f"{section}.")
        return next((each.column for each in self.columns.parameters if each.key == key), None)

    @property
    def options(self) -> Options:
        """Of the first experiment."""
        return self.cells["report options"].iloc[0] if len(self.cells) else Options()

    @property
    def statistic(self) -> str:
        return self.options.statistic

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(self.cells["label"].tolist()))

    @cached_property
    def markup(self) -> Markup:
        named = [*self.cells["label"].unique(), *self.cells["problem_label"].dropna().unique()]
        options = self.cells["report options"].unique()
        shown = {axis: symbol(axis) for axis in self.sections}
        shown |= {measure.removeprefix(METRIC): measure_name(measure) for measure in self.reached}
        symbols = {
            shown[old]: new for one in options for old, new in (one.labels or {}).items() if old in shown
        }
        return Markup([*named, *(one.caption or "" for one in options)], symbols)

    @cached_property
    def settings(self) -> Settings:
        return Settings(self.cells, self.sections)

    @property
    def metrics(self) -> list[str]:
        """Without the one that holds the rate of a bound, which is no result."""
        return [
            one for one in self.reached if one.startswith(METRIC) and one != f"{METRIC}{self.options.bound}"
        ]

    @cached_property
    def published(self) -> list[str]:
        """The measures of which some cell has a published figure."""
        columns = {one: self.cells.get(f"{one}_published") for one in [*COSTS, *self.reached]}
        return [one for one, figures in columns.items() if figures is not None and figures.notna().any()]

    @cached_property
    def budget(self) -> bool:
        """Whether the methods are judged by the error that they reach, and not by their cost."""
        return bool(self.cells["budget"].all()) and self.error in self.reached

    @cached_property
    def error(self) -> str:
        """The RSE if every solution is known, and else the norm of the residual."""
        return "rse" if "rse" in self.reached and self.cells["rse"].notna().all() else "residual_norm"

    @cached_property
    def processors(self) -> list[str]:
        """Those whose times are in the statistics."""
        timed = self.runs.index[~self.runs["lost"] if self.budget else self.runs["solved"]]
        names = self.trials["processor"].iloc[timed].dropna().unique() if "processor" in self.trials else []
        return sorted(names)

    @property
    def time_cost(self) -> str:
        """The cost that methods are judged by: CPU time, unless it is from different processors."""
        return "work" if len(self.processors) > 1 else "cpu_seconds"

    @property
    def judged_by(self) -> str:
        return self.error if self.budget else self.time_cost

    @cached_property
    def iteration_kinds(self) -> pd.Series:
        """A number for each cell, equal where iterations can be compared.

        They can within one method, whatever its parameters, and among all that step along one row's gradient.
        """
        spent = self.runs[["cell", "iterations_spent", "gradients_spent"]].groupby("cell").sum()
        iterations, gradients = spent.loc[self.cells.index].to_numpy().T
        by_rows = (gradients <= iterations * 1.01 + self.cells["trials"].max()) & (gradients > 0)
        choosers = [
            axis for axis in self.parameters("method") if axis.rpartition(".")[2] in _CHOOSE_AN_ALGORITHM
        ]
        method = pd.Series(grouped(self.cells, ["method", *choosers]), self.cells.index)
        single_steps = (
            pd.Series(by_rows | (iterations == 0), self.cells.index).groupby(method).transform("all")
        )
        return method.mask(single_steps, -1)

    @property
    def like_iterations(self) -> bool:
        return len(self.labels) == 1 or self.iteration_kinds.nunique() == 1

    @cached_property
    def fair(self) -> bool:
        """False for a budget of iterations that are not alike, under which no method can be said to win."""
        if not self.budget or self.like_iterations:
            return True
        return not (self.trials["status"].iloc[self.runs.index] == Status.MAX_ITER.value).any()

    @cached_property
    def _keys(self) -> pd.DataFrame:
        return key_columns(self.cells, self.columns)


def require_columns(trials: pd.DataFrame, columns: list[str]) -> None:
    if not isinstance(trials, pd.DataFrame):
        raise InputError(f"The trials must be a DataFrame from load_results, not a {type(trials).__name__}.")
    if missing := [column for column in columns if column not in trials]:
        raise InputError(
            f"The trials lack the columns {', '.join(missing)}. Keep all that load_results gives."
        )


def _presented(
    cells: pd.DataFrame, options: dict[str, Options], renamed: dict[str, dict[str, str] | None]
) -> pd.DataFrame:
    """Rename and order each experiment's methods. `renamed` has the job's labels, which options overrule."""
    if not any(renamed.values()) and not any(one.labels or one.order for one in options.values()):
        return cells
    parts = []
    for name, own in cells.groupby("experiment", sort=False):
        labels = {**(renamed.get(name) or {}), **(options[name].labels or {})}
        parts.append(presented(own, replace(options[name], labels=labels)))
    return pd.concat(parts) if parts else cells


def _edges(tuned: str, chosen: dict[str, Any] | None) -> tuple[str, ...]:
    """The parameters for which `best_of` chose its least or greatest number: a better may lie beyond."""
    if not chosen:
        return ()
    lists = {key: request["best_of"] for key, request in json.loads(tuned).items()}
    return tuple(
        key
        for key, values in lists.items()
        if len(values) > 1
        and all(is_number(axis_value(value)) for value in values)
        and chosen[key] in (min(values), max(values))
    )
