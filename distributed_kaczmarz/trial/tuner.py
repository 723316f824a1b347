"""`best_of`: choose a cell's parameters by pilot trials, and then release the trials that are reported.

Each candidate, a combination of the offered values, is run on the same few pilot instances. The winner has
the least median cost, where a pilot that does not converge costs infinity. A tie goes to the first listed.

Running every pilot to its end would waste most of the time on hopeless candidates. So the pilots run in
rounds, under a `max_iter` that grows fourfold each round. A pilot that is cut off costs at least what it has
spent, which gives a lower bound on its candidate's median. A candidate is dropped once that bound is more
than the median that another has reached with finished pilots. The choice is thus the one that full runs
would give, and it never depends on the order in which results arrive.

Pilots are stored like any trial, so an interrupted run goes through the same rounds without running them
again. A pilot that crashed counts as unsolved, and a later run retries it, as it does one whose data have
changed. If that changes the choice, the cell's trials are redone.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from math import inf, isfinite
from statistics import median
from typing import TYPE_CHECKING, Any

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
        reopened = backlog.done_with_a_choice if self._must_choose_again else []

        self._untuned: list[Trial] = []
        self._held: dict[str, list[Trial]] = {}  # by cell key: the trials that wait for a choice
        for trial in (*backlog.to_do, *reopened):
            if trial.cell.method.tuned:
                self._held.setdefault(trial.cell.key, []).append(trial)
            else:
                self._untuned.append(trial)

        # The stored `parameters`, which show the earlier choice: for each cell key, and each reopened trial.
        self._parameters_by_cell: dict[str, str] = {}
        self._parameters_by_id: dict[str, str | None] = dict.fromkeys(trial.trial_id for trial in reopened)
        self._pilot_results: dict[str, Record] = {}  # by fingerprint
        if self._held:
            self._read_stored(stored_trials, stored_pilots)

        self._rounds = {key: self._tune_cell(key) for key in self._held}
        self._pending_pilots: dict[str, set[str]] = {}  # by cell key: the fingerprints that its round lacks
        self._waiting_cells: dict[str, list[str]] = {}  # the inverse: cell keys, by a pilot's fingerprint

    def start(self) -> list[Trial]:
        """Return the first pilots, and every trial that waits for none."""
        ready = []
        for key in self._rounds:
            ready += self._advance(key)
        return ready + self._untuned

    def finished(self, record: Mapping[str, Any]) -> list[Trial]:
        """Take in a pilot's record, and return the pilots or trials that can run as a result."""
        fingerprint = record["fingerprint"]
        ready = []
        for key in self._waiting_cells.pop(fingerprint, ()):
            self._pilot_results[fingerprint] = {name: record[name] for name in _PILOT_COLUMNS}
            self._pending_pilots[key].remove(fingerprint)
            if not self._pending_pilots[key]:
                ready += self._advance(key)
        return ready

    def _read_stored(self, trials: "pa.Table", pilots: "pa.Table") -> None:
        for row in _tuned_results(trials, ("trial_id", "fingerprint", "status", "parameters")):
            self._parameters_by_cell[cell_key_of(row["fingerprint"])] = row["parameters"]
            if row["trial_id"] in self._parameters_by_id:
                self._parameters_by_id[row["trial_id"]] = row["parameters"]
        for row in _tuned_results(pilots, _PILOT_COLUMNS):
            self._pilot_results[row["fingerprint"]] = row

    def _advance(self, key: str) -> list[Trial]:
        """Go on to a cell's next round that lacks results, and return the pilots that must be started.

        After the last round, return the cell's own trials instead.
        """
        for pilots in self._rounds[key]:
            missing = {
                each.fingerprint: each for each in pilots if each.fingerprint not in self._pilot_results
            }
            if not missing:
                continue
            self._pending_pilots[key] = set(missing)
            to_start = []
            for fingerprint, pilot in missing.items():
                if fingerprint not in self._waiting_cells:  # or else another cell has started the same one
                    to_start.append(pilot)
                self._waiting_cells.setdefault(fingerprint, []).append(key)
            return to_start
        return self._held[key]

    def _tune_cell(self, key: str) -> Iterator[list[Trial]]:
        """Yield the pilots of each round of a cell, and at the end write the choice into its held trials."""
        held = self._held[key]
        if key in self._parameters_by_cell and not self._must_choose_again:
            choice = parse_row_parameters(self._parameters_by_cell[key]).choice(held[0].tuned)
        else:
            choice = yield from _choose_in_rounds(held[0], self._pilot_results)

        chosen_cells = {cell: cell.choose(choice) for cell in {trial.cell for trial in held}}
        chosen = (Trial(chosen_cells[trial.cell], trial.repeat) for trial in held)
        # A reopened trial need not run again if the choice has stayed the same.
        self._held[key] = [
            trial for trial in chosen if self._parameters_by_id.get(trial.trial_id) != trial.parameters
        ]


def _choose_in_rounds(trial: Trial, results: Mapping[str, Record]) -> Generator[list[Trial], None, Choice]:
    """Yield the pilots of each round for a trial's cell, and return the winning candidate.

    Before it resumes the generator, the caller must put the pilots' records in `results`, by fingerprint.
    """
    candidates = list_candidates(trial.tuned)
    request = next(iter(trial.tuned.values()))  # all of a method's requests have the same `by` and `pilots`
    repeats = range(-1, -1 - request["pilots"], -1)
    max_iter = trial.stop["max_iter"]
    latest: list[dict[int, Record]] = [{} for _ in candidates]  # each candidate's last result, by repeat
    remaining = list(range(len(candidates)))
    budget = FIRST_BUDGET
    while len(remaining) > 1:
        budget = _cap_budget(budget, max_iter)
        pilots = {}
        for repeat in repeats:
            for i in remaining:
                if repeat not in latest[i] or latest[i][repeat]["status"] == Status.MAX_ITER:
                    pilots[i, repeat] = Trial(_pilot_cell(trial, candidates[i], budget), repeat)
        yield list(pilots.values())
        for (i, repeat), pilot in pilots.items():
            latest[i][repeat] = results[pilot.fingerprint]

        # Costs are paired with positions, so that a tie goes to the candidate that is listed first.
        best = min((_median_cost(latest[i], request["by"], count_cut_off=False), i) for i in remaining)
        budget_can_grow = max_iter is None or budget < max_iter
        lower_bounds = {i: _median_cost(latest[i], request["by"], budget_can_grow) for i in remaining}
        remaining = [i for i in remaining if lower_bounds[i] < inf and (lower_bounds[i], i) <= best]
        budget *= BUDGET_GROWTH

    if remaining:
        return candidates[remaining[0]]
    closest = min(range(len(candidates)), key=lambda i: _shortfall(latest[i]))
    return candidates[closest]


def pilot_keys(trial: Trial) -> set[str]:
    """Return the cell keys of all the pilots that a trial's `best_of` could ask for."""
    max_iter = trial.stop["max_iter"]
    budgets = {_cap_budget(FIRST_BUDGET * BUDGET_GROWTH**number, max_iter) for number in range(_MAX_ROUNDS)}
    candidates = list_candidates(trial.tuned)
    return {_pilot_cell(trial, candidate, budget).key for candidate in candidates for budget in budgets}


def _cap_budget(budget: int, max_iter: int | None) -> int:
    return budget if max_iter is None else min(budget, max_iter)


def _pilot_cell(trial: Trial, candidate: Choice, budget: int) -> Cell:
    """Return the cell of one candidate's pilots in one round. It has a key of its own."""
    stop = canonical_json(trial.stop | {"max_iter": budget})
    return replace(trial.cell.choose(candidate), stop=stop, key="", keep_x=False)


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


def _shortfall(results: Mapping[int, Record]) -> tuple[int, float]:
    """Return a candidate's number of unsolved pilots, and the median final error of all its pilots.

    These rank the candidates when none has a finite median cost.
    """
    unsolved = sum(row["status"] != Status.CONVERGED for row in results.values())
    errors = []
    for row in results.values():
        error = row["residual_norm"] if row["rse"] is None else row["rse"]
        errors.append(error if error is not None and isfinite(error) else inf)
    return unsolved, median(errors)


def _tuned_results(rows: "pa.Table", columns: Iterable[str]) -> list[Record]:
    """Return these columns of the rows that have a `best_of` request and did not end in an error."""
    tuned = rows.filter(rows["tuned"].is_valid()).select(list(columns))
    return [row for row in tuned.to_pylist() if row["status"] != Status.ERROR]
