"""Where archives of users' files are unpacked: folders that one user's processes share."""

import io
import os
import shutil
import stat
import tempfile
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import InputError
from ..machine import lock_file

_KEPT_SECONDS = 24 * 3600  # long enough for the next run to find what numba has cached


def unpack(digest: str, archive: bytes, links: Mapping[str, str] = {}) -> Path:
    """The folder that holds exactly the archive's version of each of its files, and the `links`."""
    home = _private_home()
    root = home / digest
    root.mkdir(exist_ok=True)
    os.utime(root)
    _hold(root)
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            for name in (*files.namelist(), *links):
                if os.path.isabs(name) or ".." in Path(name).parts:
                    raise zipfile.BadZipFile(f"{name} leads out of the archive")
            for name in files.namelist():
                _restore(root / name, files.read(name))
    except zipfile.BadZipFile as error:
        raise damaged(error) from error
    for name, original in links.items():
        _link(root / name, Path(original))
    _sweep(home)
    return root


def damaged(error: Exception) -> InputError:
    return InputError(f"The stored copy of the job's own files is damaged: {error}.")


@cache
def _hold(root: Path) -> None:
    """For the life of the process, against `_sweep`."""
    lock_file(os.open(root, os.O_RDONLY), shared=True, wait=True)


def _link(path: Path, original: Path) -> None:
    """A folder that holds copies gets links to the rest of its original's contents."""
    with suppress(OSError):  # another worker was first, or this node lacks the original
        if path.is_dir() and not path.is_symlink():
            for name in os.listdir(original):
                _link(path / name, original / name)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(original)


def _private_home() -> Path:
    home = Path(tempfile.gettempdir()).resolve() / f"kaczmarz-code-{os.getuid()}"
    with suppress(FileExistsError):
        home.mkdir(mode=0o700)
    facts = home.lstat()
    if stat.S_ISDIR(facts.st_mode) and facts.st_uid == os.getuid() and not facts.st_mode & 0o077:
        return home
    return Path(tempfile.mkdtemp(prefix="kaczmarz-code-")).resolve()  # someone else could plant code there


def _restore(path: Path, content: bytes) -> None:
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", delete=False) as draft:
        draft.write(content)
    os.replace(draft.name, path)  # other workers may be reading it


def _sweep(home: Path) -> None:
    """Remove old copies that no process uses."""
    for root in home.iterdir():
        with suppress(OSError):
            if time.time() - root.stat().st_mtime > _KEPT_SECONDS:
                handle = os.open(root, os.O_RDONLY)
                try:
                    if lock_file(handle):  # without locks, there is no telling
                        shutil.rmtree(root)
                finally:
                    os.close(handle)
