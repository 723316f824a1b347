"""`kaczmarz verify`: rerun the trials of a results folder, and say whether their bits are the same.

It also looks for *faults* of the folder that a rerun would not show: a row that is not the trial which its id
names, a damaged x, and files that would mislead a reader who opens them with pandas or DuckDB.
"""

import random
import shlex
from collections import Counter
from itertools import islice

import pyarrow as pa

from ..errors import InputError
from ..job.stored_job import StoredJob, open_folder
from ..runner.placement import Placement
from ..runner.progress import say
from ..runner.reruns import rerun_stored
from ..store import Folder
from ..store.folder import columns_in_plan
from ..store.job_columns import metric_names
from ..store.reader import current_rows, read_rows, refuse_without_cells, require_plan
from ..store.schema import HISTORY_COLUMNS, as_records
from ..trial import Record
from ..trial.compare import differences
from ..trial.rerun import RERUN_COLUMNS
from .exits import EXIT_FAILED, EXIT_OK
from .replay import explain_difference

_MAX_SHOWN = 20  # of the trials that differ, of their causes, and of each kind of fault
_HISTORY_COLUMNS = ("history_metric", "cpu_seconds", *HISTORY_COLUMNS)


def verify_and_print(location: str, sample_size: int | None, placement: Placement) -> int:
    """Verify a results folder, and return the exit code. If `sample_size` is None, every trial is rerun."""
    folder = open_folder(location, same_ids=True)
    job = StoredJob(folder)
    plan = require_plan(folder)
    refuse_without_cells(folder)
    stored = current_rows(folder, "trials", (*RERUN_COLUMNS, *_HISTORY_COLUMNS), plan)

    with_result = stored
    if stored["iterations"].null_count:  # filtering copies the table, so only do it if that is needed
        with_result = stored.filter(stored["iterations"].is_valid())
    if not len(with_result):
        raise InputError(f"{location} has no trial with a result to verify.")
    chosen = with_result
    if sample_size is not None:
        chosen = with_result.take(_stratified_order(with_result)[:sample_size])

    if chosen["code_archive"].null_count < len(chosen):
        say(f"This runs the code that is stored in {folder.files.display_path('code')}.")
    say(f"Rerunning {len(chosen):,} of {len(with_result):,} trials.")
    differing_ids, causes = _rerun_and_compare(job, chosen, placement)
    faults = _row_faults(job, stored) + job.solution_faults(chosen) + _file_faults(folder, plan, len(stored))

    _print_not_verified(plan, len(stored), len(with_result))
    for fault in faults:
        print(fault)
    if differing_ids:
        print(f"{len(differing_ids):,} of {len(chosen):,} trials differ.")
        for cause, count in causes.most_common(_MAX_SHOWN):
            print(f"  {count:,} of them: {cause}")
        print(f"To look at one: {shlex.join(['kaczmarz', 'replay', location, differing_ids[0]])}")
    if differing_ids or faults:
        return EXIT_FAILED
    print(f"All {len(chosen):,} trials that were rerun are identical, bit for bit.")
    return EXIT_OK


def _stratified_order(rows: pa.Table) -> list[int]:
    """Shuffle the rows' positions, so that each pair of problem and method comes once before any twice."""
    pairs = [(row["problem"], row["method"]) for row in as_records(rows.select(["problem", "method"]))]
    shuffled = random.sample(range(len(pairs)), len(pairs))
    times_seen: Counter[tuple[str, str]] = Counter()
    round_of_position = {}
    for position in shuffled:
        times_seen[pairs[position]] += 1
        round_of_position[position] = times_seen[pairs[position]]
    return sorted(shuffled, key=lambda position: round_of_position[position])


def _rerun_and_compare(
    job: StoredJob, chosen: pa.Table, placement: Placement
) -> tuple[list[str], Counter[str]]:
    """Rerun trials, and print the first that differ. Return the ids of all those, and count the causes."""
    rows = list(as_records(chosen.select(RERUN_COLUMNS)))
    position_of_id = {row["trial_id"]: position for position, row in enumerate(rows)}
    # As Python's lists the histories would take four times the memory, so they are converted one by one.
    histories = chosen.select(_HISTORY_COLUMNS)
    differing_ids: list[str] = []
    causes: Counter[str] = Counter()

    def is_identical(row: Record, rerun: Record) -> bool:
        (history,) = histories.slice(position_of_id[row["trial_id"]], 1).to_pylist()
        stored = row | history
        columns = differences(stored, rerun, histories=True)
        if not columns:
            return True
        differing_ids.append(row["trial_id"])
        causes[explain_difference(stored, rerun)] += 1
        if len(differing_ids) <= _MAX_SHOWN:
            has_failed = rerun["iterations"] is None
            outcome = f"fails: {rerun['message']}" if has_failed else f"differs in {', '.join(columns)}"
            print(f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) {outcome}", flush=True)
        return False

    rerun_stored(job, rows, placement, is_identical)
    return differing_ids, causes


def _row_faults(job: StoredJob, rows: pa.Table) -> list[str]:
    """Describe the first rows whose parameters or seeds are not those of the job's trial with their id."""
    return [
        f"Trial {row['trial_id']} is not the job's trial of that id: it differs in {', '.join(columns)}."
        for row, columns in islice(job.find_inconsistent_rows(rows), _MAX_SHOWN)
    ]


def _file_faults(folder: Folder, plan: pa.Table | None, n_current: int) -> list[str]:
    """Describe where a plain read of the files in `trials/` would differ from this package's current rows.

    It would if they have more than the `n_current` rows that count. It would also if a column of labels or
    parameters does not agree with the JSON from which this package derives it.
    """
    columns = columns_in_plan(plan)
    is_earlier_format = folder is not folder.as_stored
    if columns is None or is_earlier_format or folder.lock.holder():  # a run in progress may be moving rows
        return []
    folder.parts.refuse_foreign()
    rows = read_rows(folder, "trials", ["metrics"])
    if len(rows) > n_current:
        return [
            f"{folder.files.display_path('trials')} has {len(rows) - n_current:,} rows that do not count. "
            "Run the job again to move them."
        ]

    columns = columns.with_metrics(metric_names(rows))
    faults = []
    for name in folder.parts.names("trials"):
        wrong_columns = folder.parts.mismatched_columns(name, columns)
        if wrong_columns:
            faults.append(
                f"{folder.files.display_path(name)} does not agree with its rows in "
                f"{', '.join(wrong_columns)}. Run the job again to mend it."
            )
    return faults[:_MAX_SHOWN]


def _print_not_verified(plan: pa.Table | None, n_stored: int, n_with_result: int) -> None:
    """Say which of the job's trials have no result that could be verified."""
    if n_with_result < n_stored:
        n_without = n_stored - n_with_result
        print(f"Not verified: {n_without:,} trials that ended without a result, as after an error.")
    if plan is None:
        print("Not verified: that these are all the trials, as the folder has no plan.parquet.")
    elif n_stored < len(plan):
        print(f"Not verified: {len(plan) - n_stored:,} trials of the job that have not been run.")
