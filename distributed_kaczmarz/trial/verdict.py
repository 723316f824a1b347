"""Whether a stored row is current. There are three rules, and `verdicts` applies them all.

1. Its key, of its parameters, the user's code and this package's revisions, is one that the job asks for.
2. The files that it used are as it recorded them.
3. The user's code computes what it did then. `runner/reruns/checks.py` finds that out, on the workers.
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

if TYPE_CHECKING:
    import pyarrow as pa

RowKey = tuple[str, datetime]  # `fingerprint` and `finished_at`, which the copies of a row share

EDITED = "your code or data files"
NOT_ASKED_FOR = "no longer asked for"


def verdicts(
    rows: "pa.Table", keys: Collection[str], files: "Files | None", witnessed: Mapping[RowKey, str]
) -> list[str]:
    """Judge each row: "" if it is current, or else why not, in words that complete "5 trials ..."."""
    found = []
    for row, inputs, host in zip(row_keys(rows), column(rows, "inputs"), column(rows, "host"), strict=True):
        if key_of(row[0]) not in keys:
            found.append(NOT_ASKED_FOR)
        elif files and inputs and (name := files.first_changed(inputs, host)):
            found.append(f"new because {EDITED} changed: {name}")
        else:
            found.append(witnessed.get(row, ""))
    return found


class Files:
    """The user's files as they are now. Each is looked at once."""

    def __init__(self, project: Project, inputs: Iterable[Inputs]) -> None:
        """`inputs` are those of all the job's rows, which show what trials write."""
        uses = {use for each in inputs for use in each.items()}
        self.outputs = {name for name, state in uses if state == WRITTEN}
        self._made = {name for name, state in uses if state in WITHOUT_DIGEST}
        self.project = project.without(self.outputs)
        self.state = cache(self.project.state)
        self.first_changed = cache(self._first_changed)

    def _first_changed(self, inputs: str, host: str | None) -> str:
        """The first of a row's `inputs` that is no longer as it was, or ""."""
        ran_here = host in (socket.gethostname(), None)
        recorded = json.loads(inputs)
        if self.project.listed:
            recorded.setdefault(LISTED, MISSING)
        for name, then in recorded.items():
            if then in WITHOUT_DIGEST or name in self.outputs:
                continue
            now = self.state(name)
            if os.path.isabs(name) and not ran_here and now in (MISSING, ""):
                continue  # only that machine could tell
            if is_listing(name):
                if self._without_outputs(now) != self._without_outputs(then):
                    return name[:-1]
            elif now != then:
                return "those under files" if name == LISTED else name
        return ""

    def _without_outputs(self, listing: str) -> set[str]:
        return {name.rstrip("/") for name in listing.splitlines()} - self._made


def key_of(fingerprint: str) -> str:
    return fingerprint.partition(":")[0]


def row_keys(rows: "pa.Table") -> list[RowKey]:
    """List the rows' keys. Times are slow to read, and are left out if no row has the user's code."""
    if rows["code_digest"].null_count == len(rows):
        return [(fingerprint, datetime.min) for fingerprint in rows["fingerprint"].to_pylist()]
    return list(zip(rows["fingerprint"].to_pylist(), rows["finished_at"].to_pylist(), strict=True))


def column(rows: "pa.Table", name: str) -> list[Any]:
    """Convert a column of shared texts to a list, in which equal values are one object."""
    coded = rows[name].combine_chunks()
    distinct = [*coded.dictionary.to_pylist(), None]
    return [distinct[index] for index in coded.indices.fill_null(-1).to_pylist()]
