"""What a run would do, without doing it or writing anything."""

import os
from collections import Counter, defaultdict
from contextlib import closing
from statistics import fmean

import pyarrow as pa

from ..job import Job
from ..job.stored import open_folder
from ..machine import size_text, usable_memory
from ..trial import Trial
from .driver import describe, location
from .placement import Placement, Wishes
from .progress import duration_text
from .ray.capacity import STORE_SHARE, window
from .reruns.checks import Checks
from .reruns.solutions import disk_needed, without_x
from .stored import Rows, StoredTrials

_PROCESS_BYTES = 250_000_000  # Python with numba and the compiled solver
_RAYS_SHARE = 0.3  # of the memory, for its object store


def forecast(job: Job, out: str | os.PathLike[str] | None, wishes: Wishes) -> list[str]:
    folder, damaged = open_folder(location(job, out)), list[str]()
    placement, only = wishes.placement, wishes.only
    folder.parts.refuse_foreign()
    rows = Rows.of(folder, damaged.append)
    stored = [StoredTrials(each, rows, only) for each in job.by_code()]
    remarks = list(job.remarks)
    for each in stored:
        witnessed = {}
        if each.job.code and each.to_check and wishes.check:
            if placement.address:  # a dry run needs no cluster
                remarks.append("The stored trials of your own code would be checked on the cluster.")
            else:
                with closing(Checks(each.job.code, wishes, None)) as checks:
                    witnessed = checks.of_rows(folder, each.to_check)
                    witnessed |= checks.of_rows(folder, each.fallbacks(witnessed))
        each.judge(witnessed)
    waiting = [trial for each in stored for trial in each.backlog.to_do]
    lacking = [trial for each in stored for trial, _ in without_x(folder, each.job.select(only), waiting)]
    lines = [*remarks, *describe(stored)]
    lines += [f"  {len(lacking):,} finished trials would run again for their x"] * bool(lacking)
    lines += [
        f"{folder.files.shown(name)} is damaged, and would be set aside." for name in dict.fromkeys(damaged)
    ]
    planned, to_do = (Counter(trial.experiment for trial in trials) for trials in (job.trials, waiting))
    if only is None and len(planned) > 1:
        lines += [f"  {name}: {count - to_do[name]:,} of {count:,} done" for name, count in planned.items()]
    if trials := waiting + lacking:
        placement.check_memory(trials)
        lines += [_memory(trials, placement), *disk_needed(folder, trials, job)]
        lines.append(_time(trials, stored[0].rows, placement.cpus))
        if any(trial.tuned for trial in waiting):
            lines.append("Pilot runs for best_of come on top of this.")
    return [*lines, f"Results would go to {folder.location}."]


def _memory(trials: list[Trial], placement: Placement) -> str:
    largest = max(trial.memory for trial in trials)
    unknown = ", and what your own code builds" if any(t.instance_uses_user_code for t in trials) else ""
    if placement.cpus is None:
        return f"Peak memory: about {size_text(largest + _PROCESS_BYTES)} for each core{unknown}."
    peak = min(placement.cpus, len(trials)) * (largest + _PROCESS_BYTES)
    if not placement.serial:  # the driver, Ray itself, and the instances that wait in its object store
        waiting = min(window(placement.cpus), len(trials)) * largest
        peak += 2 * _PROCESS_BYTES + min(waiting, int(_RAYS_SHARE * STORE_SHARE * usable_memory()))
    instance = f" The largest instance takes {size_text(largest)}." if largest else ""
    return f"Peak memory: about {size_text(peak)}{unknown}.{instance}"


def _time(trials: list[Trial], stored: pa.Table, cpus: int | None) -> str:
    """From earlier trials of the same cell, or else stale ones with the same parameters."""
    earlier = defaultdict(list)
    columns = (stored[name].to_pylist() for name in ("fingerprint", "parameters", "status", "wall_seconds"))
    for fingerprint, parameters, status, seconds in zip(*columns, strict=True):
        if status != "error" and seconds is not None:
            earlier[fingerprint.partition(":")[0]].append(seconds)
            earlier[parameters].append(seconds)
    known, seconds = 0, 0.0
    for cell, count in Counter(trial.cell for trial in trials).items():
        if times := earlier.get(cell.key) or earlier.get(Trial(cell, 0).parameters):
            known, seconds = known + count, seconds + count * fmean(times)
    if not known:
        return "Time: unknown, since no trial like these has run."
    cores = f"on {cpus} cores" if cpus and cpus > 1 else "on one core"
    rest = "" if known == len(trials) else f", for the {known:,} trials that are like earlier ones"
    return f"Time: about {duration_text(seconds / (cpus or 1))} {cores}{rest}."
