"""Keep the package's compiled code on disk.

numba's cache watches only the file that defines a function, so it would serve stale code when a callee
changes, and it refuses a read-only install. This one is keyed on all the source that a function can call,
and on numba's settings, so that code compiled for debugging is never served to another run. Comments,
docstrings and layout are not part of the key.
"""

import ast
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from ...errors import InputError

_PACKAGE = Path(__file__).parents[2]
_CHECKSUM_BYTES = 32
# Settings that cannot change the code. Any other may, including those that numba has yet to add.
_HARMLESS = re.compile("CACHE|THREAD|CUDA|COLOR_SCHEME|WARN|DEVELOPER_MODE|FULL_TRACEBACKS|SHOW_HELP")
_settings_seen: set[str] = set()


def settings() -> str:
    """Return all of numba's settings under which this process has compiled.

    The earlier ones count too, since code compiled under them may be inlined later.
    """
    numba.config.reload_config()
    if numba.config.DISABLE_JIT:
        raise InputError(
            "The solver is compiled code, so it cannot run under NUMBA_DISABLE_JIT. "
            "To debug your own functions, leave their decorators off, and for a rule pass compiled=False."
        )
    current = [
        (name, value)
        for name, value in vars(numba.config).items()
        if name.isupper() and not _HARMLESS.search(name)
    ]
    _settings_seen.add(repr(sorted(current)))
    return "".join(sorted(_settings_seen))


class Cache:
    """The disk cache of one function, with the interface that numba's dispatcher expects.

    It has one file for each signature and processor.
    """

    cache_path = None  # numba reads it for `Dispatcher.stats`

    def __init__(self, name: str) -> None:
        self._name = name
        own_package = [package for package in ("methods", "problems") if f".{package}." in name]
        self._packages = ("solver", *own_package)

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        """Return the compiled function for this signature, or None if it is not on disk."""
        context.refresh()
        content = _read(self._folders(), self._file_name(signature, context))
        if content is None:
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Signature, compiled: CompileResult) -> None:
        """Store a compiled function."""
        content = numba.core.serialize.dumps(compiled._reduce())
        _write(self._folders(), self._file_name(signature, compiled.target_context), content)

    def _folders(self) -> list[Path]:
        return _folders_for(self._packages)

    def _file_name(self, signature: Signature, context: BaseContext) -> str:
        processor = context.codegen().magic_tuple()
        key = repr((self._name, str(signature), processor, settings()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


@cache
def _folders_for(packages: tuple[str, ...]) -> list[Path]:
    """Return the folders for the code that is compiled from these subpackages, the preferred one first."""
    roots = _roots()
    sources = [
        path.read_bytes() for package in packages for path in sorted(_PACKAGE.glob(f"{package}/**/*.py"))
    ]

    # Parsing the source takes a quarter of a second, so its digest is cached under that of the bytes.
    digest_file = f"{_digest(sources)}.digest"
    code_digest = _read(roots, digest_file)
    if code_digest is None:
        code_digest = _digest(map(_code_alone, sources)).encode()
        _write(roots, digest_file, code_digest)
    return [root / code_digest.decode() for root in roots]


def _roots() -> list[Path]:
    """Return the folders that may hold the cache, the preferred one first."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "distributed-kaczmarz")]
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(parent, "distributed-kaczmarz") for parent in (_PACKAGE / "__pycache__", personal)]


def _digest(sources: Iterable[bytes]) -> str:
    """Hash source files, with the versions of all that turns them into machine code."""
    versions = (sys.version_info[:2], numba.__version__, np.__version__)
    digest = hashlib.sha256(repr(versions).encode())
    for source in sources:
        digest.update(source)
    return digest.hexdigest()[:16]


def _code_alone(source: bytes) -> bytes:
    """Return a module's syntax tree as text, which has no comments, docstrings or line numbers."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.dump(tree).encode()


def _read(folders: list[Path], name: str) -> bytes | None:
    """Return the content of the first undamaged file of this name, or None."""
    for folder in folders:
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            content = stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
    return None


def _write(folders: list[Path], name: str, content: bytes) -> None:
    """Write a file atomically, after its checksum, into the first folder that takes it, if any does."""
    for folder in folders:
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
            return
        except OSError:  # read-only or full
            with suppress(OSError):
                draft.unlink()
