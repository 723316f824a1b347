"""A trial is one seeded solve. This package defines it, runs it, and judges the rows that are stored.

    part, cell          what a trial computes, and the ids and seeds that follow from that
    json_values         the canonical JSON from which those ids and seeds are made
    revisions           the built-in builders, and the revisions that a trial depends on
    building, adapters  make a trial's instance and its method
    borrowing           give a method another as its base, or another's projection rule
    execute, record     run a trial, and describe its row of the results
    witness             a few numbers that show whether the user's problem has changed
    rerun, compare      run a stored row again, and compare the two outcomes
    staleness, resume   find which stored rows are current, and which trials are left to run
    tuner               choose the values that a job leaves to `best_of`

Workers import this package, so it does without the driver's libraries: pydantic, pyarrow and YAML.
"""

from .building import build_instance
from .cell import Trial
from .execute import run_trial
from .record import Record, StoredRow, TrialRecord, failed_record
from .rerun import replay
from .resume import RESUME_COLUMNS, Backlog, find_backlog
from .tuner import Tuner

__all__ = [
    "RESUME_COLUMNS", "Backlog", "Record", "StoredRow", "Trial", "TrialRecord", "Tuner",
    "build_instance", "failed_record", "find_backlog", "replay", "run_trial",
]  # fmt: skip
