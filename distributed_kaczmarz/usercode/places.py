"""Which files and modules are the user's own, and which files a pattern names."""

import glob
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
OURS = __name__.partition(".")[0]

_SYSTEM: tuple[str, ...] = (
    "/proc/",
    "/sys/",
    "/etc/",
    "/lib/",
    "/lib64/",
    "/usr/lib/",
    "/usr/lib64/",
    "/usr/share/",
)
_SYSTEM += ("/private/etc/", "/System/Library/")  # macOS
_NOT_INPUT = ("kaczmarz.json", "pyvenv.cfg", "conda-meta")  # they mark a results folder, and environments
_MARKS = {"site-packages", "dist-packages", "__pycache__"}
_claimed: list[str] = []


def claim(folder: str) -> None:
    """Count what is in `folder` as the user's, although it is installed, as a bundled job's models are."""
    if not is_users(inside := os.path.join(folder, "")):
        _claimed.append(inside)
        is_users.cache_clear()


@lru_cache(maxsize=2**14)
def is_users(path: str) -> bool:
    """`path` may also be what stands for one in code that has no file, such as "<stdin>"."""
    if path.startswith(tuple(_claimed)):
        return "__pycache__" not in path
    if path.startswith((*_not_users(), "<frozen")) or not _MARKS.isdisjoint(path.split(os.sep)):
        return False
    # A folder that `pip install --target` has filled holds each package beside a record of it.
    inside = [(root, path[len(root) + 1 :]) for root in sys.path if path.startswith(f"{root}{os.sep}")]
    return not any(os.path.splitext(rest.split(os.sep)[0])[0] in _installed_in(root) for root, rest in inside)


def location(module: object) -> str:
    """The file of a module, or the folder of a package that has none, or ""."""
    with suppress(Exception):  # sys.modules can hold anything, such as None or one of cffi's libraries
        facts = object.__getattribute__(module, "__dict__")  # lazy modules import things when asked
        return str(facts.get("__file__") or next(iter(facts["__path__"])))
    return ""


def is_users_module(name: str | None) -> bool:
    if name == "__main__" or name not in sys.modules:
        return True
    return bool(place := location(sys.modules[name])) and is_users(place)


def is_own(function: object) -> bool:
    """Whether the user has written a function, in a file or in a notebook."""
    file = getattr(getattr(function, "__code__", None), "co_filename", None)
    return bool(file and is_users(file) and (file[0] != "<" or is_users_module(function.__module__)))


@cache
def _not_users() -> tuple[str, ...]:
    libraries = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    return PACKAGE, sys.executable, *_SYSTEM, *(os.path.join(folder, "") for folder in libraries)


@cache
def _installed_in(folder: str) -> set[str]:
    names = set()
    for record in glob.glob(os.path.join(glob.escape(folder), "*.dist-info", "RECORD")):
        with suppress(OSError), open(record, errors="replace") as lines:
            names |= {line.partition("/")[0].partition(".")[0] for line in lines}
    return names


def listing(pattern: str, base: Path) -> list[str]:
    """List a pattern's matches, less hidden folders, results and environments. Folders end in "/"."""
    found = []
    for match in _glob(pattern, base):
        path = Path(os.path.normpath(base / match))
        folders = [path, *path.parents] if path.is_dir() else path.parents
        if all(holds_input(folder) for folder in folders if base in folder.parents):
            name = str(path) if os.path.isabs(pattern) else os.path.relpath(path, base)
            found.append(f"{name}/" if path.is_dir() else name)
    return sorted(found)


def files_in(top: Path) -> Iterator[Path]:
    """All that a folder holds at any depth, less hidden files, results and environments."""
    for folder in _folders(top):
        yield from (folder / name for name in _names(folder) if os.path.isfile(folder / name))


def _glob(pattern: str, base: Path) -> Iterator[str]:
    """Match as `glob.iglob` does, whose ** would go round and round a loop of links."""
    parts = pattern.split("/")
    if "**" not in parts:
        yield from glob.iglob(pattern, root_dir=base)
        return
    at = parts.index("**")
    for start in glob.iglob("/".join([*parts[:at], ""]), root_dir=base) if at else [""]:
        for folder in _folders(base / start):
            yield from (str(folder / name) for name in _glob("/".join(parts[at + 1 :]) or "*", folder))


def _folders(top: Path, above: frozenset[str] = frozenset()) -> Iterator[Path]:
    """`top` and those in it, through links. One that leads back to where it came from ends there."""
    if (real := os.path.realpath(top)) not in above:
        yield top
        for name in _names(top):
            if os.path.isdir(top / name) and holds_input(top / name):
                yield from _folders(top / name, above | {real})


def _names(folder: Path) -> list[str]:
    with suppress(OSError):
        return sorted(name for name in os.listdir(folder) if name[0] != ".")
    return []


def holds_input(folder: Path) -> bool:
    """Whether it is neither hidden, nor a results folder, nor an environment."""
    hidden = folder.name.startswith(".") or folder.name == "__pycache__"
    return not hidden and not any(os.path.exists(folder / mark) for mark in _NOT_INPUT)
