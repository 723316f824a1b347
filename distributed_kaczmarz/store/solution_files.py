"""Store the final x of each trial, for jobs that have `keep: x`.

Each x is a NumPy file, `x/<x_digest>.npy`, named after the digest in its row. So equal solutions are kept
once, damage can be detected, and a row finds its x in any folder to which both are copied or merged. An x is
written before its row, so that no crash leaves a row without its x.

`x.index` spares `load_x` a search of all the rows. It has a line "<trial_id> <x_digest>" for each current
trial whose x is kept. The lines are sorted and of equal length, which allows a binary search. The index is
deleted before any row changes, and written again afterwards, so it is either right or absent.
"""

import io
import os
import re
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .folder import Folder
from .reader import current_rows, find_row
from .writer import FLUSH_SECONDS, OUTAGE_SECONDS

NPY_HEADER_BYTES = 128  # in the .npy file of a vector, before its numbers

_THREADS = 16  # many, because each write waits for a disk's fsync, or for S3's answer
_MAX_PENDING_WRITES = 4 * _THREADS
_MAX_PENDING_BYTES = 32 * 2**20

_MAX_NAMES_IN_MESSAGE = 10

_INDEX_FILE = "x.index"
_INDEX_LINE = re.compile(rb"(?P<trial_id>[0-9a-f]{16}) (?P<x_digest>[0-9a-f]{32})\n")
_INDEX_LINE_BYTES = 16 + 1 + 32 + 1


def load_x(location: str | os.PathLike[str], trial_id: str) -> np.ndarray:
    """Load the final x of a trial whose job has `keep: x`.

    Parameters
    ----------
    location : str or path
        A results folder, or an `s3://` location.
    trial_id : str
        The trial's id, from the column of that name. Its beginning is enough, but a whole id is found
        faster in a large folder.

    Returns
    -------
    ndarray, shape (n,)
        The point at which the trial ended.

    Raises
    ------
    InputError
        If the id matches no trial or several, if the trial ended without an x, or if its x is not kept or
        is damaged.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 5}, "methods": ["nskm"], "keep": "x"}
    >>> trials = dk.run(job, "results/kept", serial=True)
    >>> dk.load_x("results/kept", trials.trial_id[0]).shape
    (5,)
    """
    if not isinstance(trial_id, str):
        raise InputError(f"trial_id must be the text of one trial's id, not {type(trial_id).__name__}.")
    folder = Folder(location)
    x_digest = _search_index(folder, trial_id)
    if x_digest is not None:
        x = read_x(folder, x_digest)
        if x is not None:
            return x

    row = find_row(folder, trial_id, ("trial_id", "status", "x_digest"))
    if row["x_digest"] is None:
        raise InputError(f'Trial {row["trial_id"]} has no x, as it ended with the status "{row["status"]}".')
    x = read_x(folder, row["x_digest"])
    if x is None:
        raise InputError(
            f'{folder.location} has not kept the x of trial {row["trial_id"]}. Add "keep: x" to the job and '
            "run it again, or get this one x with `kaczmarz replay --save-x`."
        )
    return x


def solution_file_name(x_digest: str) -> str:
    return f"x/{x_digest}.npy"


def kept_digests(folder: Folder) -> set[str]:
    """Return the digests of all the solutions that a folder has a file for."""
    return {name.removeprefix("x/").removesuffix(".npy") for name in folder.files.names("x")}


def digest_of_npy(content: bytes) -> str:
    """Return the `x_digest` of the vector in a .npy file."""
    return blake2b(content[NPY_HEADER_BYTES:], digest_size=16).hexdigest()


def read_x(folder: Folder, x_digest: str) -> np.ndarray | None:
    """Read a solution, or return None if it is not kept. Raise `InputError` if it is damaged."""
    name = solution_file_name(x_digest)
    content = folder.files.read(name)
    if content is None:
        return None
    if not _is_intact(content, x_digest):
        raise InputError(f"{folder.files.display_path(name)} is damaged. Delete it, and run the job again.")
    return np.frombuffer(content[NPY_HEADER_BYTES:]).copy()


def solution_faults(folder: Folder, x_digests: Collection[str], promised: Collection[str]) -> list[str]:
    """Return messages that name the damaged files among `x_digests`, and the missing among `promised`."""
    kept = kept_digests(folder)
    missing = sorted(set(promised) - kept)
    damaged = []
    for x_digest in sorted(kept.intersection(x_digests)):
        content = folder.files.read(solution_file_name(x_digest)) or b""
        if not _is_intact(content, x_digest):
            damaged.append(x_digest)

    faults = []
    if damaged:
        faults.append(
            f"These kept solutions are damaged: {_name_files(folder, damaged)}. "
            "Delete them, and run the job again."
        )
    if missing:
        faults.append(
            f"These kept solutions are missing: {_name_files(folder, missing)}. "
            'Run the job again, either to make them anew, or without "keep: x".'
        )
    return faults


def delete_index(folder: Folder) -> None:
    """Delete the index, as is due before any row changes. Without it, `load_x` is slower but right."""
    folder.files.delete(_INDEX_FILE)


def write_index(folder: Folder) -> None:
    """Write the index of the current trials, unless the folder keeps no solution."""
    kept = kept_digests(folder)
    if not kept:
        return
    rows = current_rows(folder, "trials", ("trial_id", "x_digest"), folder.plan())
    pairs = zip(rows["trial_id"].to_pylist(), rows["x_digest"].to_pylist(), strict=True)
    lines = [f"{trial_id} {x_digest}\n" for trial_id, x_digest in pairs if x_digest in kept]
    folder.files.write(_INDEX_FILE, "".join(sorted(lines)).encode())


class _PendingWrite(NamedTuple):
    future: Future[None]
    nbytes: int


class SolutionWriter:
    """Writes solutions in background threads."""

    def __init__(self, folder: Folder) -> None:
        self._files = folder.files
        self._pool = ThreadPoolExecutor(_THREADS, "solutions writer")
        self._pending: deque[_PendingWrite] = deque()  # the oldest first

    def add(self, x_digest: str, x: np.ndarray, then: Callable[[], object] = lambda: None) -> None:
        """Begin to write x. Once it is safe, a background thread calls `then`, which can save the row.

        This waits while much is unwritten, so that memory stays bounded. It raises any earlier write's error.
        """
        future = self._pool.submit(self._write, x_digest, x, then)
        self._pending.append(_PendingWrite(future, x.nbytes))
        while self._pending and (self._pending[0].future.done() or self._is_over_capacity()):
            self._finish_oldest()

    def wait(self) -> None:
        """Wait for all the writes, and raise any error that has stopped one, such as a full disk."""
        while self._pending:
            self._finish_oldest()

    def close(self) -> None:
        """End the threads once they have finished, and raise any error as `wait` does."""
        self._pool.shutdown()
        self.wait()

    def _is_over_capacity(self) -> bool:
        if len(self._pending) > _MAX_PENDING_WRITES:
            return True
        return sum(write.nbytes for write in self._pending) > _MAX_PENDING_BYTES

    def _finish_oldest(self) -> None:
        self._pending.popleft().future.result()

    def _write(self, x_digest: str, x: np.ndarray, then: Callable[[], object]) -> None:
        """Write one x, and call `then`. In S3, wait out a short failure of the network."""
        content = _to_npy(x)
        timeout = 0 if self._files.local else OUTAGE_SECONDS
        deadline = time.monotonic() + timeout
        while True:
            try:
                self._files.write(solution_file_name(x_digest), content)
                break
            except InputError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(FLUSH_SECONDS)
        then()


def _search_index(folder: Folder, trial_id: str) -> str | None:
    """Return the `x_digest` for a whole trial id, or None if there is no index or the id is not in it."""
    wanted_id = trial_id.encode(errors="replace")
    with folder.files.open_seekable(_INDEX_FILE) as index:
        if index is None:
            return None

        def read_line(number: int) -> bytes:
            return bytes(index.read_at(_INDEX_LINE_BYTES, number * _INDEX_LINE_BYTES))

        line_count = index.size() // _INDEX_LINE_BYTES
        line_number = bisect_left(range(line_count), wanted_id, key=read_line)
        if line_number == line_count:
            return None
        match = _INDEX_LINE.fullmatch(read_line(line_number))

    if match is None or match["trial_id"] != wanted_id:
        return None
    return match["x_digest"].decode()


def _is_intact(content: bytes, x_digest: str) -> bool:
    """Return True if a file is just what `numpy.save` makes of the x that has this digest."""
    if digest_of_npy(content) != x_digest:
        return False
    x = np.frombuffer(content[NPY_HEADER_BYTES:])
    return _to_npy(x) == content  # the digest does not cover the header


def _name_files(folder: Folder, x_digests: list[str]) -> str:
    """List the files of the first few of these solutions, for a message."""
    names = [solution_file_name(x_digest) for x_digest in x_digests[:_MAX_NAMES_IN_MESSAGE]]
    text = ", ".join(map(folder.files.display_path, names))
    if len(x_digests) > len(names):
        text += f", and {len(x_digests) - len(names):,} more"
    return text


def _to_npy(x: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.save(content, x)
    return content.getvalue()
