"""Keeps the package's compiled code on disk.

numba's cache watches only the file that defines a function, so it would serve stale code when a
callee changes, and it refuses a read-only install. This one is keyed on all the sources at once.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult

_PACKAGE = Path(__file__).parents[2]


class Cache:
    """One file for each function, signature and processor, which is only ever seen complete."""

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(OSError):
                content = (folder / self._file(signature, context)).read_bytes()
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        content = numba.core.serialize.dumps(compiled._reduce())
        for folder in _folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / self._file(signature, compiled.target_context))
                return
            except OSError:  # read-only or full: the next folder, or none
                with suppress(OSError):
                    draft.unlink()

    def _file(self, signature: Any, context: Any) -> str:
        key = repr((self._name, str(signature), context.codegen().magic_tuple()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


@cache
def _folders() -> list[Path]:
    digest = hashlib.sha256(repr((sys.version_info[:2], numba.__version__, np.__version__)).encode())
    for part in ("solver", "problems"):
        for path in sorted((_PACKAGE / part).rglob("*.py")):
            digest.update(path.read_bytes())
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots: list[Any] = (
        [numba.config.CACHE_DIR] if numba.config.CACHE_DIR else [_PACKAGE / "__pycache__", personal]
    )
    return [Path(root, "distributed-kaczmarz", digest.hexdigest()[:16]) for root in roots]
