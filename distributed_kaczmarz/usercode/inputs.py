"""Define the record of the files that a trial has used, and find the present state of such a file.

A stored trial is reused only while its input files are as they were. So each row has a mapping, `Inputs`,
from the *name* of each thing that the trial used to the *state* in which it found it:

    Name                                                    State
    a file's path, from the job's folder or absolute        its digest, or one of the words below
    a pattern that was listed, with "/" added: "*.csv/"     the matches, one to a line
    `LISTED`                                                one digest of all that the job has under `files`

`input_tracker.py` builds this mapping while a trial runs.
"""

import os
import stat
import time
from functools import lru_cache
from hashlib import blake2b, file_digest
from pathlib import Path

from .patterns import list_matches
from .static_analysis import analyse_source

Inputs = dict[str, str]

LISTED = "files:"

MISSING = "missing"  # the trial tried to read the file, but there was none
WRITTEN = "written"  # the trial wrote the file before it read it, so it is no input
MADE = "made"  # it appeared unseen during the trial, as from another program, so it is no input either
CHANGED = "changed"  # it changed after the trial had read it, perhaps by the trial's own doing
WITHOUT_DIGEST = (WRITTEN, MADE, CHANGED)  # the states of a file that exists, but whose content is not noted

CLOCK_TICK_NS = 20_000_000  # a file's timestamps may lag the clock by this much


def is_listing(name: str) -> bool:
    """Return True if an input's name is that of a pattern."""
    return name.endswith("/")


def has_digest(name: str, state: str) -> bool:
    """Return True if an input is a single file, and its state is a digest of its content."""
    if is_listing(name) or name == LISTED:
        return False
    return state != MISSING and state not in WITHOUT_DIGEST


def state_of(name: str, folder: Path) -> str:
    """Return the present state of a file or a pattern. What is not a readable, regular file is `MISSING`."""
    if is_listing(name):
        pattern = name.removesuffix("/")
        return "\n".join(list_matches(pattern, folder))

    path = os.path.join(folder, name)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return MISSING
        if time.time_ns() - status.st_ctime_ns < CLOCK_TICK_NS:
            return _file_digest(path)  # uncached, as so new a file could change again and keep its times
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return _cached_file_digest(path, version)
    except (OSError, ValueError):
        return MISSING


def changed_since(path: Path, time_ns: int) -> bool:
    """Return True if a file was created or changed at or after this time."""
    return path.stat().st_ctime_ns >= time_ns


def merge_inputs(earlier: Inputs, later: Inputs) -> Inputs:
    """Combine the inputs of two stages of a trial, such as the building of a problem and its solve.

    The state at a file's first use counts, unless the later stage wrote or changed the file.
    """
    merged = later | earlier
    for name in earlier.keys() & later.keys():
        if later[name] in WITHOUT_DIGEST and earlier[name] not in WITHOUT_DIGEST:
            merged[name] = later[name] if earlier[name] == MISSING else CHANGED
    return merged


def content_digest(name: str, content: bytes) -> str:
    """Hash the content of a file. A Python source is hashed by its syntax, so that comments do not count."""
    if name.endswith(".py"):
        return analyse_source(content).digest
    return blake2b(content, digest_size=8).hexdigest()


def _file_digest(path: str) -> str:
    """Return the `content_digest` of a file, without holding a large one in memory."""
    with open(path, "rb") as file:
        if path.endswith(".py"):
            return content_digest(path, file.read())
        return file_digest(file, lambda: blake2b(digest_size=8)).hexdigest()


@lru_cache(maxsize=2**16)
def _cached_file_digest(path: str, version: tuple[int, ...]) -> str:
    """Hash each version of a file only once, however many trials read it. `version` is only the key."""
    return _file_digest(path)
