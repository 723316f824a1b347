"""The user's files and objects as one archive, and running them from a private copy of it.

The copy's folder is named after the archive's digest. So an edit in mid-run changes nothing, and two
jobs that each have a `model.py` never mix.
"""

import io
import json
import os
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from hashlib import blake2b
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .copy import Copy
from .inputs import MISSING, WRITTEN, Inputs, content_digest, merged, state_of
from .places import is_users
from .snapshot import damaged, unpack
from .watch import watching

if TYPE_CHECKING:
    from .objects import Loader

MANIFEST = ".kaczmarz-code.json"
_OBJECT = "object "  # and its name, among a trial's inputs


class Code:
    """A zip archive. Its manifest has paths from the archive's root:

    folder     the job's
    modules    for each top-level import, its file or folder
    entries    for each file that the job names, the module that it becomes
    objects    for each object, a list that begins with its pickle
    meanings   for each object, its strict digest
    links      for each path that was too large to copy, the original
    """

    def __init__(self, archive: bytes) -> None:
        self.archive = archive
        self.digest = blake2b(archive, digest_size=8).hexdigest()
        self._digests: dict[str, str] = {}
        # A module is imported once, yet every later trial may depend on what was read then.
        self._read_on_import: Inputs = {}
        self._read: Inputs = {}
        self.builds_in_modules = False  # whether a builder has left data in one, which other processes lack

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.archive,)

    @classmethod
    def pack(cls, contents: Mapping[str, bytes], manifest: Mapping[str, Any]) -> "Code":
        contents = {**contents, MANIFEST: json.dumps(manifest, sort_keys=True).encode()}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # undated and uncompressed: the same bytes everywhere
            for name in sorted(contents):
                archive.writestr(zipfile.ZipInfo(name), contents[name])
        return cls(buffer.getvalue())

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, imports and relative paths lead to the copy, and reads are seen. Then all is as it was."""
        if self._copy in sys.meta_path:
            yield
            return
        self._read = {}
        _key_numbas_cache_by_meaning()
        with self._copy.active(), watching(self._note):
            yield

    def load(self, names: list[str]) -> None:
        """Imports what `find` needs, and once more if a trial has changed a module's data."""
        with self.active():
            for name in names:
                self.find(name, unchanged=False)
        if self._copy.drop_if_changed():
            vars(self).pop("_objects", None)
            self.load(names)

    @contextmanager
    def building(self) -> Iterator[None]:
        before = self._copy.data()
        yield
        self.builds_in_modules |= self._copy.data() != before

    def holds(self, name: Any) -> bool:
        """Whether a name in the job is that of one of its objects."""
        return isinstance(name, str) and name in self._manifest.get("objects", ())

    def find(self, name: str, unchanged: bool = True) -> Any:
        """What the job means by "file.py:function", or by an object's name. Only for use while active.

        An object is as the job gave it, whatever earlier trials did, unless `unchanged` is turned off.
        """
        file, _, function = name.rpartition(":")
        return (
            self._objects.get(name, unchanged) if self.holds(name) else getattr(self.module(file), function)
        )

    def module(self, file: str) -> Any:
        return import_module(self._manifest["entries"][file])

    def inputs(self, names: list[str]) -> Inputs:
        """What was read in the latest activation, and the objects among the `names` that it used."""
        seen = merged(self._read_on_import, self._read)
        seen |= {_OBJECT + name: found for name in names if (found := self.digest_of(_OBJECT + name))}
        # What has come and gone was the trial's own scratch file.
        return {n: s for n, s in seen.items() if s == MISSING or not os.path.isabs(n) or os.path.lexists(n)}

    def digest_of(self, name: str) -> str | None:
        """Of an input that the archive holds: an object, or a file by its path from the job's folder."""
        if name.startswith(_OBJECT) and self.holds(name[len(_OBJECT) :]):
            return self._manifest.get("meanings", {}).get(name[len(_OBJECT) :])
        path = os.path.normpath(os.path.join(self._manifest["folder"], name))
        if name not in self._digests and path in self._zip.NameToInfo:
            self._digests[name] = content_digest(name, self._zip.read(path))
        return self._digests.get(name)

    def shorten(self, text: str) -> str:
        """`text` with paths into the copy made relative, as the user knows them."""
        return text.replace(f"{self.folder}{os.sep}", "").replace(f"{self.root}{os.sep}", "")

    @cached_property
    def root(self) -> Path:
        return unpack(self.digest, self.archive, self._manifest.get("links", {}))

    @cached_property
    def folder(self) -> Path:
        """The job's, in the copy."""
        (folder := Path(os.path.normpath(self.root / self._manifest["folder"]))).mkdir(
            parents=True, exist_ok=True
        )
        return folder

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self.archive))

    @cached_property
    def _manifest(self) -> Any:
        try:
            return json.loads(self._zip.read(MANIFEST))
        except (zipfile.BadZipFile, KeyError) as error:
            raise damaged(error) from error

    @cached_property
    def _copy(self) -> Copy:
        return Copy(self.folder, {name: self.root / path for name, path in self._manifest["modules"].items()})

    @cached_property
    def _objects(self) -> "Loader":
        from .objects import Loader

        return Loader({name: self.root / path for name, (path, *_) in self._manifest["objects"].items()})

    def _note(self, path: str, written: bool, importing: bool) -> None:
        inside = f"{self.root}{os.sep}"
        if path.startswith(inside):
            if state := self.digest_of(name := os.path.relpath(path, self.folder)):
                if not importing or written:  # what an import reads from the copy is in the trials' ids
                    self._read = merged(self._read, {name: WRITTEN if written else state})
                return
            if f"{(path := os.path.realpath(path))}{os.sep}".startswith(inside):  # not through a link
                return
        if os.path.exists(path) and not path.endswith("/") and not os.path.isfile(path):  # a device or a pipe
            return
        seen = self._read_on_import if importing else self._read
        if path not in seen or (written and seen[path] == MISSING):
            seen[path] = WRITTEN if written else state_of(path)


def inside_user_code() -> bool:
    return any(isinstance(finder, Copy) for finder in sys.meta_path)


@cache
def _key_numbas_cache_by_meaning() -> None:
    """numba freezes a function's globals, yet its cache on disk does not notice when they change."""
    from numba.core.caching import Cache

    from .meaning import Meaning

    def index_key(self: Any, *arguments: Any) -> Any:
        own = inside_user_code() and is_users(os.path.abspath(self._py_func.__code__.co_filename))
        return (*plain(self, *arguments), Meaning(self._py_func).digest) if own else plain(self, *arguments)

    plain, Cache._index_key = Cache._index_key, index_key
