"""This package as a node must have it: how it is shipped, and how a node's copy is checked."""

import os
import sys
from functools import cache
from hashlib import blake2b
from pathlib import Path
from typing import Any

from ...machine import ONE_THREAD

ROOT = Path(__file__).resolve().parents[2]
_RUN_BY_WORKERS = ("methods", "migrations", "problems", "runner", "solver", "trial", "usercode")


@cache
def package_digest() -> str:
    files = sorted(file for folder in _RUN_BY_WORKERS for file in (ROOT / folder).rglob("[!.]*.py"))
    files += sorted(ROOT.glob("[!.]*.py"))
    return blake2b(b"\0".join(file.read_bytes() for file in files), digest_size=8).hexdigest()


def runtime_env() -> dict[str, Any]:
    """Ray puts this copy ahead of whatever a node has installed."""
    return {"py_modules": [str(ROOT)], "excludes": ["__pycache__"], "env_vars": dict(ONE_THREAD)}


def prefer_this_python() -> None:
    """Run in Ray's process on the head node, so that a submitted job's `python` is Ray's own."""
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
