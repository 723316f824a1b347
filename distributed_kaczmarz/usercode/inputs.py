"""What a trial was seen to use, and the state that each such thing is in.

A name is the path of a file: from the job's folder, or absolute if the file lies elsewhere. Its state is a
digest, or one of the words below. A name that ends in "/" is a pattern that the trial listed, such as
"data/*.csv/", and its state has a line for each match.
"""

import os
import stat
import time
from contextlib import suppress
from functools import lru_cache
from hashlib import blake2b, file_digest
from pathlib import Path

from .places import listing
from .sources import read_source

Inputs = dict[str, str]

MISSING = "missing"
WRITTEN = "written"  # the trial wrote it before any reading, so it is no input
MADE = "made"  # during the trial and unseen, as by another program, so it is no input either
CHANGED = "changed"  # after the trial had read it, and perhaps by the trial
WITHOUT_DIGEST = (WRITTEN, MADE, CHANGED)
LISTED = "files:"  # the name that stands for all that the job lists under `files`

CLOCK_TICK_NS = 20_000_000  # a file's time may lag the clock by this much


def is_listing(name: str) -> bool:
    return name.endswith("/")


def has_digest(name: str, state: str) -> bool:
    return not is_listing(name) and name != LISTED and state not in (MISSING, *WITHOUT_DIGEST)


def state_of(name: str, folder: Path) -> str:
    if is_listing(name):
        return "\n".join(listing(name[:-1], folder))
    path = os.path.join(folder, name)
    with suppress(OSError, ValueError):
        facts = os.stat(path)
        if stat.S_ISREG(facts.st_mode):
            # A file that is this new could change again and keep its times.
            is_new = time.time_ns() - facts.st_ctime_ns < CLOCK_TICK_NS
            read = _file_digest.__wrapped__ if is_new else _file_digest
            return read(path, facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)
    return MISSING


def is_newer(path: Path, time_ns: int) -> bool:
    return path.stat().st_ctime_ns >= time_ns


def merged(first: Inputs, then: Inputs) -> Inputs:
    """The first use of a file counts, unless the file was written or changed after that."""
    found = then | first
    for name in first.keys() & then.keys():
        if then[name] in WITHOUT_DIGEST and first[name] not in WITHOUT_DIGEST:
            found[name] = then[name] if first[name] == MISSING else CHANGED
    return found


def content_digest(name: str, content: bytes) -> str:
    if name.endswith(".py"):
        return read_source(content).digest
    return blake2b(content, digest_size=8).hexdigest()


@lru_cache(maxsize=2**16)
def _file_digest(path: str, *version: int) -> str:
    with open(path, "rb") as file:
        if path.endswith(".py"):
            return content_digest(path, file.read())
        return file_digest(file, lambda: blake2b(digest_size=8)).hexdigest()
