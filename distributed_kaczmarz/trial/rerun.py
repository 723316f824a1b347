"""Turn a stored row back into a trial that any executor can run. `compare.py` compares the two outcomes."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..status import Status
from ..usercode import Code, digest
from .cell import Cell, Trial, cell_key_of
from .compare import OUTCOME_COLUMNS
from .execute import run_trial
from .json_values import canonical_json
from .part import StopRule, parse_row_parameters, parse_stop_rule
from .record import Record, StoredRow, TrialRecord
from .revisions import current_revisions

# The columns that are needed to rerun a row, to compare its outcome, and to explain a difference.
RERUN_COLUMNS = (
    "trial_id", "experiment", "repeat", "parameters", "seed", "instance_seed", "fingerprint", "code_archive",
    "code_digest", "problem", "constraints", "method", "m", "n", "numerics_digest", "versions", "processor",
    "blas", "inputs", "finished_at", "message", "metrics", *OUTCOME_COLUMNS,
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Rerun(Trial):
    """A trial that repeats a stored row.

    A row does not hold its job's seed. So this has the row's id and seeds, where a `Trial` derives them.
    """

    stored_id: str
    stored_instance_seed: int
    stored_seed: int
    has_earlier_checks: bool  # whether the release that ran it checked the stop rule at other iterations
    # If there are any, nothing is solved, and the record has `witnesses`: one at each of these end points.
    stored_ends: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def from_row(cls, row: StoredRow, memory: int, keep_x: bool) -> "Rerun":
        """Return the rerun of a row with RERUN_COLUMNS. `memory` and `keep_x` are as in `Cell`."""
        stored = parse_row_parameters(row["parameters"])
        # The row has one digest for all its parts, so each is taken to need the user's code if any does.
        code = row["code_digest"] or ""
        has_earlier_checks = _has_earlier_checks(row)
        stop = _repeatable_stop_rule(parse_stop_rule(stored.stop), row, has_earlier_checks)
        cell = Cell(
            experiment=row["experiment"],
            seed=0,
            problem=replace(stored.problem, code=code),
            constraints=replace(stored.constraints, code=code),
            method=replace(stored.method, code=code),
            stop=canonical_json(stop),
            memory=memory,
            key=cell_key_of(row["fingerprint"]),
            start=stored.start,
            keep_x=keep_x,
            noise_norm=stored.noise_norm,
        )
        return cls(
            cell, row["repeat"], row["trial_id"], row["instance_seed"], row["seed"], has_earlier_checks
        )

    @property
    def trial_id(self) -> str:
        return self.stored_id

    @property
    def instance_seed(self) -> int:
        return self.stored_instance_seed

    @property
    def seed(self) -> int:
        return self.stored_seed

    @property
    def instance_key(self) -> str:
        return digest(self.instance_seed, self.cell.problem, self.cell.constraints)

    @property
    def witness_ends(self) -> tuple[tuple[float, ...], ...]:
        return self.stored_ends

    @property
    def is_checked_at_end(self) -> bool:
        return self.has_earlier_checks


def replay(row: Record, code: Code | None) -> tuple[Record, np.ndarray | None]:
    """Rerun a stored row in this process. Return the new record, and its x, which is None after an error."""
    stored = cast(StoredRow, row)
    trial = Rerun.from_row(stored, memory=0, keep_x=True)
    record = make_comparable(stored, run_trial(trial, code))
    x = record.pop("x", None)
    return dict(record), x


def make_comparable(row: StoredRow, record: TrialRecord) -> TrialRecord:
    """Return a copy of the record of a row's `Rerun`, with the columns corrected that rerunning distorts."""
    record = record.copy()
    if row["status"] == Status.TIME_LIMIT and record["status"] == Status.MAX_ITER:
        # The rerun had a limit on iterations in place of the clock.
        record["status"] = row["status"]
        record["message"] = row["message"]
    # The parts of a `Rerun` carry no revisions, but it has run under those of this release.
    revisions = current_revisions(row["parameters"], with_stopping=not _has_earlier_checks(row))
    record["numerics_digest"] = digest(*revisions)
    return record


def _has_earlier_checks(row: StoredRow) -> bool:
    """Return True if a row has an outcome, depends on when the stop rule is checked, and predates that."""
    if row["iterations"] is None:
        return False
    revisions = current_revisions(row["parameters"])
    depends_on_checks = revisions != current_revisions(row["parameters"], with_stopping=False)
    return depends_on_checks and row["numerics_digest"] != digest(*revisions)


def _repeatable_stop_rule(stop: StopRule, row: StoredRow, has_earlier_checks: bool) -> StopRule:
    """Limit the iterations, so that the rerun ends where a clock or an earlier check has ended the row."""
    has_time_limit = stop["seconds"] is not None or stop["cpu_seconds"] is not None
    if row["iterations"] is None or not (has_time_limit or has_earlier_checks):
        return stop
    ends_at_limit = [Status.TIME_LIMIT, Status.MAX_ITER]
    if has_earlier_checks:
        ends_at_limit.append(Status.CONVERGED)
    limit = row["iterations"]
    if row["status"] not in ends_at_limit:
        limit += 1  # the solve ended for a reason of its own, which the new limit must not forestall
    if stop["max_iter"] is not None:
        limit = min(limit, stop["max_iter"])
    return stop | {"seconds": None, "cpu_seconds": None, "max_iter": limit}
