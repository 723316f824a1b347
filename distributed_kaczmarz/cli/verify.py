"""`kaczmarz verify`: reruns a folder's trials, and says whether their bits are the same."""

import random
import shlex
from collections import Counter
from itertools import islice

import pyarrow as pa

from ..errors import InputError
from ..job.stored import StoredJob, open_folder
from ..runner.placement import Placement
from ..runner.progress import say
from ..runner.reruns import rerun_stored
from ..store import Folder
from ..store.columns import metric_names
from ..store.folder import columns_in
from ..store.reader import current_rows, read_rows, refuse_without_cells, whole_plan
from ..store.schema import HISTORIES, as_records
from ..trial import Record
from ..trial.rerun import RERUN_COLUMNS, all_differences
from .exits import FAILED
from .replay import why_it_differs

_SHOWN = 20  # of the trials that differ
_CURVES = ("history_metric", "cpu_seconds", *HISTORIES)


def verify_and_show(location: str, sample: int | None, placement: Placement) -> int:
    folder = open_folder(location, same_ids=True)
    job = StoredJob(folder)
    plan = whole_plan(folder)
    refuse_without_cells(folder)
    stored = current_rows(folder, "trials", (*RERUN_COLUMNS, *_CURVES), plan)
    solved = stored.filter(stored["iterations"].is_valid()) if stored["iterations"].null_count else stored
    if not len(solved):
        raise InputError(f"{location} has no trial with a result to verify.")
    chosen = solved if sample is None else solved.take(_spread(solved)[:sample])
    if chosen["code_archive"].null_count < len(chosen):
        say(f"This runs the code that is stored in {folder.files.shown('code')}.")
    say(f"Rerunning {len(chosen):,} of {len(solved):,} trials.")
    differing, causes = _rerun(job, chosen, placement)
    faults = [
        f"Trial {row['trial_id']} is not the job's trial of that id: it differs in {', '.join(names)}."
        for row, names in islice(job.misfits(stored), _SHOWN)
    ]
    faults += job.solution_faults(chosen)
    faults += _file_faults(folder, plan, len(stored))

    if without := len(stored) - len(solved):
        print(f"Not verified: {without:,} trials that ended without a result, as after an error.")
    if plan is None:
        print("Not verified: that these are all the trials, as the folder has no plan.parquet.")
    elif len(stored) < len(plan):
        print(f"Not verified: {len(plan) - len(stored):,} trials of the job that have not been run.")
    for fault in faults:
        print(fault)
    if not differing and not faults:
        print(f"All {len(chosen):,} trials that were rerun are identical, bit for bit.")
        return 0
    if differing:
        print(f"{len(differing):,} of {len(chosen):,} trials differ.")
        for cause, count in causes.most_common(_SHOWN):
            print(f"  {count:,} of them: {cause}")
        print(f"To look at one: {shlex.join(['kaczmarz', 'replay', location, differing[0]])}")
    return FAILED


def _rerun(job: StoredJob, chosen: pa.Table, placement: Placement) -> tuple[list[str], Counter[str]]:
    """Return the ids of the trials that differ, and count the likely causes."""
    rows = list(as_records(chosen.select(RERUN_COLUMNS)))
    positions = {row["trial_id"]: position for position, row in enumerate(rows)}
    curves = chosen.select(_CURVES)  # as lists they would take four times the room, so each waits its turn
    causes = Counter[str]()
    differing: list[str] = []

    def compare(row: Record, again: Record) -> bool:
        row = row | curves.slice(positions[row["trial_id"]], 1).to_pylist()[0]
        names = all_differences(row, again)
        if not names:
            return True
        has_failed = again["iterations"] is None
        fault = f"fails: {again['message']}" if has_failed else f"differs in {', '.join(names)}"
        differing.append(row["trial_id"])
        causes[why_it_differs(row, again)] += 1
        if len(differing) <= _SHOWN:
            print(f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) {fault}", flush=True)
        return False

    rerun_stored(job, rows, placement, compare)
    return differing, causes


def _file_faults(folder: Folder, plan: pa.Table | None, current: int) -> list[str]:
    """Say where a plain read of `trials/` would differ from the `current` rows that this package reads."""
    columns = columns_in(plan)
    if columns is None or folder is not folder.as_stored or folder.lock.holder():
        return []
    folder.parts.refuse_foreign()
    rows = read_rows(folder, "trials", ["metrics"])
    if len(rows) > current:
        shown = folder.files.shown("trials")
        return [
            f"{shown} has {len(rows) - current:,} rows that do not count. Run the job again to move them."
        ]
    columns = columns.with_metrics(metric_names(rows))
    faults = []
    for name in folder.parts.names("trials"):
        if amiss := folder.parts.columns_amiss(name, columns):
            faults.append(
                f"{folder.files.shown(name)} does not agree with its rows in {', '.join(amiss)}. "
                "Run the job again to mend it."
            )
    return faults[:_SHOWN]


def _spread(rows: pa.Table) -> list[int]:
    """Shuffle the rows, so that every pair of a problem and a method has a turn before any has two."""
    pairs = [(row["problem"], row["method"]) for row in as_records(rows.select(["problem", "method"]))]
    turns = Counter[tuple[str, str]]()
    turn_of = {}
    for position in random.sample(range(len(pairs)), len(pairs)):
        turns[pairs[position]] += 1
        turn_of[position] = turns[pairs[position]]
    return sorted(turn_of, key=turn_of.__getitem__)
