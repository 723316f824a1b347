"""What a trial was seen to use, and the state that each such thing is in now.

A name is a path in the job's folder, an absolute path, a folder that was listed (ending in "/"), or an
object of the job. With it goes a digest, a small folder's names between slashes, or one of the words below.
"""

import os
import stat
from contextlib import suppress
from functools import lru_cache
from hashlib import blake2b, file_digest

from .digests import digest
from .literals import Literals

Inputs = dict[str, str]

MISSING, WRITTEN = "missing", "written"
_MOST_NAMES = 200


def state_of(name: str) -> str:
    """For any name but a relative path or an object, which only the job's `Code` knows."""
    if name.startswith("$"):  # rows of format 2 name the variables that led to a path
        return digest(os.environ[name[1:]]) if name[1:] in os.environ else MISSING
    with suppress(OSError, ValueError):
        if name.endswith("/"):
            names = sorted(n for n in os.listdir(name) if not n.startswith((".", "__pycache__")))
            return "/".join(["", *names, ""]) if len(names) <= _MOST_NAMES else digest(*names)
        if stat.S_ISREG((facts := os.stat(name)).st_mode):
            return _file_digest(name, facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)
    return MISSING


def merged(first: Inputs, then: Inputs) -> Inputs:
    """The first use of a file counts, unless it was looked for and then made, as a cache is."""
    made = {name: WRITTEN for name, state in then.items() if state == WRITTEN and first.get(name) == MISSING}
    return then | first | made


def content_digest(name: str, content: bytes) -> str:
    if name.endswith(".py") and (literals := Literals.of(content, os.path.basename(name)[:-3])):
        return literals.digest
    return blake2b(content, digest_size=8).hexdigest()


@lru_cache(maxsize=2**16)
def _file_digest(path: str, *version: int) -> str:
    with open(path, "rb") as file:
        if path.endswith(".py"):
            return content_digest(path, file.read())
        return file_digest(file, lambda: blake2b(digest_size=8)).hexdigest()
