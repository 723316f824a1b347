"""Reruns a stored trial in this process, and says whether its bits are the same."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.stored import StoredJob, open_folder
from ..status import Status
from ..store import Folder
from ..store.parts import ALL
from ..store.reader import find_row, read_rows
from ..store.solutions import digest_in
from ..trial import replay
from ..trial.rerun import all_differences, start_alike
from ..trial.revisions import numerics_now, revised
from ..usercode.inputs import WITHOUT_DIGEST
from .exits import FAILED


def replay_and_show(location: str, trial_id: str, save_x: Path | None) -> int:
    folder = open_folder(location, same_ids=True)
    row = find_row(folder, trial_id)
    if row["status"] == Status.TIME_LIMIT and row["iterations"] is None:
        raise InputError(
            f"Trial {row['trial_id']} never returned from your code, so it has no result to compare."
        )
    if save_x and os.path.lexists(save_x) and not _is_a_solution(save_x, folder):
        raise InputError(f"{save_x} exists, and is no x of {location}. Move it away, or give another name.")
    print(f"Trial {row['trial_id']}, repeat {row['repeat']} of {row['parameters']}", flush=True)
    if row["code_archive"]:
        print(f"This runs the code that is stored in {folder.files.shown('code')}.", file=sys.stderr)
    code = StoredJob(folder).code_of(row) if row["code_archive"] else None
    record, x = replay(row, code)
    for label, outcome in (("stored:", row), ("replay:", record)):
        print(f"  {label} {_summary(outcome)}")
    if x is None:
        print(record["traceback"] or record["message"], file=sys.stderr)
        return FAILED
    if save_x:
        _save(x, save_x)
    if not (names := all_differences(row, record)):
        print("The bits are identical.")
        return 0
    print(f"The replay differs in {', '.join(names)}. {why_it_differs(row, record)}")
    return FAILED


def _summary(row: dict[str, Any]) -> str:
    if row["x_digest"] is None:
        return f"{row['status']}, {row['message']}"
    return f"{row['status']} after {row['iterations']:,} iterations, x digest {row['x_digest']}"


def why_it_differs(row: dict[str, Any], record: dict[str, Any]) -> str:
    """Name the likely cause. The row needs its histories."""
    then, now = json.loads(row["versions"]), json.loads(record["versions"])
    changes = [
        f"{name} ({then[name]}, now {now[name]})" for name in now if then.get(name, now[name]) != now[name]
    ]
    if row["numerics_digest"] != record["numerics_digest"]:
        revisions = revised(numerics_now(row["parameters"])) or "a later release ran it"
        changes.insert(0, f"this package's numerics ({revisions})")
    if row["processor"] not in (None, record["processor"]):
        changes.append(f"the processor (it was {row['processor']})")
    may_round_otherwise = _uses_other_libraries(row, record) and (
        bool(changes) or row["blas"] != record["blas"]
    )
    if may_round_otherwise and row["blas"] not in (None, record["blas"]):
        changes.append(f"the kernels of BLAS ({row['blas']}, now {record['blas']})")
    read, reread = (json.loads(one["inputs"] or "{}") for one in (row, record))
    files = [name for name, then in read.items() if then not in (*WITHOUT_DIGEST, reread.get(name, then))]
    same_code = not files and row["numerics_digest"] == record["numerics_digest"]
    if may_round_otherwise and same_code and start_alike(row, record):
        cause = (
            f"Changed since it ran: {'; '.join(changes)}." if changes else "Its row does not name its BLAS."
        )
        return (
            f"It begins the same but for round-off, which in SciPy and NumPy depends on the machine. {cause}"
        )
    changes += files
    if changes:
        return f"Changed since it ran: {'; '.join(changes)}."
    if record["status"] == Status.ERROR:
        return "The rerun ends in an error."
    if row["code_archive"]:
        return (
            "Does your code use randomness other than its rng, or the clock, the environment or a database?"
        )
    return "The versions and the processor are the same, so the stored row may have been edited."


def _uses_other_libraries(row: dict[str, Any], record: dict[str, Any]) -> bool:
    """Return True if what differs may come from outside this package, whose own sums round alike anywhere."""
    if record["x_digest"] is None:
        return False
    return bool(row["code_archive"]) or (
        row["method"].startswith("scipy_") and row["x_digest"] != record["x_digest"]
    )


def _is_a_solution(path: Path, folder: Folder) -> bool:
    """Return True for a file that an earlier `--save-x` has written, and that can be made again."""
    try:
        x_digest = digest_in(path.read_bytes())
    except OSError:
        return False
    return any(x_digest in read_rows(folder, section, ["x_digest"])[0].to_pylist() for section in ALL)


def _save(x: np.ndarray, path: Path) -> None:
    try:
        with path.open("wb") as file:  # given a name, NumPy would add to it
            np.save(file, x)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    print(f"Saved x to {path}.")
