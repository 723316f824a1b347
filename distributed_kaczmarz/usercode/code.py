"""The user's files as one archive, and running them from a private copy of it.

The copy's folder is named after the archive's digest. So an edit in mid-run changes nothing, two
jobs that each have a `model.py` never mix, and what numba caches beside a file cannot go stale.
"""

import io
import json
import os
import sys
import zipfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any

from .copy import MANIFEST, Copy
from .inputs import Inputs, content_digest
from .snapshot import unpack

_COPIES: dict[str, Copy] = {}


class Code:
    """A zip archive of a job's own files, with a manifest that says how to import them."""

    def __init__(self, archive: bytes) -> None:
        self.archive = archive
        self.digest = blake2b(archive, digest_size=8).hexdigest()
        self._digests: dict[str, str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.archive,)

    @classmethod
    def pack(
        cls,
        files: Mapping[Path, bytes],
        folder: Path,
        modules: Mapping[str, Path],
        entries: Mapping[str, str],
        objects: Mapping[str, tuple[Path, list[str]]],
    ) -> "Code":
        """`folder` is the job's, `modules` are top-level imports, `entries` maps files to modules, and
        `objects` gives for each name its pickle and what that imports.
        """
        root = os.path.commonpath([folder, *(path.parent for path in files), *modules.values()])
        contents = {os.path.relpath(path, root): content for path, content in files.items()}
        manifest: dict[str, Any] = {
            "folder": os.path.relpath(folder, root),
            "modules": {name: os.path.relpath(path, root) for name, path in modules.items()},
            "entries": dict(entries),
        }
        for name, (path, imports) in objects.items():
            manifest.setdefault("objects", {})[name] = [os.path.relpath(path, root), *imports]
        contents[MANIFEST] = json.dumps(manifest, sort_keys=True).encode()
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # undated and uncompressed: the same bytes everywhere
            for name in sorted(contents):
                archive.writestr(zipfile.ZipInfo(name), contents[name])
        return cls(buffer.getvalue())

    def active(self) -> AbstractContextManager[None]:
        """Inside, imports and relative paths lead to the copy, and reads are seen. Then all is as it was."""
        return nullcontext() if self._copy in sys.meta_path else self._copy.active()

    def holds(self, name: Any) -> bool:
        """Whether a name in the job is that of one of its objects."""
        return isinstance(name, str) and name in self._copy.pickles

    def find(self, name: str) -> Any:
        """What the job means by "file.py:function", or by an object's name. Only for use while active."""
        file, _, function = name.rpartition(":")
        return self._copy.object(name) if self.holds(name) else getattr(self.module(file), function)

    def module(self, file: str) -> Any:
        return self._copy.module(file)

    def inputs(self, names: list[str]) -> Inputs:
        """What was used in the latest activation, by the builders and objects of these `names`."""
        return self._copy.inputs([name.rpartition(":")[0] or name for name in names])

    def outside_modules(self) -> set[str]:
        """The user's files that it has imported from elsewhere on the path."""
        return self._copy.outside_modules()

    def digest_of(self, name: str) -> str | None:
        """Of the file that has this path from the job's folder, if the archive holds it."""
        path = os.path.relpath(self._copy.folder / name, self._copy.root)
        if name not in self._digests and path in self._zip.NameToInfo:
            self._digests[name] = content_digest(name, self._zip.read(path))
        return self._digests.get(name)

    def sources(self) -> list[str]:
        names = (name for name in self._zip.namelist() if name.endswith((".py", ".pickle")))
        return [self._zip.read(name).decode(errors="replace") for name in names]

    def shorten(self, text: str) -> str:
        """`text` with paths into the copy made relative, as the user knows them."""
        copy = _COPIES.get(self.digest)
        return (
            text.replace(f"{copy.folder}{os.sep}", "").replace(f"{copy.root}{os.sep}", "") if copy else text
        )

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self.archive))

    @cached_property
    def _copy(self) -> Copy:
        """Never an earlier run's, whose modules may have read anything."""
        _COPIES[self.digest] = Copy(unpack(self.digest, self.archive), self.digest_of)
        return _COPIES[self.digest]


def inside_user_code() -> bool:
    return any(isinstance(finder, Copy) for finder in sys.meta_path)
