"""`kaczmarz replay`: rerun one stored trial in this process, and say whether its bits are the same.

If they are not, `explain_difference` names the likely cause. `kaczmarz verify` uses that too.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..job.stored_job import StoredJob, open_folder
from ..status import Status
from ..store import Folder
from ..store.parts import ALL_SECTIONS
from ..store.reader import find_row, read_rows
from ..store.solution_files import digest_of_npy
from ..trial import Record, replay
from ..trial.compare import differences, start_alike
from ..trial.revisions import current_revisions, describe_revisions
from ..usercode.inputs import WITHOUT_DIGEST
from .exits import EXIT_FAILED, EXIT_OK


def replay_and_print(location: str, trial_id: str, save_x: Path | None) -> int:
    """Rerun the trial whose id begins with `trial_id`, compare it with its row, and return the exit code."""
    folder = open_folder(location, same_ids=True)
    stored = find_row(folder, trial_id)
    if stored["status"] == Status.TIME_LIMIT and stored["iterations"] is None:
        raise InputError(
            f"Trial {stored['trial_id']} never returned from your code, so it has no result to compare."
        )
    if save_x and os.path.lexists(save_x) and not _is_saved_solution(save_x, folder):
        raise InputError(f"{save_x} exists, and is no x of {location}. Move it away, or give another name.")

    print(f"Trial {stored['trial_id']}, repeat {stored['repeat']} of {stored['parameters']}", flush=True)
    code = None
    if stored["code_archive"]:
        print(f"This runs the code that is stored in {folder.files.display_path('code')}.", file=sys.stderr)
        code = StoredJob(folder).code_of(stored)
    rerun, x = replay(stored, code)
    print(f"  stored: {_summarise(stored)}")
    print(f"  replay: {_summarise(rerun)}")
    if x is None:
        print(rerun["traceback"] if rerun["traceback"] else rerun["message"], file=sys.stderr)
        return EXIT_FAILED
    if save_x:
        _save_solution(x, save_x)

    columns = differences(stored, rerun, histories=True)
    if columns:
        print(f"The replay differs in {', '.join(columns)}. {explain_difference(stored, rerun)}")
        return EXIT_FAILED
    print("The bits are identical.")
    return EXIT_OK


def explain_difference(stored: Record, rerun: Record) -> str:
    """Name the likely cause why a rerun differs from its stored row, which must have its histories."""
    changes = _changes_of_environment(stored, rerun)
    changed_files = _changed_files(stored, rerun)

    blas_differs = stored["blas"] != rerun["blas"]
    may_round_differently = _uses_other_libraries(stored, rerun) and (bool(changes) or blas_differs)
    if may_round_differently:
        if blas_differs and stored["blas"] is not None:
            changes.append(f"the kernels of BLAS ({stored['blas']}, now {rerun['blas']})")
        is_same_computation = not changed_files and stored["numerics_digest"] == rerun["numerics_digest"]
        if is_same_computation and start_alike(stored, rerun):
            cause = _list_changes(changes) if changes else "Its row does not name its BLAS."
            return (
                "It begins the same but for round-off, which in SciPy and NumPy depends on the machine. "
                f"{cause}"
            )

    if changes or changed_files:
        return _list_changes(changes + changed_files)
    if rerun["status"] == Status.ERROR:
        return "The rerun ends in an error."
    if stored["code_archive"]:
        return (
            "Does your code use randomness other than its rng, or the clock, the environment or a database?"
        )
    return "The versions and the processor are the same, so the stored row may have been edited."


def _list_changes(changes: list[str]) -> str:
    return f"Changed since it ran: {'; '.join(changes)}."


def _changes_of_environment(stored: Record, rerun: Record) -> list[str]:
    """Describe what has changed of this package's numerics, the versions of packages, and the processor."""
    changes = []
    if stored["numerics_digest"] != rerun["numerics_digest"]:
        revisions = describe_revisions(current_revisions(stored["parameters"]))
        if not revisions:  # this release has revised nothing, so the row's must be the newer
            revisions = "a later release ran it"
        changes.append(f"this package's numerics ({revisions})")

    stored_versions = json.loads(stored["versions"])
    for name, version in json.loads(rerun["versions"]).items():
        if name in stored_versions and stored_versions[name] != version:
            changes.append(f"{name} ({stored_versions[name]}, now {version})")

    if stored["processor"] is not None and stored["processor"] != rerun["processor"]:
        changes.append(f"the processor (it was {stored['processor']})")
    return changes


def _changed_files(stored: Record, rerun: Record) -> list[str]:
    """List the files that both runs have read, and found different."""
    if not stored["inputs"] or not rerun["inputs"]:
        return []
    stored_states = json.loads(stored["inputs"])
    rerun_states = json.loads(rerun["inputs"])
    return [
        name
        for name, state in stored_states.items()
        if state not in WITHOUT_DIGEST and name in rerun_states and rerun_states[name] != state
    ]


def _uses_other_libraries(stored: Record, rerun: Record) -> bool:
    """Return True if the difference may come from outside this package, whose sums round alike everywhere."""
    if rerun["x_digest"] is None:
        return False
    if stored["code_archive"]:
        return True
    return stored["method"].startswith("scipy_") and stored["x_digest"] != rerun["x_digest"]


def _summarise(row: Record) -> str:
    if row["x_digest"] is None:
        return f"{row['status']}, {row['message']}"
    return f"{row['status']} after {row['iterations']:,} iterations, x digest {row['x_digest']}"


def _is_saved_solution(path: Path, folder: Folder) -> bool:
    """Return True if the file holds the x of one of the folder's rows. It can be made again, so it may go."""
    try:
        x_digest = digest_of_npy(path.read_bytes())
    except OSError:
        return False
    for section in ALL_SECTIONS:
        rows = read_rows(folder, section, ["x_digest"])
        if x_digest in rows["x_digest"].to_pylist():
            return True
    return False


def _save_solution(x: np.ndarray, path: Path) -> None:
    try:
        with path.open("wb") as file:  # given a name, NumPy would add ".npy" to it
            np.save(file, x)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    print(f"Saved x to {path}.")
