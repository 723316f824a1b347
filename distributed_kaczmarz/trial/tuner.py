"""`best_of`: chooses a cell's parameters on pilot runs, then releases its reported trials.

The winner has the least median cost over the pilots, where an unsolved pilot is endless. Pilots run
under a `max_iter` that grows fourfold each round. One that is cut off has cost at least what it
has spent, so a candidate is dropped once even that is more than another's finished median. The
choice is thus the one that full runs would give, and it never depends on the order of arrival.

A crashed pilot counts as unsolved, and a later run tries it again, as it does one whose data has
changed. If that changes the choice, the cell's trials are redone.
"""

import json
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from math import inf, isfinite
from statistics import median
from typing import TYPE_CHECKING, Any

from ..status import Status
from .identity import Cell, Trial, candidates, canonical_json
from .record import Record
from .resume import Backlog

if TYPE_CHECKING:
    import pyarrow as pa

FIRST_BUDGET = 2_000
GROWTH = 4
_MAX_ROUNDS = 16  # by then the budget is beyond what any machine does
COSTS = {
    "work": ("residuals", "gradients", "projections"),
    "iterations": ("iterations",),
    "cpu_seconds": ("cpu_seconds",),
}
_NEEDED = ("fingerprint", "status", "rse", "residual_norm", *chain(*COSTS.values()))


class Tuner:
    """A state machine that says which trials can run. It runs nothing itself."""

    def __init__(
        self, backlog: Backlog, stored_trials: "pa.Table", stored_pilots: "pa.Table", in_doubt: bool = False
    ) -> None:
        """The tables hold the rows that still stand. `in_doubt` says that some pilots do not."""
        self._in_doubt = in_doubt or Status.ERROR in stored_pilots["status"].to_pylist()
        reopened = backlog.done_with_a_choice if self._in_doubt else []
        self._untuned: list[Trial] = []
        self._held: dict[str, list[Trial]] = {}
        for trial in (*backlog.to_do, *reopened):
            queue = self._held.setdefault(trial.cell.key, []) if trial.cell.method.tuned else self._untuned
            queue.append(trial)
        self._fixed: dict[str, str] = {}  # the `parameters` of a finished trial of each cell
        self._done = dict.fromkeys(trial.trial_id for trial in reopened)  # their `parameters`
        self._pilots: dict[str, Record] = {}
        if self._held:
            for row in _finished(stored_trials, ("trial_id", "fingerprint", "status", "parameters")):
                self._fixed[row["fingerprint"].partition(":")[0]] = row["parameters"]
                if row["trial_id"] in self._done:
                    self._done[row["trial_id"]] = row["parameters"]
            self._pilots = {row["fingerprint"]: row for row in _finished(stored_pilots, _NEEDED)}
        self._contests = {key: self._contest(key) for key in self._held}
        self._awaited: dict[str, set[str]] = {}  # for each cell, the pilots of its round that are still out
        self._awaiting: dict[str, list[str]] = {}  # for each such pilot, the cells

    def start(self) -> list[Trial]:
        """The first pilots, and every trial that waits for none."""
        return [trial for key in self._contests for trial in self._advance(key)] + self._untuned

    def finished(self, record: Record) -> list[Trial]:
        """The trials that can run now that `record` is in."""
        fingerprint, released = record["fingerprint"], []
        for key in self._awaiting.pop(fingerprint, ()):
            self._pilots[fingerprint] = {name: record[name] for name in _NEEDED}
            self._awaited[key].remove(fingerprint)
            if not self._awaited[key]:
                released += self._advance(key)
        return released

    def _advance(self, key: str) -> list[Trial]:
        for pilots in self._contests[key]:
            missing = {pilot.fingerprint: pilot for pilot in pilots if pilot.fingerprint not in self._pilots}
            if missing:
                self._awaited[key] = set(missing)
                fresh = [pilot for name, pilot in missing.items() if name not in self._awaiting]
                for name in missing:
                    self._awaiting.setdefault(name, []).append(key)
                return fresh
        return self._held[key]

    def _contest(self, key: str) -> Iterator[list[Trial]]:
        """Yields each round's pilots, and ends by writing the choice into the held trials."""
        first = self._held[key][0]
        if key in self._fixed and not self._in_doubt:
            method = json.loads(self._fixed[key])["method"]
            choice = {name: method[name] for name in first.tuned}
        else:
            choice = yield from _rounds(first, self._pilots)
        cells = {cell: cell.choose(choice) for cell in {trial.cell for trial in self._held[key]}}
        chosen = (Trial(cells[trial.cell], trial.repeat) for trial in self._held[key])
        self._held[key] = [trial for trial in chosen if self._done.get(trial.trial_id) != trial.parameters]


def _rounds(trial: Trial, results: Mapping[str, Record]) -> Generator[list[Trial], None, dict[str, Any]]:
    """Yields lists of pilots, expects them in `results` when resumed, and returns the choice."""
    options, request = candidates(trial.tuned), next(iter(trial.tuned.values()))
    runs: list[dict[int, Record]] = [{} for _ in options]
    live, budget = list(range(len(options))), FIRST_BUDGET
    limit: Any = inf if trial.stop["max_iter"] is None else trial.stop["max_iter"]
    while len(live) > 1:
        budget = min(budget, limit)
        pilots = {
            (i, repeat): Trial(_pilot_cell(trial, options[i], budget), repeat)
            for repeat in range(-1, -1 - request["pilots"], -1)
            for i in live
            if repeat not in runs[i] or runs[i][repeat]["status"] == Status.MAX_ITER
        }
        yield list(pilots.values())
        for (i, repeat), pilot in pilots.items():
            runs[i][repeat] = results[pilot.fingerprint]
        best = min((_median_cost(runs[i], request["by"], cut_off=False), i) for i in live)
        at_least = {i: _median_cost(runs[i], request["by"], cut_off=budget < limit) for i in live}
        live = [i for i in live if at_least[i] < inf and (at_least[i], i) <= best]
        budget *= GROWTH
    return options[live[0] if live else min(range(len(options)), key=lambda i: _shortfall(runs[i]))]


def pilot_keys(trial: Trial) -> set[str]:
    """The keys of all the pilots that a trial's `best_of` could ask for."""
    limit = trial.stop["max_iter"]
    budgets = {FIRST_BUDGET * GROWTH**turn for turn in range(_MAX_ROUNDS)}
    if limit is not None:
        budgets = {min(budget, limit) for budget in budgets}
    return {
        _pilot_cell(trial, values, budget).key for values in candidates(trial.tuned) for budget in budgets
    }


def _pilot_cell(trial: Trial, values: Mapping[str, Any], budget: int) -> Cell:
    stop = canonical_json(trial.stop | {"max_iter": budget})
    return replace(trial.cell.choose(values), stop=stop, key="", keep_x=False)


def _median_cost(runs: Mapping[int, Record], by: str, cut_off: bool) -> float:
    """With `cut_off`, a pilot that only met its budget counts for what it spent: a lower bound."""
    counted = (Status.CONVERGED, Status.MAX_ITER) if cut_off else (Status.CONVERGED,)
    return median(
        sum(row[name] for name in COSTS[by]) if row["status"] in counted else inf for row in runs.values()
    )


def _shortfall(runs: Mapping[int, Record]) -> tuple[int, float]:
    """Ranks candidates when none has a finite median: by unsolved pilots, then by the error left."""
    errors = (row["residual_norm"] if row["rse"] is None else row["rse"] for row in runs.values())
    unsolved = sum(row["status"] != Status.CONVERGED for row in runs.values())
    return unsolved, median(error if error is not None and isfinite(error) else inf for error in errors)


def _finished(rows: "pa.Table", columns: Iterable[str]) -> list[Record]:
    tuned = rows.filter(rows["tuned"].is_valid()).select(list(columns))
    return [row for row in tuned.to_pylist() if row["status"] != Status.ERROR]
