"""Compares a job with the rows that are stored: what is done, what is still to do, and why."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from ..status import Status
from .identity import Trial, candidates
from .record import Record, request
from .revisions import revised
from .verdict import EDITED, RowKey, column, row_keys

if TYPE_CHECKING:
    import pyarrow as pa

RESUME_COLUMNS = (
    "trial_id", "fingerprint", "status", "repeat", "parameters", "tuned", "seed",
    "instance_seed", "numerics_digest", "code_digest", "inputs", "host", "wall_seconds", "finished_at",
    "iterations", "cpu_seconds", "residuals", "gradients", "projections", "rse", "residual_norm",
    "run", "solve_seconds",
)  # fmt: skip

_REASONS_SHOWN = 10
_NUMERICS = "this package's numerics"
_FIRST_RUN = "have not been run before"
_RETRIED = "retried after an error"


@dataclass
class Backlog:
    total: int
    done: int = 0
    failed: int = 0  # in this run, so only the next one retries them
    to_copy: list[Trial] = field(default_factory=list)  # done under another name
    to_do: list[Trial] = field(default_factory=list)
    done_with_a_choice: list[Trial] = field(default_factory=list)  # by `best_of`
    reasons: Counter[str] = field(default_factory=Counter)  # for `to_do`; each completes "5 trials ..."
    outdated: set[RowKey] = field(default_factory=set)  # the stale rows

    def describe(self) -> list[str]:
        noun = "trial" if self.total == 1 else "trials"
        done = self.done + len(self.to_copy)
        failed = f", {self.failed:,} failed" if self.failed else ""
        lines = [f"{self.total:,} {noun}: {done:,} done{failed}, {len(self.to_do):,} to run."]
        if self.to_copy:
            lines.append(f"  {len(self.to_copy):,} taken over from another experiment, label or earlier run")
        if set(self.reasons) != {_FIRST_RUN}:
            lines += [f"  {count:,} {reason}" for reason, count in self.reasons.most_common(_REASONS_SHOWN)]
        return lines

    def copies(self, tables: Iterable["pa.Table | None"]) -> Iterator[Record]:
        """The records of `to_copy`, from `tables` that hold the stored rows with all their columns."""
        wanted: dict[str, list[Trial]] = {}
        for trial in self.to_copy:
            wanted.setdefault(trial.fingerprint, []).append(trial)
        if not wanted:
            return
        for table in tables:
            if table is None:
                continue
            found = [i for i, name in enumerate(table["fingerprint"].to_pylist()) if name in wanted]
            if not found:
                continue
            for row in table.take(found).to_pylist():
                if (
                    row["status"] != Status.ERROR
                    and (row["fingerprint"], row["finished_at"]) not in self.outdated
                ):
                    yield from (_renamed(row, trial) for trial in wanted.pop(row["fingerprint"], ()))


def find_backlog(
    trials: list[Trial], stored: "pa.Table", verdicts: Sequence[str] = (), failures: Collection[str] = ()
) -> Backlog:
    """Sort the trials into those that are done, those that can be copied, and those that are to run.

    `stored` holds every row of the folder, with RESUME_COLUMNS, and `verdicts` say why each is stale.
    `failures` are the ids of the trials that have ended in an error in this run.
    """
    result = Backlog(len(trials))
    new = []
    # Why each row must be redone, or "".
    faults = [_RETRIED if status == Status.ERROR else "" for status in column(stored, "status")]
    if any(verdicts):
        result.outdated = {key for key, verdict in zip(row_keys(stored), verdicts, strict=True) if verdict}
        faults = [fault or verdict for fault, verdict in zip(faults, verdicts, strict=True)]
    last_fault: dict[str, str] = {}  # "" if any of the trial's rows stands
    for trial_id, why in zip(stored["trial_id"].to_pylist(), faults, strict=True):
        if last_fault.get(trial_id) != "":
            last_fault[trial_id] = why
    computed = {name for name, why in zip(stored["fingerprint"].to_pylist(), faults, strict=True) if not why}
    for trial in trials:
        fault = last_fault.get(trial.trial_id) if last_fault else None
        if fault == "":
            result.done += 1
            if trial.cell.method.tuned:
                result.done_with_a_choice.append(trial)
        elif computed and trial.fingerprint in computed:
            result.to_copy.append(trial)
        elif failures and trial.trial_id in failures:
            result.failed += 1
        else:
            result.to_do.append(trial)
            if fault is None:
                new.append(trial)
            else:
                result.reasons[fault] += 1
    if new:
        result.reasons.update(map(_Past(stored).why_new, new) if len(stored) else {_FIRST_RUN: len(new)})
    return result


class _Past:
    """Finds a new trial's forerunner: a row with its seed has its parameters and its repeat."""

    def __init__(self, stored: "pa.Table") -> None:
        names = ("code_digest", "numerics_digest", "parameters", "tuned")
        parameters = column(stored, "parameters")
        repeats = stored["repeat"].to_pylist()
        self._by_seed: dict[int, list[tuple[Any, ...]]] = {}
        facts = [*(column(stored, name) for name in names), stored["instance_seed"].to_pylist()]
        for seed, *row in zip(stored["seed"].to_pylist(), *facts, strict=True):
            self._by_seed.setdefault(seed, []).append(tuple(row))
        self._asked = set(zip(parameters, repeats, strict=True))
        self._cells = set(parameters)
        self._given = cache(json.loads)

    def why_new(self, trial: Trial) -> str:
        cell = trial.cell
        forms = [trial]
        if cell.method.tuned:
            forms = [Trial(cell.choose(values), trial.repeat) for values in candidates(trial.tuned)]
        forerunners = [row for form in forms for row in self._by_seed.get(form.seed, ())]
        if not forerunners:
            if any((form.parameters, form.repeat) in self._asked for form in forms):
                return "new because the job's seed changed"
            if any(form.parameters in self._cells for form in forms):
                return "missing repeats of cells that have begun"
            return "with parameters that have not been run before"
        fewest = min((self._changes(trial, *row) for row in reversed(forerunners)), key=len)
        if not fewest:
            return _RETRIED
        reason = f"new because {' and '.join(fewest)} changed"
        why = revised(part.numerics for part in cell.parts) if fewest == [_NUMERICS] else ""
        return f"{reason}: {why}" if why else reason

    def _changes(
        self, trial: Trial, code: str, numerics: str, parameters: str, tuned: str, instance: int
    ) -> list[str]:
        cell = trial.cell
        given = self._given(parameters)
        changes = {
            EDITED: code != cell.code_digest,
            _NUMERICS: numerics != cell.numerics_digest,
            "the stop rule": given["stop"] != trial.stop,
            "the start": given.get("start") != json.loads(cell.start or "null"),
            "instances": instance != trial.instance_seed,
            "best_of": (tuned or "") != cell.method.tuned,
        }
        return [what for what, differs in changes.items() if differs]


def _renamed(row: Record, trial: Trial) -> Record:
    if trial.cell.method.tuned:
        method = json.loads(row["parameters"])["method"]
        trial = Trial(trial.cell.choose({name: method[name] for name in trial.tuned}), trial.repeat)
    asked = request(trial)
    return row | {name: asked[name] for name in ("trial_id", "experiment", "parameters", "formulas")}
