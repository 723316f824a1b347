"""The final x of trials, for jobs with `keep: x`: a NumPy file for each, named after the rows' `x_digest`.

So equal solutions are kept once, and a row finds its x wherever the row is copied or merged to.
"""

import io
import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from hashlib import blake2b

import numpy as np

from ..errors import InputError
from .folder import Folder
from .reader import find_row
from .writer import FLUSH_SECONDS, OUTAGE_SECONDS

HEADER_BYTES = 128  # of a .npy file
_THREADS = 16  # each write waits for a disk's fsync, or for S3's answer
_MOST_WAITING, _MOST_WAITING_BYTES = 4 * _THREADS, 32 << 20


def file_of(x_digest: str) -> str:
    return f"x/{x_digest}.npy"


def kept_digests(folder: Folder) -> set[str]:
    return {name.removeprefix("x/").removesuffix(".npy") for name in folder.files.names("x")}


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
        np.save(content := io.BytesIO(), x)
        deadline = time.monotonic() + (0 if self._files.local else OUTAGE_SECONDS)
        while True:
            try:
                self._files.write(file_of(x_digest), content.getvalue())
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
    row = find_row(folder, trial_id, ("trial_id", "status", "x_digest"))
    if row["x_digest"] is None:
        raise InputError(f'Trial {row["trial_id"]} has no x, as it ended with the status "{row["status"]}".')
    if (content := folder.files.read(name := file_of(row["x_digest"]))) is None:
        raise InputError(
            f'{folder.location} has not kept the x of trial {row["trial_id"]}. Add "keep: x" to the job and '
            "run it again, or get this one x with `kaczmarz replay --save-x`."
        )
    numbers = content[HEADER_BYTES:]
    if blake2b(numbers, digest_size=16).hexdigest() != row["x_digest"]:
        raise InputError(f"{folder.files.shown(name)} is damaged. Delete it, and run the job again.")
    return np.frombuffer(numbers).copy()
