"""Tell the user's own files, modules and functions from those of Python, of libraries and of this package.

Only the user's own are hashed, watched, pickled by value and sent to other nodes. All else is taken to be
installed wherever a trial runs. The user's code may lie anywhere, so the rule is one of exclusion: a path is
the user's unless it is in a system folder, in Python's own folders, or part of an installed package.
"""

import glob
import os
import sys
import sysconfig
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

PACKAGE_NAME = __name__.partition(".")[0]
PACKAGE_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"

_SYSTEM_FOLDERS = (
    "/proc/",
    "/sys/",
    "/etc/",
    "/lib/",
    "/lib64/",
    "/usr/lib/",
    "/usr/lib64/",
    "/usr/share/",
    "/private/etc/",  # macOS
    "/System/Library/",  # macOS
)
# Nothing in a folder with one of these names is the user's, wherever that folder lies.
_LIBRARY_FOLDER_NAMES = {"site-packages", "dist-packages", "__pycache__"}

_added_user_folders: list[str] = []


def add_user_folder(folder: str) -> None:
    """Count all in `folder` as the user's even if it is installed, as the models of a bundled job are."""
    prefix = os.path.join(folder, "")
    if not is_user_path(prefix):
        _added_user_folders.append(prefix)
        is_user_path.cache_clear()


@lru_cache(maxsize=2**14)  # it is asked about each frame of the stack whenever a trial opens a file
def is_user_path(path: str) -> bool:
    """Return True if an absolute path is the user's.

    `path` may also be what stands for one in code that has no file, such as "<stdin>", which is the user's.
    """
    if path.startswith(tuple(_added_user_folders)):
        return "__pycache__" not in path
    if path.startswith(_foreign_prefixes()):
        return False
    if not _LIBRARY_FOLDER_NAMES.isdisjoint(path.split(os.sep)):
        return False
    return not _is_in_installed_package(path)


def is_user_module(name: str | None) -> bool:
    """Return True unless a module of this name has been imported and is not the user's."""
    if name == "__main__" or name not in sys.modules:
        return True
    path = module_path(sys.modules[name])
    return bool(path) and is_user_path(path)


def is_user_function(function: object) -> bool:
    """Return True for a Python function that the user has written, in a file or in a notebook."""
    code = getattr(function, "__code__", None)
    file = getattr(code, "co_filename", None)
    if not file or not is_user_path(file):
        return False
    if file.startswith("<"):  # it has no file, and a library may have generated it, so its module decides
        return is_user_module(function.__module__)
    return True


def module_path(module: object) -> str:
    """Return the file of a module, or the folder of a package that has no file, or else ""."""
    with suppress(Exception):  # `sys.modules` can hold anything, such as None or one of cffi's libraries
        # Ordinary access to an attribute would make a lazy module import things.
        namespace = object.__getattribute__(module, "__dict__")
        if namespace.get("__file__"):
            return str(namespace["__file__"])
        return str(next(iter(namespace["__path__"])))
    return ""


@cache
def _foreign_prefixes() -> tuple[str, ...]:
    """Return the beginnings of the paths of this package, the system, Python and its frozen modules."""
    python_folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    python_prefixes = [os.path.join(folder, "") for folder in python_folders]
    return (PACKAGE_FOLDER, *_SYSTEM_FOLDERS, sys.executable, *python_prefixes, "<frozen")


def _is_in_installed_package(path: str) -> bool:
    """Return True if a path belongs to a package that pip has installed in any folder on `sys.path`.

    With `pip install --target`, that folder may have any name, and may hold the user's files too.
    """
    for folder in sys.path:
        prefix = f"{folder}{os.sep}"
        if path.startswith(prefix):
            top_entry = path.removeprefix(prefix).split(os.sep)[0]
            top_name, _ = os.path.splitext(top_entry)
            if top_name in _installed_names(folder):
                return True
    return False


@cache
def _installed_names(folder: str) -> set[str]:
    """Return the top-level names that pip has installed in a folder, going by its RECORD files."""
    names = set()
    for record in glob.glob(os.path.join(glob.escape(folder), "*.dist-info", "RECORD")):
        with suppress(OSError), open(record, errors="replace") as lines:
            for line in lines:  # each begins with the path of an installed file
                top_entry = line.partition("/")[0]
                names.add(top_entry.partition(".")[0])
    return names
