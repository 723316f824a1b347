"""All of the user's that a job's trials need, and which of its files may leave the user's folder."""

import glob
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, NamedTuple

from .digests import digest
from .inputs import LISTED, Inputs, content_digest, state_of

MAX_BYTES = 512 * 2**20  # of the files that a node is sent, and of those that a results folder keeps
MAX_FILES = 10_000

ObjectKind = Literal["builder", "solver", "method", "value"]


class NotCopiedError(Exception):
    """A copy of the job's folder lacks what a trial asks for. It is no OSError, which code may pass over."""


class Module(NamedTuple):
    file: str  # for a package without a file, its folder
    source: bytes | None  # None unless it is Python's text


class PickledObject(NamedTuple):
    kind: ObjectKind
    pickled: bytes
    arrays: tuple[bytes, ...] = ()  # its large ones, kept apart so that each is stored once


@dataclass
class Project:
    """Files are known by their names, as in `inputs.py`. So a project can move to another `folder`."""

    folder: Path  # the job's, or a copy of it
    roots: list[str] = field(default_factory=list)  # the folders that go before `sys.path`
    near: list[str] = field(default_factory=list)  # what lies outside the folder, but moves with it
    far: list[str] = field(default_factory=list)  # what the job or its code names by an absolute path
    entries: dict[str, str] = field(default_factory=dict)  # for each file that the job names, its module
    modules: dict[str, Module] = field(default_factory=dict)  # by name, as they were read once
    objects: dict[str, PickledObject] = field(default_factory=dict)
    imports: dict[str, list[str]] = field(default_factory=dict)  # the modules behind each entry or object
    named: list[str] = field(default_factory=list)  # the files that a parameter or the code spells out
    listed: list[str] = field(default_factory=list)  # those under `files`
    released: list[str] = field(default_factory=list)  # those asked for by name, which may be private
    excluded: list[str] = field(default_factory=list)  # the patterns under `files` that begin with "!"
    mode: int = 0o644  # that of the job's file
    unpickler: str = ""  # the name of a `find_class`, for objects that an earlier format stored
    is_copy: bool = False
    left_out: Inputs = field(default_factory=dict)  # what a copy lacks, with the digests that are known
    listings: list[str] | None = None  # in a copy that is not whole, the patterns that it can answer

    def path(self, name: str) -> Path:
        return Path(os.path.normpath(self.folder / name))

    def name_of(self, path: str | os.PathLike[str]) -> str:
        """A relative `path` starts from the job's folder."""
        full = self.path(os.fspath(path))
        is_near = any(full.is_relative_to(self.path(place)) for place in (".", *self.roots, *self.near))
        if os.path.isabs(path) and (not is_near or any(map(full.is_relative_to, self.far))):
            return str(full)
        return os.path.relpath(full, self.folder)

    def files_called(self, text: str, beside: list[str]) -> list[str]:
        """The file that `text` is the path of, from the job's folder or from those `beside`, if any is."""
        found = []
        with suppress(ValueError):  # no path has a NUL
            for base in (".", *beside):
                path = os.path.join(base, os.path.expanduser(text))
                if os.path.isfile(os.path.join(self.folder, path)) and not path.startswith(
                    ("/proc/", "/sys/")
                ):
                    found.append(self.name_of(path))
        return found

    def without(self, outputs: Collection[str]) -> "Project":
        """Less the files that trials write, which the job may seem to ask for."""
        named = [name for name in self.named if name not in outputs]
        listed = [name for name in self.listed if name not in outputs]
        return replace(self, named=named, listed=listed)

    def state(self, name: str) -> str:
        """Return the state of an input, as a trial that began now would find it."""
        if name == LISTED:
            return digest(*(f"{file} {self.state(file)}" for file in self.listed))
        if (source := self._source(name)) is not None:
            return content_digest(name, source)
        return self.left_out.get(name) or state_of(name, self.folder)

    def is_a_module(self, name: str) -> bool:
        return self._source(name) is not None

    def require(self, name: str) -> None:
        """Refuse a file of which a copy has only the name."""
        if name in self.left_out and not os.path.isabs(name) and not os.path.getsize(self.path(name)):
            raise NotCopiedError(f"{name} is not here")

    def may_leave(self, name: str) -> bool:
        """Whether a file may be sent to a node, and kept with the results."""
        if name in self.left_out or self.is_excluded(name):
            return False
        return name in self.released or not self._is_private(name)

    def is_excluded(self, name: str) -> bool:
        """A pattern without a slash is the name of a file or a folder at any depth."""
        if not self.excluded:
            return False
        path = self.path(name)
        home = glob.escape(str(self.folder))
        places = [place for place in (path, *path.parents) if not self.folder.is_relative_to(place)]
        return any(
            fnmatchcase(str(place), os.path.normpath(Path(home, pattern))) or fnmatchcase(place.name, pattern)
            for pattern in self.excluded
            for place in places
        )

    def _source(self, name: str) -> bytes | None:
        if not name.endswith(".py"):
            return None
        path = self.path(name)
        return next(
            (module.source for module in self.modules.values() if self.path(module.file) == path), None
        )

    def _is_private(self, name: str) -> bool:
        """Whether it is hidden, or fewer may read it than the job's file. So is all in such a folder."""
        path = self.path(name)
        places = [path, path.resolve()]
        if not os.path.isabs(name):
            homes = [self.path(root) for root in (".", *self.roots)]
            places += [folder for folder in path.parents if not any(h.is_relative_to(folder) for h in homes)]
        readers = self.mode & 0o044
        for place in places:
            if place.name.startswith(".") or (place.exists() and place.stat().st_mode & readers != readers):
                return True
        return False
