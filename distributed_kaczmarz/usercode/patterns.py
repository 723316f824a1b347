"""Match file patterns, and walk folders, over only those files that could be a trial's input.

A job's folder often also holds its results, a Python environment, or hidden folders such as `.git`. Those
are large and change often, so they must not count as data that a pattern matches. Links to folders are
followed, but a loop of links ends where it leads back.
"""

import glob
import os
from collections.abc import Iterator
from pathlib import Path

# A folder that holds one of these is a results folder, a virtual environment or a conda environment.
_NON_INPUT_MARKERS = ("kaczmarz.json", "pyvenv.cfg", "conda-meta")


def may_hold_input(folder: Path) -> bool:
    """Return False for a hidden folder, a cache of bytecode, a results folder or an environment."""
    if folder.name.startswith(".") or folder.name == "__pycache__":
        return False
    return not any(os.path.exists(folder / marker) for marker in _NON_INPUT_MARKERS)


def list_matches(pattern: str, base: Path) -> list[str]:
    """List a glob pattern's matches, sorted, without those in subfolders of `base` that hold no input.

    They are relative to `base`, unless the pattern is absolute. The name of a folder ends in "/".
    """
    names = []
    for match in _glob(pattern, base):
        path = Path(os.path.normpath(base / match))
        is_folder = path.is_dir()
        folders = [path, *path.parents] if is_folder else path.parents
        if all(may_hold_input(folder) for folder in folders if base in folder.parents):
            name = str(path) if os.path.isabs(pattern) else os.path.relpath(path, base)
            names.append(f"{name}/" if is_folder else name)
    return sorted(names)


def files_in(top: Path) -> Iterator[Path]:
    """Yield the files in a folder at any depth, without hidden ones and the subfolders that hold no input."""
    for folder in _walk_folders(top):
        for name in _visible_names(folder):
            if os.path.isfile(folder / name):
                yield folder / name


def _glob(pattern: str, base: Path) -> Iterator[str]:
    """Match as a recursive `glob.iglob` does, whose ** would go round and round a loop of links."""
    parts = pattern.split("/")
    if "**" not in parts:
        yield from glob.iglob(pattern, root_dir=base)
        return

    # Find the folders that match the part before the first **, and match the rest in each folder below them.
    split = parts.index("**")
    rest = "/".join(parts[split + 1 :]) or "*"
    starts = [""]
    if split > 0:
        starts = glob.glob("/".join(parts[:split]) + "/", root_dir=base)
    for start in starts:
        for folder in _walk_folders(base / start):
            for name in _glob(rest, folder):
                yield str(folder / name)


def _walk_folders(top: Path, ancestors: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Yield `top`, and the folders below it that may hold input. `ancestors` are the real paths above it."""
    real_path = os.path.realpath(top)
    if real_path in ancestors:
        return
    yield top
    for name in _visible_names(top):
        if os.path.isdir(top / name) and may_hold_input(top / name):
            yield from _walk_folders(top / name, ancestors | {real_path})


def _visible_names(folder: Path) -> list[str]:
    """List the entries of a folder that are not hidden, sorted. One that cannot be read has none."""
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        return []
