"""A dry run: say what a run would do, and what it would take of memory, disk and time.

It runs no missing trial, and writes nothing. But it does check the stored rows of the user's code, since
that decides how many trials are missing.
"""

import os
from collections import Counter, defaultdict
from contextlib import closing
from statistics import fmean

import pyarrow as pa

from ..job import Job
from ..job.stored_job import open_folder
from ..machine import size_text, usable_memory
from ..status import Status
from ..store import Folder
from ..trial import Trial
from ..trial.cell import cell_key_of
from ..trial.staleness import RowKey
from ..usercode import Code
from .driver import describe_backlog, results_location
from .inventory import FolderRows, Inventory
from .placement import Placement, RunOptions, largest_memory
from .progress import format_duration
from .ray.capacity import SHARED_INSTANCE_FRACTION, max_tasks_in_flight
from .ray.internals import OBJECT_STORE_FRACTION
from .repeats import Repeater
from .reruns.code_checks import CodeChecker
from .reruns.missing_x import describe_disk_space, find_missing_x

_PROCESS_BYTES = 250_000_000  # Python with numba and the compiled solver


def forecast(job: Job, out: str | os.PathLike[str] | None, options: RunOptions) -> list[str]:
    """Return the lines that a dry run prints."""
    placement = options.placement
    folder = open_folder(results_location(job, out))
    folder.parts.refuse_foreign()
    damaged: list[str] = []
    rows = FolderRows.read(folder, on_damage=damaged.append)
    inventories = [Inventory(piece, rows, options.only) for piece in job.by_code()]

    lines = list(job.remarks)
    for inventory in inventories:
        checked = {}
        if inventory.job.code and inventory.to_check and options.check:
            if placement.address:  # a dry run needs no cluster
                lines.append("The stored trials of your own code would be checked on the cluster.")
            else:
                checked = _check_stored_rows(folder, inventory, inventory.job.code, options)
        inventory.judge(checked)
    lines += describe_backlog(inventories)

    to_do = [trial for inventory in inventories for trial in inventory.backlog.to_do]
    without_x = []
    for inventory in inventories:
        selected = inventory.job.select(options.only)
        without_x += [missing.trial for missing in find_missing_x(folder, selected, to_do)]
    if without_x:
        lines.append(f"  {len(without_x):,} finished trials would run again for their x")
    for name in dict.fromkeys(damaged):
        lines.append(f"{folder.files.display_path(name)} is damaged, and would be set aside.")
    if options.only is None:
        lines += _describe_experiments([trial for each in inventories for trial in each.job.trials], to_do)
    if any(inventory.tally.going_on for inventory in inventories):
        lines.append(
            f"Open comparisons may get more repeats, up to {Repeater(job).max_trials():,} trials in all."
        )

    trials = to_do + without_x
    if trials:
        placement.check_memory(trials)
        lines.append(_describe_memory(trials, placement))
        lines += describe_disk_space(folder, trials, job)
        lines.append(_describe_time(trials, rows.tables["trials"], placement.cpus))
        if any(trial.tuned for trial in to_do):
            lines.append("Pilot runs for best_of come on top of this.")
    lines.append(f"Results would go to {folder.location}.")
    return lines


def _check_stored_rows(
    folder: Folder, inventory: Inventory, code: Code, options: RunOptions
) -> dict[RowKey, str]:
    """Check the rows of the user's code as a run would, and return their verdicts."""
    with closing(CodeChecker(code, options, callers_project=None)) as checker:
        checked = checker.check_rows(folder, inventory.to_check)
        return checked | checker.check_rows(folder, inventory.fallbacks_to_check(checked))


def _describe_experiments(trials: list[Trial], to_do: list[Trial]) -> list[str]:
    """Return a line on the progress of each experiment, if the job has several."""
    planned = Counter(trial.experiment for trial in trials)
    if len(planned) <= 1:
        return []
    missing = Counter(trial.experiment for trial in to_do)
    return [f"  {name}: {count - missing[name]:,} of {count:,} done" for name, count in planned.items()]


def _describe_memory(trials: list[Trial], placement: Placement) -> str:
    """Estimate the peak memory, as if every core held the largest instance."""
    largest = largest_memory(trials)
    bytes_per_core = largest + _PROCESS_BYTES
    uses_user_code = any(trial.instance_uses_user_code for trial in trials)
    unknown = ", and what your own code builds" if uses_user_code else ""
    cpus = placement.cpus
    if cpus is None:
        return f"Peak memory: about {size_text(bytes_per_core)} for each core{unknown}."

    peak = min(cpus, len(trials)) * bytes_per_core
    if not placement.serial:
        peak += 2 * _PROCESS_BYTES  # the driver, and Ray itself
        waiting_instances = min(max_tasks_in_flight(cpus), len(trials)) * largest
        store_limit = int(OBJECT_STORE_FRACTION * SHARED_INSTANCE_FRACTION * usable_memory())
        peak += min(waiting_instances, store_limit)
    instance = f" The largest instance takes {size_text(largest)}." if largest else ""
    return f"Peak memory: about {size_text(peak)}{unknown}.{instance}"


def _describe_time(trials: list[Trial], stored: pa.Table, cpus: int | None) -> str:
    """Estimate the time from stored trials of the same cells, or else stale ones with the same parameters."""
    times_by_key = defaultdict(list)
    times_by_parameters = defaultdict(list)
    columns = [stored[name].to_pylist() for name in ("fingerprint", "parameters", "status", "wall_seconds")]
    for fingerprint, parameters, status, seconds in zip(*columns, strict=True):
        if status != Status.ERROR and seconds is not None:
            times_by_key[cell_key_of(fingerprint)].append(seconds)
            times_by_parameters[parameters].append(seconds)

    estimated = 0  # the number of trials for which there is an estimate
    total_seconds = 0.0
    for cell, count in Counter(trial.cell for trial in trials).items():
        times = times_by_key.get(cell.key)
        if not times:
            times = times_by_parameters.get(Trial(cell, 0).parameters)
        if times:
            estimated += count
            total_seconds += count * fmean(times)
    if not estimated:
        return "Time: unknown, since no trial like these has run."

    cores = 1 if cpus is None else cpus
    where = f"on {cores} cores" if cores > 1 else "on one core"
    scope = "" if estimated == len(trials) else f", for the {estimated:,} trials that are like earlier ones"
    return f"Time: about {format_duration(total_seconds / cores)} {where}{scope}."
