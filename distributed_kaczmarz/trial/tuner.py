"""`best_of`: choose a cell's parameters by pilot trials, and then release the trials that are reported.

Each candidate, a combination of the offered values, is run on the same few pilot instances. The winner has
the least median cost, where a pilot that does not converge costs infinity. A tie goes to the first listed.
With `scope: experiment`, one *search* spans the method's cells in all the settings. Its winner solves the
most of them, and then has the least geometric mean of those medians.

Running every pilot to its end would waste most of the time on hopeless candidates. So the pilots run in
rounds, under a `max_iter` that grows fourfold each round. A pilot that is cut off costs at least what it has
spent, which gives a lower bound on its candidate's median. A candidate is dropped once that bound is more
than the median that another has reached with finished pilots. The choice is thus the one that full runs
would give, and it never depends on the order in which results arrive.

Pilots are stored like any trial, so an interrupted run goes through the same rounds without running them
again. A pilot that crashed counts as unsolved, and a later run retries it, as it does one whose data have
changed. If that changes the choice, the cell's trials are redone. So are an experiment's, if its choice
changes with its settings.
"""

import json
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from math import inf, isfinite, prod
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple

from ..status import Status
from .cell import Cell, Trial, cell_key_of
from .json_values import canonical_json
from .part import list_candidates, parse_row_parameters
from .record import Record
from .resume import Backlog

if TYPE_CHECKING:
    import pyarrow as pa

Choice = dict[str, Any]  # a value for each tuned parameter

FIRST_BUDGET = 2_000  # iterations
BUDGET_GROWTH = 4
_MAX_ROUNDS = 16  # by then the budget is beyond what any machine does

# For each value of a request's `by`, the columns whose sum is a pilot's cost.
COSTS = {
    "work": ("residuals", "gradients", "projections"),
    "iterations": ("iterations",),
    "cpu_seconds": ("cpu_seconds",),
    "projections": ("projections",),
}
_PILOT_COLUMNS = ("fingerprint", "status", "rse", "residual_norm", *chain(*COSTS.values()))


class Tuner:
    """A state machine that says which trials of a backlog can run. It runs nothing itself.

    Run the trials that `start` returns. Give the record of each pilot to `finished`, and run what that
    returns too. Cells are known by their keys here, so equal cells of several experiments are tuned once.
    """

    def __init__(
        self,
        backlog: Backlog,
        stored_trials: "pa.Table",
        stored_pilots: "pa.Table",
        has_stale_pilots: bool = False,
    ) -> None:
        """Take the current rows of the trials and of the pilots, and whether any other pilot is stale."""
        # Pilots that run again may change a choice, so then even finished trials wait for it.
        self._must_choose_again = has_stale_pilots or Status.ERROR in stored_pilots["status"].to_pylist()
        self._finished = {trial for trial in backlog.not_to_run_with_a_choice if self._may_change(trial.cell)}
        self._finished.difference_update(trial for trial in backlog.to_do if trial.cell.method.tuned)

        self._untuned = [trial for trial in backlog.to_do if not trial.cell.method.tuned]
        self._held: dict[str, list[Trial]] = {}  # by search: the trials that wait for its choice
        tuned = [trial for trial in backlog.to_do if trial.cell.method.tuned]
        tuned += [trial for trial in backlog.not_to_run_with_a_choice if trial in self._finished]
        search_of_cell = {cell: _search_of(cell) for cell in {trial.cell for trial in tuned}}
        for trial in tuned:
            self._held.setdefault(search_of_cell[trial.cell], []).append(trial)

        # The stored `parameters` show the earlier choices.
        self._parameters_by_cell: dict[str, str] = {}  # by cell key
        self._parameters_by_id: dict[str, str] = {}
        self._parameters_by_fingerprint: dict[str, set[str]] = {}
        self._pilot_results: dict[str, Record] = {}  # by fingerprint
        if self._held:
            self._read_stored(stored_trials, stored_pilots)

        self._rounds = {search: self._tune(search) for search in self._held}
        self._pending_pilots: dict[str, set[str]] = {}  # by search: the fingerprints that its round lacks
        self._waiting_searches: dict[str, list[str]] = {}  # the inverse: searches, by a pilot's fingerprint

    def start(self) -> list[Trial]:
        """Return the first pilots, and every trial that waits for none."""
        ready = []
        for search in self._rounds:
            ready += self._advance(search)
        return ready + self._untuned

    def finished(self, record: Mapping[str, Any]) -> list[Trial]:
        """Take in a pilot's record, and return the pilots or trials that can run as a result."""
        fingerprint = record["fingerprint"]
        ready = []
        for search in self._waiting_searches.pop(fingerprint, ()):
            self._pilot_results[fingerprint] = {name: record[name] for name in _PILOT_COLUMNS}
            self._pending_pilots[search].remove(fingerprint)
            if not self._pending_pilots[search]:
                ready += self._advance(search)
        return ready

    def _may_change(self, cell: Cell) -> bool:
        """Return True if a stored choice cannot be trusted, but must be made again from the pilots."""
        return self._must_choose_again or cell.method.is_tuned_for_experiment

    def _read_stored(self, trials: "pa.Table", pilots: "pa.Table") -> None:
        for row in _tuned_results(trials, ("trial_id", "fingerprint", "status", "parameters")):
            self._parameters_by_cell[cell_key_of(row["fingerprint"])] = row["parameters"]
            self._parameters_by_id[row["trial_id"]] = row["parameters"]
            self._parameters_by_fingerprint.setdefault(row["fingerprint"], set()).add(row["parameters"])
        for row in _tuned_results(pilots, _PILOT_COLUMNS):
            self._pilot_results[row["fingerprint"]] = row

    def _advance(self, search: str) -> list[Trial]:
        """Go on to a search's next round that lacks results, and return the pilots that must be started.

        After the last round, return the trials that have waited for it instead.
        """
        for pilots in self._rounds[search]:
            missing = {
                each.fingerprint: each for each in pilots if each.fingerprint not in self._pilot_results
            }
            if not missing:
                continue
            self._pending_pilots[search] = set(missing)
            to_start = []
            for fingerprint, pilot in missing.items():
                if fingerprint not in self._waiting_searches:  # or else another has started the same one
                    to_start.append(pilot)
                self._waiting_searches.setdefault(fingerprint, []).append(search)
            return to_start
        return self._held[search]

    def _tune(self, search: str) -> Iterator[list[Trial]]:
        """Yield the pilots of each round of a search, and then write the choice into its held trials."""
        held = self._held[search]
        cells = {trial.cell.key: trial.cell for trial in held}
        first = held[0]
        if first.cell.key in self._parameters_by_cell and not self._may_change(first.cell):
            stored = parse_row_parameters(self._parameters_by_cell[first.cell.key])
            choices = {first.cell.key: stored.choice(first.tuned)}
        else:
            winner = yield from _choose_in_rounds(list(cells.values()), self._pilot_results)
            choices = {
                key: list_candidates(cell.method.tuning_requests)[winner] for key, cell in cells.items()
            }

        chosen_cells = {cell: cell.choose(choices[cell.key]) for cell in {trial.cell for trial in held}}
        self._held[search] = [
            Trial(chosen_cells[trial.cell], trial.repeat)
            for trial in held
            if trial not in self._finished or self._has_other_choice(trial, choices[trial.cell.key])
        ]

    def _has_other_choice(self, trial: Trial, choice: Choice) -> bool:
        """Return True if a finished trial's row, or any that may be copied for it, ran with other values."""
        texts = self._parameters_by_fingerprint.get(trial.fingerprint, set())
        if trial.trial_id in self._parameters_by_id:
            texts = {self._parameters_by_id[trial.trial_id]}
        return any(parse_row_parameters(text).choice(choice) != choice for text in texts)


def _search_of(cell: Cell) -> str:
    """Return a name that is equal for the cells that share one choice."""
    method = cell.method
    if not method.is_tuned_for_experiment:
        return cell.key
    # A method with formulas is one method, whatever they come to in each setting.
    formulas = json.loads(cell.formulas or "{}").get("method", {})
    return canonical_json([cell.experiment, method.as_dict() | formulas])


def _choose_in_rounds(cells: list[Cell], results: Mapping[str, Record]) -> Generator[list[Trial], None, int]:
    """Yield the pilots of each round for the cells of a search, and return the winning candidate's position.

    Before it resumes the generator, the caller must put the pilots' records in `results`, by fingerprint.
    """
    searches = [_CellPilots(cell) for cell in cells]
    all_candidates = range(len(searches[0].candidates))
    remaining = list(all_candidates)
    budget = FIRST_BUDGET

    while len(remaining) > 1:
        rounds = [search.next_pilots(remaining, budget) for search in searches]
        yield [pilot for pilots in rounds for pilot in pilots.values()]
        for search, pilots in zip(searches, rounds, strict=True):
            for (candidate, repeat), pilot in pilots.items():
                search.latest[candidate][repeat] = results[pilot.fingerprint]

        # Scores are paired with positions, so that a tie goes to the candidate that is listed first.
        best = min((_score([search.median_cost(i) for search in searches]), i) for i in remaining)
        hopes = {i: _score([search.least_cost(i, budget) for search in searches]) for i in remaining}
        remaining = [i for i in remaining if hopes[i].unsolved < len(cells) and (hopes[i], i) <= best]
        budget *= BUDGET_GROWTH

    if remaining:
        return remaining[0]
    return min(
        all_candidates,
        key=lambda i: _shortfall([row for each in searches for row in each.latest[i].values()]),
    )


class _CellPilots:
    """The pilots of one cell, with each candidate's `latest` result on each pilot instance."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._max_iter = cell.stop_rule["max_iter"]
        requests = cell.method.tuning_requests
        self._request = next(iter(requests.values()))  # all of a method's have the same `by` and `pilots`
        self.candidates = list_candidates(requests)
        self.latest: list[dict[int, Record]] = [{} for _ in self.candidates]  # by repeat

    def next_pilots(self, remaining: list[int], budget: int) -> dict[tuple[int, int], Trial]:
        """Return the pilots that have not ended by themselves yet, by candidate and repeat."""
        budget = _cap_budget(budget, self._max_iter)
        pilots = {}
        for repeat in range(-1, -1 - self._request["pilots"], -1):
            for i in remaining:
                if repeat not in self.latest[i] or self.latest[i][repeat]["status"] == Status.MAX_ITER:
                    pilots[i, repeat] = Trial(_pilot_cell(self._cell, self.candidates[i], budget), repeat)
        return pilots

    def median_cost(self, candidate: int) -> float:
        return _median_cost(self.latest[candidate], self._request["by"], count_cut_off=False)

    def least_cost(self, candidate: int, budget: int) -> float:
        """Return the least median cost that a candidate can still reach, after a round with this budget."""
        budget_can_grow = self._max_iter is None or budget < self._max_iter
        return _median_cost(self.latest[candidate], self._request["by"], budget_can_grow)


class _Score(NamedTuple):
    """How good a candidate is over all the cells of a search. The least is the best."""

    unsolved: int  # the cells in which its median cost is infinite
    product: Fraction  # of its other median costs. It is exact, so that every machine makes the same choice


def _score(costs: list[float]) -> _Score:
    # A start that meets the stop rule costs every candidate 0, which must not hide the other settings.
    factors = [Fraction(cost) for cost in costs if 0 < cost < inf]
    return _Score(costs.count(inf), prod(factors, start=Fraction(1)))


def pilot_keys(trial: Trial) -> set[str]:
    """Return the cell keys of all the pilots that a trial's `best_of` could ask for."""
    max_iter = trial.stop["max_iter"]
    budgets = {_cap_budget(FIRST_BUDGET * BUDGET_GROWTH**number, max_iter) for number in range(_MAX_ROUNDS)}
    candidates = list_candidates(trial.tuned)
    return {_pilot_cell(trial.cell, candidate, budget).key for candidate in candidates for budget in budgets}


def _cap_budget(budget: int, max_iter: int | None) -> int:
    return budget if max_iter is None else min(budget, max_iter)


def _pilot_cell(cell: Cell, candidate: Choice, budget: int) -> Cell:
    """Return the cell of one candidate's pilots in one round. It has a key of its own."""
    stop = canonical_json(cell.stop_rule | {"max_iter": budget})
    return replace(cell.choose(candidate), stop=stop, key="", keep_x=False)


def _median_cost(results: Mapping[int, Record], by: str, count_cut_off: bool) -> float:
    """Return the median cost of a candidate's pilots, where one that did not converge costs infinity.

    With `count_cut_off`, one that only ran out of budget costs what it has spent, which gives a lower bound.
    """
    counted = (Status.CONVERGED, Status.MAX_ITER) if count_cut_off else (Status.CONVERGED,)
    costs = []
    for row in results.values():
        if row["status"] in counted:
            costs.append(sum(row[name] for name in COSTS[by]))
        else:
            costs.append(inf)
    return median(costs)


def _shortfall(results: list[Record]) -> tuple[int, float]:
    """Return a candidate's number of unsolved pilots, and the median final error of all its pilots.

    These rank the candidates when none has a finite median cost.
    """
    unsolved = sum(row["status"] != Status.CONVERGED for row in results)
    errors = []
    for row in results:
        error = row["residual_norm"] if row["rse"] is None else row["rse"]
        errors.append(error if error is not None and isfinite(error) else inf)
    return unsolved, median(errors)


def _tuned_results(rows: "pa.Table", columns: Iterable[str]) -> list[Record]:
    """Return these columns of the rows that have a `best_of` request and did not end in an error."""
    tuned = rows.filter(rows["tuned"].is_valid()).select(list(columns))
    return [row for row in tuned.to_pylist() if row["status"] != Status.ERROR]
