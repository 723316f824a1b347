"""The final x of trials, for jobs with `keep: x`: a NumPy file for each, named after the rows' `x_digest`.

So equal solutions are kept once, and a row finds its x wherever the row is copied or merged to. `x.index`
spares `load_x` a search of the rows. It has a line for each current trial whose x is kept, sorted by id.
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

import numpy as np

from ..errors import InputError
from .folder import Folder
from .reader import current_rows, find_row
from .writer import FLUSH_SECONDS, OUTAGE_SECONDS

HEADER_BYTES = 128  # of a .npy file
_THREADS = 16  # each write waits for a disk's fsync, or for S3's answer
_MOST_WAITING, _MOST_WAITING_BYTES = 4 * _THREADS, 32 << 20

_NAMED = 10  # files in a message

_INDEX = "x.index"
_INDEX_LINE = re.compile(rb"([0-9a-f]{16}) ([0-9a-f]{32})\n")  # a `trial_id` and its `x_digest`
_INDEX_LINE_BYTES = 50


def file_of(x_digest: str) -> str:
    return f"x/{x_digest}.npy"


def kept_digests(folder: Folder) -> set[str]:
    return {name.removeprefix("x/").removesuffix(".npy") for name in folder.files.names("x")}


def digest_in(content: bytes) -> str:
    """Return the `x_digest` of the numbers in a .npy file."""
    return blake2b(content[HEADER_BYTES:], digest_size=16).hexdigest()


def _is_intact(content: bytes, x_digest: str) -> bool:
    """Return True if a file is just what `numpy.save` makes of the x that has this digest."""
    return digest_in(content) == x_digest and _npy(np.frombuffer(content[HEADER_BYTES:])) == content


def read_x(folder: Folder, x_digest: str) -> np.ndarray | None:
    """Read a solution, or None if it is not kept."""
    name = file_of(x_digest)
    content = folder.files.read(name)
    if content is None:
        return None
    if not _is_intact(content, x_digest):
        raise InputError(f"{folder.files.shown(name)} is damaged. Delete it, and run the job again.")
    return np.frombuffer(content[HEADER_BYTES:]).copy()


def solution_faults(folder: Folder, x_digests: Collection[str], promised: Collection[str]) -> list[str]:
    """Name those of the solutions that are damaged, and those of the `promised` ones that are missing."""
    kept = kept_digests(folder)
    missing = sorted(set(promised) - kept)
    damaged = [
        x_digest
        for x_digest in sorted(kept.intersection(x_digests))
        if not _is_intact(folder.files.read(file_of(x_digest)) or b"", x_digest)
    ]
    cures = {
        "damaged": (damaged, "Delete them, and run the job again."),
        "missing": (missing, 'Run the job again, either to make them anew, or without "keep: x".'),
    }
    faults = []
    for fault, (found, cure) in cures.items():
        if found:
            names = ", ".join(folder.files.shown(file_of(x_digest)) for x_digest in found[:_NAMED])
            more = f", and {len(found) - _NAMED:,} more" if len(found) > _NAMED else ""
            faults.append(f"These kept solutions are {fault}: {names}{more}. {cure}")
    return faults


def delete_index(folder: Folder) -> None:
    """Call this before any row changes. Without the index, `load_x` is slower but right."""
    folder.files.delete(_INDEX)


def write_index(folder: Folder) -> None:
    kept = kept_digests(folder)
    if kept:
        rows = current_rows(folder, "trials", ("trial_id", "x_digest"), folder.plan())
        pairs = zip(rows["trial_id"].to_pylist(), rows["x_digest"].to_pylist(), strict=True)
        lines = sorted(f"{trial_id} {x_digest}\n" for trial_id, x_digest in pairs if x_digest in kept)
        folder.files.write(_INDEX, "".join(lines).encode())


class SolutionWriter:
    """Writes in the background. `add` waits while much is unwritten, so that memory stays flat."""

    def __init__(self, folder: Folder) -> None:
        self._files = folder.files
        self._pool = ThreadPoolExecutor(_THREADS, "solutions writer")
        self._waiting: deque[tuple[Future[None], int]] = deque()  # each with its bytes

    def add(self, x_digest: str, x: np.ndarray, then: Callable[[], object] = lambda: None) -> None:
        """`then` saves the row, once x is safe: so no crash leaves a row without its x."""
        self._waiting.append((self._pool.submit(self._write, x_digest, x, then), x.nbytes))
        while self._waiting and (
            self._waiting[0][0].done()
            or len(self._waiting) > _MOST_WAITING
            or sum(size for _, size in self._waiting) > _MOST_WAITING_BYTES
        ):
            self._waiting.popleft()[0].result()

    def wait(self) -> None:
        """For all, and raises what has kept one from being written, such as a full disk."""
        while self._waiting:
            self._waiting.popleft()[0].result()

    def close(self) -> None:
        self._pool.shutdown()
        self.wait()

    def _write(self, x_digest: str, x: np.ndarray, then: Callable[[], object]) -> None:
        content = _npy(x)
        deadline = time.monotonic() + (0 if self._files.local else OUTAGE_SECONDS)
        while True:
            try:
                self._files.write(file_of(x_digest), content)
                break
            except InputError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(FLUSH_SECONDS)
        then()


def load_x(location: str | os.PathLike[str], trial_id: str) -> np.ndarray:
    """The final x of a trial whose job has `keep: x`.

    location: a results folder, or an `s3://` location.
    trial_id: from the column of that name. Its beginning is enough.

    >>> job = {"problem": {"name": "exponential", "m": 5}, "methods": ["nskm"], "keep": "x"}
    >>> trials = dk.run(job, "results/kept", serial=True)
    >>> dk.load_x("results/kept", trials.trial_id[0]).shape
    (5,)
    """
    if not isinstance(trial_id, str):
        raise InputError(f"trial_id must be the text of one trial's id, not {type(trial_id).__name__}.")
    folder = Folder(location)
    x_digest = _look_up(folder, trial_id)
    x = read_x(folder, x_digest) if x_digest else None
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


def _look_up(folder: Folder, trial_id: str) -> str | None:
    """Find the `x_digest` of a whole id, by a binary search of the index."""
    with folder.files.opened(_INDEX) as index:
        if index is None:
            return None

        def line(number: int) -> bytes:
            return bytes(index.read_at(_INDEX_LINE_BYTES, number * _INDEX_LINE_BYTES))

        wanted = trial_id.encode(errors="replace")
        count = index.size() // _INDEX_LINE_BYTES
        number = bisect_left(range(count), wanted, key=line)
        found = _INDEX_LINE.fullmatch(line(number)) if number < count else None
    return found[2].decode() if found and found[1] == wanted else None


def _npy(x: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.save(content, x)
    return content.getvalue()
