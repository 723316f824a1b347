"""Copies of the job's folder, for a node that cannot reach it and for a job that is run from its results."""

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
from typing import NamedTuple

from ..errors import InputError
from ..machine import lock_file, size_text
from .places import holds_input
from .project import MAX_BYTES, MAX_FILES, Project

_UNUSED_SECONDS = 600  # after which a copy that no process holds is removed
_LARGEST_SHOWN = 5
_LANDMARK = ".kaczmarz-run-"


class File(NamedTuple):
    content: bytes
    mode: int


@dataclass
class Parcel:
    """The files of a copy, by their names."""

    files: dict[str, File] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)  # the name of a folder ends in "/"
    links: dict[str, str] = field(default_factory=dict)  # to where a file is on this machine
    token: str = field(default_factory=lambda: os.urandom(8).hex())


def pack(project: Project) -> Parcel:
    """The job's folder, and what the job names near it, less all that may not leave."""
    parcel = Parcel()
    sizes = {}
    modules = [module.file for module in project.modules.values()]
    for name in chain(_walk(project, ".", frozenset()), project.named, project.listed, modules):
        if os.path.isabs(name):
            continue
        if name.endswith("/") or not _can_be_sent(project, name):
            parcel.left_out.append(f"{name.rstrip('/')}/" if project.path(name).is_dir() else name)
            continue
        sizes[name] = project.path(name).stat().st_size
        if len(sizes) > MAX_FILES:
            break
    if len(sizes) > MAX_FILES or sum(sizes.values()) > MAX_BYTES:
        raise InputError(
            f"{project.folder} holds more than {MAX_BYTES // 2**20} MiB or {MAX_FILES:,} files, which is too "
            f"much to send. {what_to_leave_out(sizes)} Or put the job on a disk that all nodes share."
        )
    for name in sizes:
        path = project.path(name)
        parcel.files[name] = File(path.read_bytes(), stat.S_IMODE(path.stat().st_mode))
    return parcel


def what_to_leave_out(sizes: dict[str, int]) -> str:
    largest = sorted(sizes, key=lambda name: -sizes[name])[:_LARGEST_SHOWN]
    names = ", ".join(f"{name} ({size_text(sizes[name])})" for name in largest)
    return f'Its largest files are {names}. Leave out what trials do not need, as in files: ["!raw/"].'


def _can_be_sent(project: Project, name: str) -> bool:
    path = project.path(name)
    return path.is_file() and os.access(path, os.R_OK) and project.may_leave(name)


def _walk(project: Project, folder: str, above: frozenset[str]) -> Iterator[str]:
    """The files and the folders below `folder`, through links. One that leads back ends there."""
    path = project.path(folder)
    yield f"{folder}/"
    is_skipped = folder != "." and (not holds_input(path) or project.is_excluded(folder))
    if is_skipped or os.path.realpath(path) in above or not os.access(path, os.R_OK):
        return
    for entry in sorted(os.listdir(path)):
        name = os.path.normpath(os.path.join(folder, entry))
        if (path / entry).is_dir():
            yield from _walk(project, name, above | {os.path.realpath(path)})
        elif not entry.startswith(_LANDMARK):
            yield name


def unpack(project: Project, parcel: Parcel) -> Project:
    """`project` in a copy of its folder. One user's processes on a machine share the copy of a parcel.

    A file that is left out is there, but empty, so that a pattern finds it and reading it is refused.
    """
    names = [*parcel.files, *parcel.left_out, *parcel.links, *project.roots]
    if any(os.path.isabs(name) or os.path.normpath(name) != name.rstrip("/") for name in names):
        raise InputError("The copy of the job's own files is damaged: a path in it leads elsewhere.")
    depth = max((Path(name).parts.count("..") for name in names), default=0)
    inside = Path(*["_"] * depth, project.folder.name or "_")
    home = _private_home()
    root = home / parcel.token
    if not root.exists():
        draft = Path(tempfile.mkdtemp(dir=home))
        _write(parcel, draft / inside)
        try:
            draft.rename(root)
        except OSError:  # another worker was first
            shutil.rmtree(draft)
    _hold(root)
    _sweep(home)
    lacking = {name: "" for name in parcel.left_out if not name.endswith("/") and name not in parcel.files}
    left_out = lacking | project.left_out  # all that was private is among these, so modes count no more
    return replace(project, folder=root / inside, is_copy=True, left_out=left_out, mode=0)


def _write(parcel: Parcel, folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, file in ({name: File(b"", 0o200) for name in parcel.left_out} | parcel.files).items():
        path = Path(os.path.normpath(folder / name))
        if name.endswith("/"):
            path.mkdir(parents=True, exist_ok=True)
        elif name not in parcel.links:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.content)
            path.chmod(file.mode)
    for name, original in parcel.links.items():  # last, so that nothing is written through one
        path = Path(os.path.normpath(folder / name))
        if path.parent.resolve() == path.parent and not os.path.lexists(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(original)


def root_of(copy: Project) -> Path:
    """The folder that holds a whole copy, with what lies above the job's folder."""
    return next(parent for parent in copy.folder.parents if parent.parent.name.startswith("kaczmarz-code-"))


class LeftFile(NamedTuple):
    """One that trials have written in a copy."""

    name: str  # from the results folder's `written/`
    modified_ns: int
    content: bytes


BringBack = Callable[[list[LeftFile]], None]


@contextmanager
def collecting(copy: Project | None) -> Iterator[list[LeftFile]]:
    """Gives a list, which afterwards holds the files that were written in `copy` meanwhile."""
    found: list[LeftFile] = []
    if copy is None or not copy.is_copy:
        yield found
        return
    root = root_of(copy)
    before = _versions(root)
    try:
        yield found
    finally:
        for path, version in _versions(root).items():
            if version != before.get(path):
                inside = path.relative_to(copy.folder if path.is_relative_to(copy.folder) else root)
                with suppress(OSError):  # it was another trial's scratch file
                    found.append(
                        LeftFile(f"{root.name}-{os.uname().nodename}/{inside}", version[0], path.read_bytes())
                    )


def _versions(root: Path) -> dict[Path, tuple[int, int]]:
    versions = {}
    for folder, inside, names in os.walk(root):
        inside[:] = [name for name in inside if name != "__pycache__"]
        for name in names:
            if not name.startswith("."):  # the results keep nothing hidden
                with suppress(OSError):
                    facts = os.stat(os.path.join(folder, name))
                    versions[Path(folder, name)] = facts.st_mtime_ns, facts.st_size
    return versions


class Landmark(NamedTuple):
    """Tells a node whether it sees the job's folder itself, and not another of the same path."""

    path: str
    inode: int
    changed_ns: int

    @classmethod
    def at(cls, path: str) -> "Landmark":
        facts = os.stat(path)
        return cls(path, facts.st_ino, facts.st_ctime_ns)

    def is_in_sight(self) -> bool:
        try:
            return Landmark.at(self.path) == self
        except OSError:
            return False


@contextmanager
def landmark_in(folder: Path) -> Iterator[Landmark]:
    """A hidden file that lasts for the block. A folder that cannot be written is its own landmark."""
    if not os.access(folder, os.W_OK):
        yield Landmark.at(str(folder))
        return
    path = folder / f"{_LANDMARK}{os.urandom(8).hex()}"
    path.touch()
    try:
        yield Landmark.at(str(path))
    finally:
        path.unlink(missing_ok=True)


def _private_home() -> Path:
    home = Path(tempfile.gettempdir()).resolve() / f"kaczmarz-code-{os.getuid()}"
    with suppress(FileExistsError):
        home.mkdir(mode=0o700)
    facts = home.lstat()
    if stat.S_ISDIR(facts.st_mode) and facts.st_uid == os.getuid() and not facts.st_mode & 0o077:
        return home
    return Path(tempfile.mkdtemp(prefix="kaczmarz-code-")).resolve()  # someone else could plant code there


@cache
def _hold(root: Path) -> None:
    """Keep `_sweep` off a copy, for the life of the process."""
    lock_file(os.open(root, os.O_RDONLY), shared=True, wait=True)


def _sweep(home: Path) -> None:
    """Remove old copies that no process uses."""
    for root in home.iterdir():
        with suppress(OSError):
            if time.time() - root.stat().st_mtime > _UNUSED_SECONDS:
                handle = os.open(root, os.O_RDONLY)
                try:
                    if lock_file(handle):  # without locks, there is no telling
                        shutil.rmtree(root)
                finally:
                    os.close(handle)
