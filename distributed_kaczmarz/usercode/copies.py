"""Copy the job's folder, for a node that cannot reach it and for a job that is run from its results.

A node needs no copy if it sees the folder itself, on a shared disk. But the same path may be another folder
there. So the driver puts a `temporary_marker` in the job's folder, and the node looks for that very file.

`pack` reads the folder into a `Parcel`, which can be sent to another machine. `unpack` writes a parcel to a
temporary folder, and returns the project as it lies there. `collect_written_files` finds what trials write
in such a copy, so that it can be brought back to the results.

A parcel has no private or excluded files (see `Project.may_leave`), no results folders and no Python
environments. A file that is left out still appears in the copy, but empty. So a pattern finds it, and a trial
that reads it gets a clear error and does not just go on as if it did not exist.

The layout of a copy is

    <temporary folder>/kaczmarz-code-<uid>/<token>/_/<name of the job's folder>

The folder `<token>` is the copy's *root*. Below it is a level "_" for each ".." by which the job reaches
above its own folder, so that those files lie under the root too. All of one user's processes on a machine
share the copy of a parcel. Each holds a shared lock on the root, and old copies that none holds are deleted.
"""

import os
import shutil
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Self

from ..errors import InputError
from ..machine import explaining_full_temporary_folder, lock_file, size_text
from .patterns import may_hold_input
from .project import MAX_BYTES, MAX_FILES, Project

_MARKER_PREFIX = ".kaczmarz-run-"
_HOME_PREFIX = "kaczmarz-code-"  # of the folder that holds the roots of one user's copies
_MIN_AGE_TO_DELETE_SECONDS = 600
_MAX_NAMES_IN_MESSAGE = 5


class PackedFile(NamedTuple):
    content: bytes
    mode: int  # its permission bits


_PLACEHOLDER = PackedFile(b"", mode=0o200)  # stands for a file that is left out. It is not readable


@dataclass
class Parcel:
    """All that is needed to make a copy. Names are paths from the job's folder."""

    files: dict[str, PackedFile] = field(default_factory=dict)
    # What the copy has in name only: the files that are left out, and all folders, whose names end in "/".
    left_out: list[str] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)  # to files that are elsewhere on the same machine
    token: str = field(default_factory=lambda: os.urandom(8).hex())


class WrittenFile(NamedTuple):
    """A file that trials have written in a copy."""

    name: str  # the path that it is to have under `written/` of the results folder
    modified_ns: int
    content: bytes


WrittenFilesHandler = Callable[[list[WrittenFile]], None]


class _FileVersion(NamedTuple):
    modified_ns: int
    size: int


class FolderMarker(NamedTuple):
    """A file or a folder, with the facts that tell it from any other at the same path."""

    path: str
    inode: int
    ctime_ns: int

    @classmethod
    def at(cls, path: str) -> Self:
        """Describe what is at this path now."""
        status = os.stat(path)
        return cls(path, status.st_ino, status.st_ctime_ns)

    def is_visible(self) -> bool:
        """Return True if this process finds the same file or folder at the path."""
        try:
            return FolderMarker.at(self.path) == self
        except OSError:
            return False


@contextmanager
def temporary_marker(folder: Path) -> Iterator[FolderMarker]:
    """Keep a marker file in `folder` during the block. A folder that cannot be written is its own marker."""
    if not os.access(folder, os.W_OK):
        yield FolderMarker.at(str(folder))
        return
    path = folder / f"{_MARKER_PREFIX}{os.urandom(8).hex()}"
    path.touch()
    try:
        yield FolderMarker.at(str(path))
    finally:
        path.unlink(missing_ok=True)


def pack(project: Project) -> Parcel:
    """Pack the job's folder, and the files near it that the job names. Raise `InputError` if it is too large.

    Files that are named by an absolute path are not packed: every node must be able to read them.
    """
    parcel = Parcel()
    sizes = {}
    module_files = [module.file for module in project.modules.values()]
    for name in chain(_walk(project, "."), project.named, project.listed, module_files):
        if os.path.isabs(name):
            continue
        path = project.path(name)
        if not name.endswith("/") and _can_be_sent(project, name):
            sizes[name] = path.stat().st_size
        elif path.is_dir():
            parcel.left_out.append(f"{name.rstrip('/')}/")
        else:
            parcel.left_out.append(name)
        if len(sizes) > MAX_FILES:  # the folder may be huge, so stop walking it
            break

    if len(sizes) > MAX_FILES or sum(sizes.values()) > MAX_BYTES:
        raise InputError(
            f"{project.folder} holds more than {MAX_BYTES // 2**20} MiB or {MAX_FILES:,} files, which is too "
            f"much to send. {what_to_leave_out(sizes)} Or put the job on a disk that all nodes share."
        )
    for name in sizes:
        path = project.path(name)
        parcel.files[name] = PackedFile(path.read_bytes(), stat.S_IMODE(path.stat().st_mode))
    return parcel


def what_to_leave_out(sizes: dict[str, int]) -> str:
    """Return advice for a folder that is too large to send, given the size of each of its files."""
    largest = sorted(sizes, key=lambda name: -sizes[name])[:_MAX_NAMES_IN_MESSAGE]
    names = ", ".join(f"{name} ({size_text(sizes[name])})" for name in largest)
    return f'Its largest files are {names}. Leave out what trials do not need, as in files: ["!raw/"].'


def unpack(project: Project, parcel: Parcel) -> Project:
    """Write a parcel to a temporary folder, unless it is there already, and return the project in it."""
    names = [*parcel.files, *parcel.left_out, *parcel.links, *project.roots]
    # A normalised path has ".." only at its start, so the levels above the copy are enough to contain it.
    if any(os.path.isabs(name) or os.path.normpath(name) != name.rstrip("/") for name in names):
        raise InputError("The copy of the job's own files is damaged: a path in it leads elsewhere.")
    levels_above = max((Path(name).parts.count("..") for name in names), default=0)
    padding = ["_"] * levels_above
    folder_in_root = Path(*padding, project.folder.name or "_")

    home = _private_home()
    root = home / parcel.token
    if not root.exists():
        with (
            explaining_full_temporary_folder("a copy of the job's files"),
            tempfile.TemporaryDirectory(dir=home) as draft,  # so that no process sees half a copy
        ):
            _write_parcel(parcel, Path(draft) / folder_in_root)
            with suppress(OSError):  # another worker was first
                Path(draft).rename(root)
    _lock_until_exit(root)
    _delete_unused_copies(home)

    placeholders = [name for name in parcel.left_out if not name.endswith("/") and name not in parcel.files]
    left_out = dict.fromkeys(placeholders, "") | project.left_out
    # Every private file is among those left out, so with mode 0 no other counts as private by its mode.
    return replace(project, folder=root / folder_in_root, is_copy=True, left_out=left_out, mode=0)


def root_of(copy: Project) -> Path:
    """Return the folder that holds a whole copy, with what lies above the job's folder."""
    return next(folder for folder in copy.folder.parents if folder.parent.name.startswith(_HOME_PREFIX))


@contextmanager
def collect_written_files(copy: Project | None) -> Iterator[list[WrittenFile]]:
    """Yield a list that is filled, when the block ends, with the files that were written in `copy` meanwhile.

    It stays empty if there is no project, or if the project is not a copy.
    """
    written: list[WrittenFile] = []
    if copy is None or not copy.is_copy:
        yield written
        return

    root = root_of(copy)
    versions_before = _file_versions(root)
    try:
        yield written
    finally:
        for path, version in _file_versions(root).items():
            if version == versions_before.get(path):
                continue
            base = copy.folder if path.is_relative_to(copy.folder) else root
            name = f"{root.name}-{os.uname().nodename}/{path.relative_to(base)}"
            with suppress(OSError):  # it was another trial's scratch file, and has gone
                written.append(WrittenFile(name, version.modified_ns, path.read_bytes()))


def _can_be_sent(project: Project, name: str) -> bool:
    path = project.path(name)
    return path.is_file() and os.access(path, os.R_OK) and project.may_leave(name)


def _walk(project: Project, folder: str, ancestors: frozenset[str] = frozenset()) -> Iterator[str]:
    """Yield the names of `folder` and of all that is in it, following links. A folder's name ends in "/".

    `ancestors` are the real paths of the folders above, at which a loop of links ends.
    """
    yield f"{folder}/"
    path = project.path(folder)
    if folder != "." and (not may_hold_input(path) or project.is_excluded(folder)):
        return
    real_path = os.path.realpath(path)
    if real_path in ancestors or not os.access(path, os.R_OK):
        return
    for entry in sorted(os.listdir(path)):
        name = os.path.normpath(os.path.join(folder, entry))
        if (path / entry).is_dir():
            yield from _walk(project, name, ancestors | {real_path})
        elif not entry.startswith(_MARKER_PREFIX):
            yield name


def _write_parcel(parcel: Parcel, folder: Path) -> None:
    """Write a parcel's folders, files, placeholders and links, with `folder` as the job's folder."""
    folder.mkdir(parents=True)
    files = dict.fromkeys(parcel.left_out, _PLACEHOLDER) | parcel.files
    for name, file in files.items():
        path = Path(os.path.normpath(folder / name))
        if name.endswith("/"):
            path.mkdir(parents=True, exist_ok=True)
        elif name not in parcel.links:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.content)
            path.chmod(file.mode)

    # Nothing may be written through a link. So the links come last, and none is made inside another.
    for name, target in parcel.links.items():
        path = Path(os.path.normpath(folder / name))
        is_inside_a_link = path.parent.resolve() != path.parent
        if not is_inside_a_link and not os.path.lexists(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(target)


def _file_versions(root: Path) -> dict[Path, _FileVersion]:
    """Return the version of each file under `root`, except for bytecode and hidden files."""
    versions = {}
    for folder, subfolders, names in os.walk(root):
        if "__pycache__" in subfolders:
            subfolders.remove("__pycache__")  # which keeps `os.walk` out of it
        for name in names:
            if name.startswith("."):  # the results keep nothing hidden
                continue
            with suppress(OSError):
                status = os.stat(os.path.join(folder, name))
                versions[Path(folder, name)] = _FileVersion(status.st_mtime_ns, status.st_size)
    return versions


def _private_home() -> Path:
    """Return a folder for copies to which only this user has access, so that no other can plant code."""
    home = Path(tempfile.gettempdir()).resolve() / f"{_HOME_PREFIX}{os.getuid()}"
    with suppress(FileExistsError):
        home.mkdir(mode=0o700)
    status = home.lstat()
    is_open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not is_open_to_others:
        return home
    return Path(tempfile.mkdtemp(prefix=_HOME_PREFIX)).resolve()


@cache
def _lock_until_exit(root: Path) -> None:
    """Mark a copy as in use for the life of the process. The descriptor is left open on purpose."""
    descriptor = os.open(root, os.O_RDONLY)
    lock_file(descriptor, shared=True, wait=True)


def _delete_unused_copies(home: Path) -> None:
    """Delete the old copies that no process has locked. Where there are no locks, all of them stay."""
    for root in home.iterdir():
        with suppress(OSError):  # as `lock_file` raises for a copy that is in use
            if time.time() - root.stat().st_mtime <= _MIN_AGE_TO_DELETE_SECONDS:
                continue
            descriptor = os.open(root, os.O_RDONLY)
            try:
                if lock_file(descriptor):
                    shutil.rmtree(root)
            finally:
                os.close(descriptor)
