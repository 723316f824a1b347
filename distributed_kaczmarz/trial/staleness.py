"""Decide whether a stored row is current, or stale. A row is current if it meets three rules.

1. Its cell's key is one that the job asks for. The key covers the parameters, the user's code and this
   package's revisions (see `cell.py`).
2. The files that its trial used are as the row recorded them.
3. The user's code still computes what it did then. That can only be found by running the code, which
   `runner/reruns/code_checks.py` does on the workers.

`judge_rows` applies all three. Its verdict on a row is "" if the row is current. Otherwise it is the reason,
in words that complete "5 trials ...".
"""

import json
import os
import socket
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any

from ..usercode import Project
from ..usercode.inputs import LISTED, MISSING, WITHOUT_DIGEST, WRITTEN, Inputs, is_listing
from .cell import cell_key_of
from .record import StoredRow

if TYPE_CHECKING:
    import pyarrow as pa

# A row's `fingerprint` and `finished_at`. The copies of a row under other ids share these, and so its
# verdict. It is a plain tuple because one is made for every stored row.
RowKey = tuple[str, datetime]

USER_FILES = "your code or data files"
NOT_ASKED_FOR = "no longer asked for"


def judge_rows(
    rows: "pa.Table", cell_keys: Collection[str], files: "UserFiles | None", checked: Mapping[RowKey, str]
) -> list[str]:
    """Return the verdict on each row.

    `cell_keys` are those that the job asks for, and `files` is None if it uses nothing of the user's.
    `checked` holds the verdicts under rule 3. A row that is not in it passes that rule.
    """
    verdicts = []
    columns = zip(row_keys(rows), shared_column(rows, "inputs"), shared_column(rows, "host"), strict=True)
    for key, inputs, host in columns:
        fingerprint, _ = key
        if cell_key_of(fingerprint) not in cell_keys:
            verdicts.append(NOT_ASKED_FOR)
        elif files and inputs and (changed := files.first_changed(inputs, host)):
            verdicts.append(f"new because {USER_FILES} changed: {changed}")
        else:
            verdicts.append(checked.get(key, ""))
    return verdicts


class UserFiles:
    """The user's files as they are at present, for rule 2. Each is looked at only once.

    `usercode/inputs.py` defines the names and the states that a row records.
    """

    def __init__(self, project: Project, inputs_of_rows: Iterable[Inputs]) -> None:
        """Learn from the inputs of all the job's rows which files are the trials' outputs, and not data."""
        uses = {use for inputs in inputs_of_rows for use in inputs.items()}
        self._outputs = {name for name, state in uses if state == WRITTEN}
        self._touched_by_trials = {name for name, state in uses if state in WITHOUT_DIGEST}
        self.project = project.without(self._outputs)
        self._current_state = cache(self.project.state)
        self.first_changed = cache(self._find_first_changed)  # many rows have the same inputs

    def _find_first_changed(self, inputs_json: str, host: str | None) -> str:
        """Name the first of a row's inputs that has changed since it ran on `host`, or return ""."""
        ran_here = host in (socket.gethostname(), None)
        inputs: Inputs = json.loads(inputs_json)
        if self.project.listed:  # the job may have gained its `files` key since the row ran
            inputs.setdefault(LISTED, MISSING)
        for name, recorded in inputs.items():
            if recorded in WITHOUT_DIGEST or name in self._outputs:
                continue
            current = self._current_state(name)
            if os.path.isabs(name) and not ran_here and current in (MISSING, ""):
                continue  # it may exist on that host alone, so there is no telling from here
            if is_listing(name):
                if self._data_among(current) != self._data_among(recorded):
                    return name.removesuffix("/")
            elif current != recorded:
                return "those under files" if name == LISTED else name
        return ""

    def _data_among(self, listing: str) -> set[str]:
        """Return the names in a directory listing, less those that trials have written or changed."""
        return {name.rstrip("/") for name in listing.splitlines()} - self._touched_by_trials


def row_key(row: StoredRow) -> RowKey:
    return row["fingerprint"], row["finished_at"]


def row_keys(rows: "pa.Table") -> list[RowKey]:
    """List the key of each row of a table.

    Times are slow to convert. Without the user's code or files, a row's fingerprint alone decides its
    verdict, so if no row has any, a placeholder stands for all the times.
    """
    fingerprints = rows["fingerprint"].to_pylist()
    if rows["code_digest"].null_count == len(rows):
        return [(fingerprint, datetime.min) for fingerprint in fingerprints]
    return list(zip(fingerprints, rows["finished_at"].to_pylist(), strict=True))


def shared_column(rows: "pa.Table", name: str) -> list[Any]:
    """Convert a dictionary-encoded column to a list of strings and Nones.

    Unlike `to_pylist`, it makes just one object of each distinct string.
    """
    encoded = rows[name].combine_chunks()
    values = [*encoded.dictionary.to_pylist(), None]
    indices = encoded.indices.fill_null(-1)  # which picks the None at the end
    return [values[index] for index in indices.to_pylist()]
