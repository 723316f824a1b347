"""Ship this package to a cluster's nodes, and check that a node's copy is the same as the driver's."""

import os
import sys
from functools import cache
from hashlib import blake2b
from pathlib import Path
from typing import NotRequired, TypedDict

from ...machine import ONE_THREAD

ROOT = Path(__file__).resolve().parents[2]  # the package's folder
_SUBPACKAGES_RUN_BY_WORKERS = ("methods", "migrations", "problems", "runner", "solver", "trial", "usercode")
_SOURCE_FILES = "[!.]*.py"  # all but hidden ones


class RuntimeEnv(TypedDict):
    """The keys that this package sets in Ray's `runtime_env`."""

    py_modules: list[str]
    excludes: NotRequired[list[str]]
    env_vars: dict[str, str]


@cache
def package_digest() -> str:
    """Return a digest of all the source that a worker can run."""
    files: list[Path] = []
    for subpackage in _SUBPACKAGES_RUN_BY_WORKERS:
        files += (ROOT / subpackage).rglob(_SOURCE_FILES)
    files = sorted(files) + sorted(ROOT.glob(_SOURCE_FILES))
    return blake2b(b"\0".join(file.read_bytes() for file in files), digest_size=8).hexdigest()


def runtime_env() -> RuntimeEnv:
    """Return the settings with which Ray sends this package to each node, and limits workers to one thread.

    Ray puts that copy ahead of whatever a node has installed.
    """
    return {"py_modules": [str(ROOT)], "excludes": ["__pycache__"], "env_vars": dict(ONE_THREAD)}


def prefer_this_python() -> None:
    """Put this Python's folder first on the PATH.

    Ray calls it on the head node before it starts a submitted job, so that the job's `python` is Ray's own.
    """
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
