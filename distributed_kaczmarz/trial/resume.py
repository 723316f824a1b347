"""Compare a job with the rows that are stored: which trials are done, which are still to run, and why.

A stored row is usable if it is not stale (see `staleness.py`) and did not end in an error. A trial is done
if a usable row has its id. If one has only its fingerprint, the same computation was done under another
experiment or label, and the row is copied. All other trials are to run.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ..status import Status
from .cell import Trial
from .part import list_candidates, parse_row_parameters, parse_start_deviation, parse_stop_rule
from .record import StoredRow, new_record
from .revisions import describe_revisions
from .staleness import USER_FILES, RowKey, row_key, row_keys, shared_column

if TYPE_CHECKING:
    import pyarrow as pa

# The columns that a run reads of every stored row, to find its backlog and to resume its tuning.
RESUME_COLUMNS = (
    "trial_id", "fingerprint", "status", "repeat", "parameters", "tuned", "seed",
    "instance_seed", "numerics_digest", "code_digest", "inputs", "host", "wall_seconds", "finished_at",
    "iterations", "cpu_seconds", "residuals", "gradients", "projections", "rse", "residual_norm",
    "run", "solve_seconds",
)  # fmt: skip

_MAX_REASONS_SHOWN = 10
_NUMERICS = "this package's numerics"
_FIRST_RUN = "have not been run before"
_RETRIED = "retried after an error"


@dataclass
class Backlog:
    """The trials of a job, sorted by what a run must do about them."""

    total: int
    done: int = 0
    failed: int = 0  # those that ended in an error in this run, which only the next run retries
    to_copy: list[Trial] = field(default_factory=list)  # done under another id
    to_do: list[Trial] = field(default_factory=list)
    not_to_run_with_a_choice: list[Trial] = field(default_factory=list)  # the others with `best_of`
    reasons: Counter[str] = field(default_factory=Counter)  # for `to_do`. Each completes "5 trials ..."
    stale_rows: set[RowKey] = field(default_factory=set)

    def run_only(self, trials: list[Trial]) -> None:
        """Make these the trials to run. The cells of any that are put off still take part in a choice."""
        put_off = {trial for trial in self.to_do if trial.cell.method.tuned}.difference(trials)
        self.not_to_run_with_a_choice += [trial for trial in self.to_do if put_off and trial in put_off]
        self.to_do = trials

    def describe(self) -> list[str]:
        """Return the lines that tell the user how many trials are to run, and why."""
        noun = "trial" if self.total == 1 else "trials"
        done = self.done + len(self.to_copy)
        failed = f", {self.failed:,} failed" if self.failed else ""
        lines = [f"{self.total:,} {noun}: {done:,} done{failed}, {len(self.to_do):,} to run."]
        if self.to_copy:
            lines.append(f"  {len(self.to_copy):,} taken over from another experiment, label or earlier run")
        if set(self.reasons) != {_FIRST_RUN}:
            for reason, count in self.reasons.most_common(_MAX_REASONS_SHOWN):
                lines.append(f"  {count:,} {reason}")
        return lines

    def copy_rows(self, tables: Iterable["pa.Table | None"]) -> Iterator[StoredRow]:
        """Yield a row for each trial of `to_copy`, made from the first usable row with its fingerprint.

        `tables` hold the stored rows with all their columns. A None among them is skipped.
        """
        wanted: dict[str, list[Trial]] = {}
        for trial in self.to_copy:
            wanted.setdefault(trial.fingerprint, []).append(trial)
        if not wanted:
            return
        for table in tables:
            if table is None:
                continue
            fingerprints = table["fingerprint"].to_pylist()
            positions = [i for i, fingerprint in enumerate(fingerprints) if fingerprint in wanted]
            if not positions:
                continue
            for row in table.take(positions).to_pylist():
                if row["status"] == Status.ERROR or row_key(row) in self.stale_rows:
                    continue
                for trial in wanted.pop(row["fingerprint"], ()):
                    yield _copy_row_for(trial, row)


def find_backlog(
    trials: list[Trial], stored: "pa.Table", verdicts: Sequence[str] = (), failures: Collection[str] = ()
) -> Backlog:
    """Sort the trials into those that are done, those that can be copied, and those that are to run.

    `stored` holds every row of the folder, with RESUME_COLUMNS, and `verdicts` say why each is stale.
    `failures` are the ids of the trials that have ended in an error in this run.
    """
    backlog = Backlog(len(trials))
    # A row's fault says why it is not usable, and is "" if it is.
    faults = [_RETRIED if status == Status.ERROR else "" for status in shared_column(stored, "status")]
    if any(verdicts):
        backlog.stale_rows = {key for key, verdict in zip(row_keys(stored), verdicts, strict=True) if verdict}
        faults = [fault or verdict for fault, verdict in zip(faults, verdicts, strict=True)]
    fault_by_id = _fault_by_trial_id(stored, faults)
    fingerprints = stored["fingerprint"].to_pylist()
    computed = {fingerprint for fingerprint, fault in zip(fingerprints, faults, strict=True) if not fault}

    without_a_row = []
    for trial in trials:
        # Each collection is first tested for being empty, which spares a new job a digest for every trial.
        fault = fault_by_id.get(trial.trial_id) if fault_by_id else None
        if fault == "":
            backlog.done += 1
        elif computed and trial.fingerprint in computed:
            backlog.to_copy.append(trial)
        elif failures and trial.trial_id in failures:
            backlog.failed += 1
        else:
            backlog.to_do.append(trial)
            if fault is None:
                without_a_row.append(trial)
            else:
                backlog.reasons[fault] += 1
            continue
        if trial.cell.method.tuned:
            backlog.not_to_run_with_a_choice.append(trial)

    if without_a_row and len(stored):
        earlier_rows = _EarlierRows(stored)
        backlog.reasons.update(earlier_rows.explain_new(trial) for trial in without_a_row)
    elif without_a_row:
        backlog.reasons[_FIRST_RUN] += len(without_a_row)
    return backlog


def _fault_by_trial_id(stored: "pa.Table", faults: Sequence[str]) -> dict[str, str]:
    """Map each stored id to "" if any of its rows is usable, and otherwise to the fault of its last row."""
    fault_by_id: dict[str, str] = {}
    for trial_id, fault in zip(stored["trial_id"].to_pylist(), faults, strict=True):
        if fault_by_id.get(trial_id) != "":
            fault_by_id[trial_id] = fault
    return fault_by_id


class _Predecessor(NamedTuple):
    """The columns in which a stored row can differ from a trial that has the same seed."""

    code_digest: str | None
    numerics_digest: str
    parameters: str
    tuned: str | None
    instance_seed: int

    def changes_in(self, trial: Trial) -> list[str]:
        """Name what is different in the trial."""
        cell = trial.cell
        stored = parse_row_parameters(self.parameters)
        has_changed = {
            USER_FILES: self.code_digest != cell.code_digest,
            _NUMERICS: self.numerics_digest != cell.numerics_digest,
            "the stop rule": parse_stop_rule(stored.stop) != cell.stop_rule,
            "the start": parse_start_deviation(stored.start) != cell.start_deviation,
            "the noise": stored.noise_norm != cell.noise_norm,
            "instances": self.instance_seed != trial.instance_seed,
            "best_of": (self.tuned or "") != cell.method.tuned,
        }
        return [name for name, changed in has_changed.items() if changed]


class _EarlierRows:
    """Explains why a trial has no row, by finding the stored row that is most like it.

    A row with the trial's seed has the same problem, constraints, method and repeat. It is thus the trial's
    predecessor, and whatever else differs between them is the reason.
    """

    def __init__(self, stored: "pa.Table") -> None:
        parameters = shared_column(stored, "parameters")
        predecessors = map(
            _Predecessor,
            shared_column(stored, "code_digest"),
            shared_column(stored, "numerics_digest"),
            parameters,
            shared_column(stored, "tuned"),
            stored["instance_seed"].to_pylist(),
        )
        self._by_seed: dict[int, list[_Predecessor]] = {}
        for seed, predecessor in zip(stored["seed"].to_pylist(), predecessors, strict=True):
            self._by_seed.setdefault(seed, []).append(predecessor)
        self._parameters = set(parameters)
        self._parameters_and_repeats = set(zip(parameters, stored["repeat"].to_pylist(), strict=True))

    def explain_new(self, trial: Trial) -> str:
        """Say why a trial is new, in words that complete "5 trials ..."."""
        cell = trial.cell
        variants = [trial]
        if cell.method.tuned:  # a row has the seed and the parameters of whichever values were chosen
            variants = [Trial(cell.choose(values), trial.repeat) for values in list_candidates(trial.tuned)]
        predecessors = [row for variant in variants for row in self._by_seed.get(variant.seed, ())]
        if not predecessors:
            if any(
                (variant.parameters, trial.repeat) in self._parameters_and_repeats for variant in variants
            ):
                return "new because the job's seed changed"
            if any(variant.parameters in self._parameters for variant in variants):
                return "missing repeats of cells that have begun"
            return "with parameters that have not been run before"

        # Take the fewest changes, and among equals those from the latest row.
        changes = min((row.changes_in(trial) for row in reversed(predecessors)), key=len)
        if not changes:
            return _RETRIED
        reason = f"new because {' and '.join(changes)} changed"
        if changes == [_NUMERICS]:
            revisions = describe_revisions(part.numerics for part in cell.parts)
            if revisions:
                reason += f": {revisions}"
        return reason


def _copy_row_for(trial: Trial, row: StoredRow) -> StoredRow:
    """Copy a row, with the id, experiment, labels and formulas of a trial that computes the same."""
    if trial.cell.method.tuned:
        choice = parse_row_parameters(row["parameters"]).choice(trial.tuned)
        trial = Trial(trial.cell.choose(choice), trial.repeat)
    requested = new_record(trial)
    return row | {
        "trial_id": requested["trial_id"],
        "experiment": requested["experiment"],
        "parameters": requested["parameters"],
        "formulas": requested["formulas"],
    }
