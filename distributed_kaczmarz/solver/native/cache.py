"""Keeps the package's compiled code on disk.

numba's cache watches only the file that defines a function, so it would serve stale code when a
callee changes, and it refuses a read-only install. This one is keyed on all the sources that a function
can call, and on numba's settings, so that code compiled for debugging is never served to another run.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult

from ...errors import InputError

_PACKAGE = Path(__file__).parents[2]
# Settings that cannot change the code. Any other may, including those that numba has yet to add.
_HARMLESS = re.compile("CACHE|THREAD|CUDA|COLOR_SCHEME|WARN|DEVELOPER_MODE|FULL_TRACEBACKS|SHOW_HELP")
_settings_seen: set[str] = set()


def settings() -> str:
    """All the settings under which this process has compiled, since any of that code may be inlined later."""
    numba.config.reload_config()
    if numba.config.DISABLE_JIT:
        raise InputError(
            "The solver is compiled code, so it cannot run under NUMBA_DISABLE_JIT. "
            "To debug your own functions, leave their decorators off."
        )
    now = {name: value for name, value in vars(numba.config).items() if name.isupper()}
    _settings_seen.add(repr(sorted(item for item in now.items() if not _HARMLESS.search(item[0]))))
    return "".join(sorted(_settings_seen))


class Cache:
    """One file for each function, signature and processor, which is only ever seen complete."""

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name
        self._sources = ("solver", *(part for part in ("methods", "problems") if f".{part}." in name))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders(self._sources):
            with suppress(OSError):
                content = (folder / self._file(signature, context)).read_bytes()
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        content = numba.core.serialize.dumps(compiled._reduce())
        for folder in _folders(self._sources):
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
        key = repr((self._name, str(signature), context.codegen().magic_tuple(), settings()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


@cache
def _folders(sources: tuple[str, ...]) -> list[Path]:
    digest = hashlib.sha256(repr((sys.version_info[:2], numba.__version__, np.__version__)).encode())
    for part in sources:
        for path in sorted((_PACKAGE / part).rglob("*.py")):
            digest.update(path.read_bytes())
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots: list[Any] = (
        [numba.config.CACHE_DIR] if numba.config.CACHE_DIR else [_PACKAGE / "__pycache__", personal]
    )
    return [Path(root, "distributed-kaczmarz", digest.hexdigest()[:16]) for root in roots]
