"""Serve a job's `keep: x`: recover the x that finished trials lack, and estimate the disk space for x.

A finished trial lacks its x if, say, `keep: x` was added to the job after it ran. Its row still has the
digest of x. So the trial is run again, and if the new x has that digest, it is saved and the row stays.
"""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from typing import NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc

from ...job import Job
from ...machine import size_text
from ...problems.catalogue import size_of
from ...store import Folder
from ...store.parts import ALL_SECTIONS
from ...store.reader import read_rows
from ...store.schema import as_records
from ...store.solution_files import NPY_HEADER_BYTES, SolutionWriter, kept_digests
from ...trial import StoredRow, Trial, TrialRecord, build_instance
from ...trial.rerun import RERUN_COLUMNS, Rerun
from ...usercode import Code
from ..placement import Placement
from ..progress import Progress, say
from . import RowToRerun, rerun_rows

_MAX_BUILD_SECONDS = 5.0  # after which a dry run builds no more of the user's problems to learn their sizes
_BYTES_PER_UNKNOWN = 8


class MissingX(NamedTuple):
    """A finished trial whose x the folder should have, but has not."""

    trial: Trial
    row: StoredRow
    x_digest: str  # as in the row


def find_missing_x(folder: Folder, trials: list[Trial], to_do: list[Trial]) -> list[MissingX]:
    """Find those of `trials` that lack their x, apart from those in `to_do`, which will run anyway."""
    waiting = {trial for trial in to_do if trial.cell.keep_x}
    done = [trial for trial in trials if trial.cell.keep_x and trial not in waiting]
    if not done:
        return []
    kept = kept_digests(folder)
    rows = _read_all_rows(folder, RERUN_COLUMNS)
    fingerprints = pa.array([trial.fingerprint for trial in done])
    rows = rows.filter(pc.is_in(rows["fingerprint"], fingerprints))
    if kept.issuperset(rows["x_digest"].drop_null().to_pylist()):
        return []  # the usual case, which is spared converting the rows

    # A row that is yet to be copied for a trial has its fingerprint, but not its id. So look under both.
    last_rows = {}
    for row in as_records(rows):
        if row["x_digest"]:
            last_rows[row["trial_id"]] = row
            last_rows[row["fingerprint"]] = row
    missing = []
    for trial in done:
        last = last_rows.get(trial.trial_id)
        if last is None:
            last = last_rows.get(trial.fingerprint)
        if last is not None and last["x_digest"] not in kept:
            missing.append(MissingX(trial, cast(StoredRow, last), last["x_digest"]))
    return missing


def recover_x(
    folder: Folder, code: Code | None, missing: list[MissingX], placement: Placement
) -> list[Trial]:
    """Rerun trials and save their x, but not their rows. Return the trials that gave another x this time."""
    if not missing:
        return []
    say(f"  {len(missing):,} finished trials run again for their x. Their rows stay as they are.")
    reruns = {}  # by digest, since the folder keeps equal solutions only once
    for trial, row, x_digest in missing:
        reruns[x_digest] = RowToRerun(row, Rerun.from_row(row, trial.memory, keep_x=True))

    new_digests: dict[str, str | None] = {}  # by stored digest. A rerun that ended in an error has None
    with closing(SolutionWriter(folder)) as solutions, Progress(len(reruns)) as progress:

        def save_if_same(row: StoredRow, again: TrialRecord) -> bool:
            stored_digest = row["x_digest"]
            assert stored_digest is not None
            new_digests[stored_digest] = again["x_digest"]
            if again["x_digest"] != stored_digest:
                return False
            solutions.add(stored_digest, again["x"])
            return True

        rerun_rows(code, list(reruns.values()), placement, save_if_same, progress)

    failed = []
    changed = []
    for trial, row, x_digest in missing:
        if new_digests[x_digest] is None:
            failed.append(row["trial_id"])
        elif new_digests[x_digest] != x_digest:
            changed.append(trial)
    if failed:
        say(f"  {len(failed):,} of them now fail, and stay without x. To see why, replay trial {failed[0]}.")
    if changed:
        say(f"  {len(changed):,} of them no longer give the x of their rows, and so get new rows.")
    return changed


def describe_disk_space(folder: Folder, trials: list[Trial], job: Job) -> list[str]:
    """Return a dry run's line on the disk space for these trials' x, or no line if none keeps its x."""
    trial_counts = Counter(trial.cell for trial in trials if trial.cell.keep_x)
    if not trial_counts:
        return []
    # The number of unknowns, by instance seed. A cell's first instance stands for all of them.
    stored = _read_all_rows(folder, ("instance_seed", "n")).drop_null()
    sizes = dict(zip(stored["instance_seed"].to_pylist(), stored["n"].to_pylist(), strict=True))
    code_of_cell = {trial.cell: piece.code for piece in job.by_code() for trial in piece.trials}

    total_bytes = 0
    unsized = 0  # the number of trials whose size is not known
    deadline = time.monotonic() + _MAX_BUILD_SECONDS
    for cell, count in trial_counts.items():
        first_trial = Trial(cell, 0)
        seed = first_trial.instance_seed
        if seed not in sizes:
            may_build = time.monotonic() < deadline
            sizes[seed] = _count_unknowns(first_trial, code_of_cell[cell], may_build)
        if sizes[seed] is None:
            unsized += count
        else:
            total_bytes += count * (_BYTES_PER_UNKNOWN * sizes[seed] + NPY_HEADER_BYTES)

    clauses = []
    if total_bytes:
        clauses.append(
            f"about {size_text(total_bytes)} for the x of {trial_counts.total() - unsized:,} trials"
        )
    if unsized:
        clauses.append(
            f"{_BYTES_PER_UNKNOWN} bytes for each unknown of {unsized:,} trials whose size is not known yet"
        )
    return [f"Disk: {', and '.join(clauses)}."]


def _read_all_rows(folder: Folder, columns: Sequence[str]) -> pa.Table:
    """Read the superseded rows too, since a dry run does not move back those that count again."""
    return pa.concat_tables(
        read_rows(folder, section, columns, on_damage=lambda _: None) for section in ALL_SECTIONS
    )


def _count_unknowns(trial: Trial, code: Code | None, may_build: bool) -> int | None:
    """Return a trial's n, from its built-in problem's formula or else by building it. None means unknown."""
    if not trial.cell.problem.is_own:
        with code.active() if code else nullcontext():
            return size_of(trial.cell.problem.as_dict()).n
    if may_build:
        with suppress(Exception):  # the run itself will say why
            return build_instance(trial, code).system.n
    return None
