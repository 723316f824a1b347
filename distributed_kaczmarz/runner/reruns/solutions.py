"""For `keep: x`: the solutions that finished trials lack, and the disk space that a run's will take."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress

import pyarrow as pa
import pyarrow.compute as pc

from ...job import Job
from ...machine import size_text
from ...problems.catalogue import size_of
from ...store import Folder
from ...store.parts import ALL
from ...store.reader import read_rows
from ...store.schema import as_records
from ...store.solutions import HEADER_BYTES, SolutionWriter, kept_digests
from ...trial import Record, Trial, build_instance
from ...trial.rerun import RERUN_COLUMNS, Rerun
from ...usercode import Code
from ..placement import Placement
from ..progress import Progress, say
from . import rerun

_BUILDING_SECONDS = 5.0  # after which a dry run builds no more of the user's problems to learn their sizes


def without_x(folder: Folder, trials: list[Trial], to_do: list[Trial]) -> list[tuple[Trial, Record]]:
    """The finished trials that lack their x, as when `keep: x` was added later, each with its row."""
    waiting = {trial for trial in to_do if trial.cell.keep_x}
    done = [trial for trial in trials if trial.cell.keep_x and trial not in waiting]
    if not done:
        return []
    kept, latest = kept_digests(folder), {}
    rows = _all_rows(folder, RERUN_COLUMNS)
    rows = rows.filter(pc.is_in(rows["fingerprint"], pa.array([trial.fingerprint for trial in done])))
    if kept.issuperset(rows["x_digest"].drop_null().to_pylist()):
        return []
    for row in as_records(rows):
        if row["x_digest"]:  # one that is yet to be taken over has the trial's fingerprint, and not its id
            latest[row["trial_id"]] = latest[row["fingerprint"]] = row
    found = ((trial, latest.get(trial.trial_id) or latest.get(trial.fingerprint)) for trial in done)
    return [(trial, row) for trial, row in found if row and row["x_digest"] not in kept]


def recover(
    folder: Folder, code: Code | None, lacking: list[tuple[Trial, Record]], placement: Placement
) -> list[Trial]:
    """Reruns trials for their x alone, so that their rows stand. Returns those that now give another x."""
    if not lacking:
        return []
    say(f"  {len(lacking):,} finished trials run again for their x. Their rows stay as they are.")
    given: dict[str, str | None] = {}  # for each stored digest, that of the new x, or None after an error
    distinct = {row["x_digest"]: (row, Rerun.of(row, trial.memory, keep_x=True)) for trial, row in lacking}
    with closing(SolutionWriter(folder)) as solutions, Progress(len(distinct)) as progress:

        def keep(row: Record, again: Record) -> bool:
            if again["x_digest"] == row["x_digest"]:
                solutions.add(row["x_digest"], again["x"])
            given[row["x_digest"]] = again["x_digest"]
            return bool(again["x_digest"] == row["x_digest"])

        rerun(code, list(distinct.values()), placement, keep, progress)
    if failed := [row["trial_id"] for _, row in lacking if given[row["x_digest"]] is None]:
        say(f"  {len(failed):,} of them now fail, and stay without x. To see why, replay trial {failed[0]}.")
    if others := [trial for trial, row in lacking if given[row["x_digest"]] not in (None, row["x_digest"])]:
        say(f"  {len(others):,} of them no longer give the x of their rows, and so get new rows.")
    return others


def disk_needed(folder: Folder, trials: list[Trial], job: Job) -> list[str]:
    """The dry run's line on the x that these trials will keep."""
    counts = Counter(trial.cell for trial in trials if trial.cell.keep_x)
    if not counts:
        return []
    stored = _all_rows(folder, ("instance_seed", "n")).drop_null()
    sizes = dict(zip(*stored.to_pydict().values(), strict=True))
    codes = {trial.cell: piece.code for piece in job.by_code() for trial in piece.trials}
    total, unknown, deadline = 0, 0, time.monotonic() + _BUILDING_SECONDS
    for cell, count in counts.items():
        if (seed := (first := Trial(cell, 0)).instance_seed) not in sizes:
            sizes[seed] = _unknowns(first, codes[cell], may_build=time.monotonic() < deadline)
        if sizes[seed] is None:
            unknown += count
        else:
            total += count * (8 * sizes[seed] + HEADER_BYTES)
    parts = [f"about {size_text(total)} for the x of {counts.total() - unknown:,} trials"] * bool(total)
    parts += [f"8 bytes for each unknown of {unknown:,} trials whose size is not known yet"] * bool(unknown)
    return [f"Disk: {', and '.join(parts)}."]


def _all_rows(folder: Folder, columns: Sequence[str]) -> pa.Table:
    """Read the superseded rows too, as in a dry run none has returned."""
    return pa.concat_tables(read_rows(folder, section, columns, on_damage=lambda _: None) for section in ALL)


def _unknowns(trial: Trial, code: Code | None, may_build: bool) -> int | None:
    with code.active() if code else nullcontext():
        if size := size_of(json.loads(trial.cell.problem.text)):
            return size.n
    with suppress(Exception):  # the run itself will say why
        return build_instance(trial, code).system.n if may_build else None
    return None
