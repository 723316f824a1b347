"""`kaczmarz verify`: reruns a folder's trials, and says whether their bits are the same."""

import random
import shlex
from collections import Counter

from ..errors import InputError
from ..job.stored import StoredJob, open_folder
from ..runner.placement import Placement
from ..runner.progress import say
from ..runner.reruns import rerun_stored
from ..store.reader import current_rows
from ..trial import Record
from ..trial.rerun import RERUN_COLUMNS, differences
from .exits import FAILED
from .replay import why_it_differs

_SHOWN = 20  # of the trials that differ


def verify_and_show(location: str, sample: int | None, placement: Placement) -> int:
    folder = open_folder(location, same_ids=True)
    job = StoredJob(folder)
    plan = folder.plan()
    stored = current_rows(folder, "trials", RERUN_COLUMNS, plan).to_pylist()
    rows = [row for row in stored if row["iterations"] is not None]
    if not rows:
        raise InputError(f"{location} has no trial with a result to verify.")
    chosen = rows if sample is None else _spread(rows)[:sample]
    if any(row["code_archive"] for row in chosen):
        say(f"This runs the code that is stored in {folder.files.shown('code')}.")
    say(f"Rerunning {len(chosen):,} of {len(rows):,} trials.")
    causes = Counter[str]()
    differing: list[str] = []

    def compare(row: Record, again: Record) -> bool:
        if not (names := differences(row, again)):
            return True
        fault = (
            f"differs in {', '.join(names)}"
            if again["iterations"] is not None
            else f"fails: {again['message']}"
        )
        differing.append(row["trial_id"])
        causes[why_it_differs(row, again)] += 1
        if len(differing) <= _SHOWN:
            print(f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) {fault}", flush=True)
        return False

    rerun_stored(job, chosen, placement, compare)
    if without := len(stored) - len(rows):
        print(f"Not verified: {without:,} trials that ended without a result, as after an error.")
    if missing := plan is not None and len(plan) - len(stored):
        print(f"Not verified: {missing:,} trials of the job that have not been run.")
    if not differing:
        print(f"All {len(chosen):,} trials that were rerun are identical, bit for bit.")
        return 0
    print(f"{len(differing):,} of {len(chosen):,} trials differ.")
    for cause, count in causes.most_common(_SHOWN):
        print(f"  {count:,} of them: {cause}")
    print(f"To look at one: {shlex.join(['kaczmarz', 'replay', location, differing[0]])}")
    return FAILED


def _spread(rows: list[Record]) -> list[Record]:
    """In a random order, in which every pair of a problem and a method has a turn before any has a second."""
    turns, ranked = Counter[tuple[str, str]](), []
    for row in random.sample(rows, len(rows)):
        turns[pair := (row["problem"], row["method"])] += 1
        ranked.append((turns[pair], row))
    return [row for _, row in sorted(ranked, key=lambda each: each[0])]
