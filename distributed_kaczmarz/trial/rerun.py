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
    # If there are any, nothing is solved, and the record has `witnesses`: one at each of these end points.
    stored_ends: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def from_row(cls, row: StoredRow, memory: int, keep_x: bool) -> "Rerun":
        """Return the rerun of a row with RERUN_COLUMNS. `memory` and `keep_x` are as in `Cell`."""
        stored = parse_row_parameters(row["parameters"])
        # The row has one digest for all its parts, so each is taken to need the user's code if any does.
        code = row["code_digest"] or ""
        cell = Cell(
            experiment=row["experiment"],
            seed=0,
            problem=replace(stored.problem, code=code),
            constraints=replace(stored.constraints, code=code),
            method=replace(stored.method, code=code),
            stop=canonical_json(_repeatable_stop_rule(parse_stop_rule(stored.stop), row)),
            memory=memory,
            key=cell_key_of(row["fingerprint"]),
            start=stored.start,
            keep_x=keep_x,
        )
        return cls(cell, row["repeat"], row["trial_id"], row["instance_seed"], row["seed"])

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
    record["numerics_digest"] = digest(*current_revisions(row["parameters"]))
    return record


def _repeatable_stop_rule(stop: StopRule, row: StoredRow) -> StopRule:
    """Replace a time limit by a limit on iterations, so that the rerun ends where the row did."""
    if row["iterations"] is None or stop["seconds"] is None:
        return stop
    limit = row["iterations"]
    if row["status"] not in (Status.TIME_LIMIT, Status.MAX_ITER):
        limit += 1  # the solve ended for a reason of its own, which the new limit must not forestall
    if stop["max_iter"] is not None:
        limit = min(limit, stop["max_iter"])
    return stop | {"seconds": None, "max_iter": limit}
