"""Describe all of the user's that a job's trials need: its folder, modules, pickled objects and data files.

A `Project` is plain data. The `job` package fills it in, it is pickled for each worker, and `code.py` runs
it. Files are known by *names* that do not depend on where the job's folder is, so a project can move to a
copy of that folder. A name is a path from the job's folder, which may begin with "..", or it is absolute for
a file that stays where it is.

The project also decides which files may leave the user's folder, to be sent to a node or kept with the
results. A *private* file does so only if the job asks for it by name. A file is private if it is hidden, as
`.env` is, if fewer may read it than may read the job's file, or if it lies in such a folder.
"""

import glob
import os
import stat
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, NamedTuple

from .digests import digest
from .inputs import LISTED, Inputs, content_digest, state_of

# The limits on the files that a node is sent, and on those that a results folder keeps.
MAX_BYTES = 512 * 2**20
MAX_FILES = 10_000

# What an object is to its job: a function that builds a problem, constraints or a method; the function of a
# `dk.Solver`; a `dk.Method`; or any value that is used as it is.
ObjectKind = Literal["builder", "solver", "method", "value"]


class NotCopiedError(Exception):
    """A copy of the job's folder lacks what a trial asks for.

    It is not an `OSError`, which the user's code might catch and take for a file that does not exist.
    """


class Module(NamedTuple):
    """One of the user's modules."""

    file: str  # for a package without `__init__.py`, its folder
    source: bytes | None  # as it was when the job was read. None for such a package or an extension module


class PickledObject(NamedTuple):
    """One of a job's functions or objects, as `objects.py` stores it."""

    kind: ObjectKind
    pickled: bytes
    arrays: tuple[bytes, ...] = ()  # the data of its large arrays, kept apart so that each is stored once


@dataclass
class Project:
    """The user's code and data behind one job."""

    folder: Path  # the job's, or a copy of it
    roots: list[str] = field(default_factory=list)  # the folders that are put at the front of `sys.path`
    near: list[str] = field(default_factory=list)  # paths outside the folder that move with it, as "../data"
    far: list[str] = field(default_factory=list)  # paths that the job or its code gives as absolute ones

    # The code.
    # `entries` has the module's name for each file that the job names.
    entries: dict[str, str] = field(default_factory=dict)
    modules: dict[str, Module] = field(default_factory=dict)  # by the name under which each is imported
    objects: dict[str, PickledObject] = field(default_factory=dict)  # by the name that each has in the job
    imports: dict[str, list[str]] = field(default_factory=dict)  # the modules behind each entry or object

    # The data.
    named: list[str] = field(default_factory=list)  # the files whose path is a parameter, or is in the code
    listed: list[str] = field(default_factory=list)  # the files that the job's key `files` includes
    released: list[str] = field(default_factory=list)  # those asked for by name, which leave even if private
    excluded: list[str] = field(default_factory=list)  # the patterns that follow a "!" under `files`
    mode: int = 0o644  # the permission bits of the job's file, against which privacy is judged

    # For objects that an earlier format stored, "module:function" of what translates the names in them.
    unpickler: str = ""

    # Only for a copy of the job's folder.
    is_copy: bool = False
    left_out: Inputs = field(default_factory=dict)  # the files that it lacks, each with its digest or ""
    listings: list[str] | None = None  # if it has only the files that trials used, the patterns it can answer

    def path(self, name: str) -> Path:
        """Return the full path of the file of this name."""
        return Path(os.path.normpath(self.folder / name))

    def name_of(self, path: str | os.PathLike[str]) -> str:
        """Return the name of the file at a path. A relative `path` starts from the job's folder."""
        full_path = self.path(os.fspath(path))
        if os.path.isabs(path) and not self._moves_with_folder(full_path):
            return str(full_path)
        return os.path.relpath(full_path, self.folder)

    def files_named_by(self, text: str, beside: list[str]) -> list[str]:
        """Name the files that a text may be the path of, from the job's folder or the folders `beside`."""
        names = []
        with suppress(ValueError):  # the text has a NUL, so it is no path
            for base in (".", *beside):
                path = os.path.join(base, os.path.expanduser(text))
                if path.startswith(("/proc/", "/sys/")):
                    continue
                if os.path.isfile(os.path.join(self.folder, path)):
                    names.append(self.name_of(path))
        return names

    def without(self, outputs: Collection[str]) -> "Project":
        """Return a copy whose data do not include these files, which trials write and so are no input."""
        named = [name for name in self.named if name not in outputs]
        listed = [name for name in self.listed if name not in outputs]
        return replace(self, named=named, listed=listed)

    def state(self, name: str) -> str:
        """Return the state of an input (see `inputs.py`), as a trial that began now would find it."""
        if name == LISTED:
            lines = [f"{file} {self.state(file)}" for file in self.listed]
            return digest(*lines)
        source = self._module_source(name)
        if source is not None:
            return content_digest(name, source)
        return self.left_out.get(name) or state_of(name, self.folder)

    def is_module_file(self, name: str) -> bool:
        """Return True if a file is the source of one of the project's modules."""
        return self._module_source(name) is not None

    def refuse_if_left_out(self, name: str) -> None:
        """Raise `NotCopiedError` if this is a copy that has only an empty placeholder for the file."""
        if name in self.left_out and not os.path.isabs(name) and os.path.getsize(self.path(name)) == 0:
            raise NotCopiedError(f"{name} is not here")

    def may_leave(self, name: str) -> bool:
        """Return True if a file may be sent to a node, and kept with the results."""
        if name in self.left_out or self.is_excluded(name):
            return False
        return name in self.released or not self._is_private(name)

    def is_excluded(self, name: str) -> bool:
        """Return True if a pattern in `excluded` matches a file, or a folder in which it lies.

        A pattern is a path from the job's folder. One without a slash also matches a name at any depth.
        """
        if not self.excluded:
            return False
        path = self.path(name)
        # The job's folder itself, and those above it, cannot be excluded.
        candidates = [each for each in (path, *path.parents) if not self.folder.is_relative_to(each)]
        escaped_folder = glob.escape(str(self.folder))
        for pattern in self.excluded:
            full_pattern = os.path.normpath(Path(escaped_folder, pattern))
            for candidate in candidates:
                if fnmatchcase(str(candidate), full_pattern) or fnmatchcase(candidate.name, pattern):
                    return True
        return False

    def _moves_with_folder(self, path: Path) -> bool:
        """Return True if a full path has its counterpart in a copy of the job's folder."""
        if any(path.is_relative_to(far) for far in self.far):
            return False
        return any(path.is_relative_to(self.path(name)) for name in (".", *self.roots, *self.near))

    def _module_source(self, name: str) -> bytes | None:
        """Return the source that the project holds for a file, or None if that is none of its modules."""
        if not name.endswith(".py"):
            return None
        path = self.path(name)
        for module in self.modules.values():
            if self.path(module.file) == path:
                return module.source
        return None

    def _is_private(self, name: str) -> bool:
        """Return True if a file, its link's target or a folder on the way to it is hidden or restricted."""
        path = self.path(name)
        to_check = [path, path.resolve()]
        if not os.path.isabs(name):
            # The folders of the job and its code do not count, and neither do any above them.
            roots = [self.path(root) for root in (".", *self.roots)]
            for folder in path.parents:
                if not any(root.is_relative_to(folder) for root in roots):
                    to_check.append(folder)
        return any(each.name.startswith(".") or self._has_fewer_readers(each) for each in to_check)

    def _has_fewer_readers(self, path: Path) -> bool:
        """Return True if the group or others may read the job's file, but not this path."""
        job_readers = self.mode & (stat.S_IRGRP | stat.S_IROTH)
        return path.exists() and (path.stat().st_mode & job_readers) != job_readers
