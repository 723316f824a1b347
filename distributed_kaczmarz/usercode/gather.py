"""Finds the files that the user's builders depend on: for their digests, and to ship them."""

import glob
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import blake2b, file_digest
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from ..errors import InputError
from .code import Code
from .digests import digest
from .literals import Literals

MAX_BYTES = 512 * 2**20
MAX_FILES = 10_000

# If the code writes files, an absolute path may be a log, which changes with every run. These are inputs.
_DATA = {".csv", ".h5", ".hdf5", ".json", ".mat", ".mtx", ".nc", ".npy", ".npz", ".parquet", ".pkl", ".tsv"}
_NOT_INPUT = ("kaczmarz.json", "pyvenv.cfg")  # they mark a results folder and a virtual environment
_OURS = __name__.partition(".")[0]


class UserFiles:
    """Reads each file once, so that digests and archive agree even if it is edited meanwhile."""

    def __init__(self, folder: Path, job_file: Path | None) -> None:
        self.folder, self._job_file = folder, job_file
        self._contents: dict[Path, bytes] = {}
        self._size = 0
        self._digests: dict[Path, str] = {}
        self._literals: dict[Path, Literals] = {}
        self._modules: dict[str, Path] = {}
        self._entries: dict[str, set[Path]] = {}
        self._named: dict[tuple[str, str], set[Path]] = {}
        self._listed: set[Path] = set()
        self._code_digests: dict[str, str] = {}

    def add_listed(self, pattern: str) -> bool:
        """Takes in an entry of the job's `files`, and tells whether it names any. These come first."""
        pattern = os.path.expanduser(pattern.replace("\\", "/"))
        take = self._note if os.path.isabs(pattern) else self._read
        named = _matches(pattern, self.folder) if "\0" not in pattern else ()
        found = {take(path) for path in named if path != self._job_file}
        for path in found:
            if path.suffix == ".py" and path.parent == self.folder:
                self._register(path.stem, path)
        self._listed |= found
        return bool(found)

    def add_entry(self, file: str, values: Iterable[str]) -> None:
        """Takes in a builder's file, all that it leads to, and what its parameters' `values` name."""
        path = self._path(file)
        if file not in self._entries:
            self._read(path)
            self._entries[file] = self._closure({path, *self._listed}, path.parent)
            far = self._far(file, (pattern for code in self._code(file) for pattern in code.patterns))
            self._code_digests[file] = self._digest(self._entries[file] | far, path.parent)
        for value in values:
            if (file, value) not in self._named:
                self._named[file, value] = self._near(value, [self.folder, path.parent]) | self._far(
                    file, [value]
                )

    def digest(self, file: str, values: Iterable[str]) -> str:
        """Of all that the builder in `file` depends on when it is given `values`."""
        named = {path for value in values for path in self._named.get((file, value), ())}
        return digest(self._code_digests[file], self._digest(named, self._path(file).parent))

    def sources(self, file: str) -> Iterator[str]:
        """The text of the builder's `file`, and of the modules that it imports."""
        paths = self._entries[file] & self._literals.keys() & self._contents.keys()
        return (self._contents[path].decode(errors="replace") for path in paths)

    def pack(self) -> Code | None:
        if not self._entries:
            return None
        entries = {file: self._module_name(file) for file in sorted(self._entries)}
        return Code.pack(self._contents, self.folder, self._modules, entries)

    def _path(self, file: str) -> Path:
        return Path(os.path.normpath(self.folder / file))

    def _digest(self, paths: set[Path], start: Path) -> str:
        names = {path: os.path.relpath(path, start) if path in self._contents else path for path in paths}
        return digest(*sorted(f"{name} {self._digests[path]}" for path, name in names.items()))

    def _closure(self, start: set[Path], home: Path) -> set[Path]:
        found, waiting = set(start), sorted(start)
        while waiting:
            if (literals := self._literals.get(path := waiting.pop())) is None:
                continue
            bases = list(dict.fromkeys([path.parent, home, self.folder]))
            above = list(path.parents[1:3])
            elsewhere = [*above, *map(Path, _absolute(sorted(literals.patterns)))]
            roots = [home, *bases, *(elsewhere if literals.changes_path else ())]
            more = {file for item in literals.imports for file in self._imported(*item, path, roots)}
            for pattern in sorted(literals.patterns):
                more |= self._near(pattern, bases) or self._near(pattern, above if literals.climbs else [])
            waiting += sorted(more - found)
            found |= more
        return found

    def _imported(self, dots: int, name: str, importer: Path, roots: list[Path]) -> list[Path]:
        top = name.partition(".")[0]
        if dots:
            return [
                self._read(path)
                for root in importer.parents[dots - 1 : dots]
                for path in _chain(root, name, True)
            ]
        if top == _OURS:
            return []
        for root in roots:
            if root not in (roots[0], self.folder) and (root / "__init__.py").exists():
                continue  # inside a package, "import x" does not mean its own x
            if chain := _chain(root, name, False):
                if top in sys.stdlib_module_names:
                    raise InputError(f"{chain[0]} hides Python's own module {top}. Rename it.")
                self._register(top, chain[0] if chain[0].parent == root else root / top)
                return [self._read(path) for path in chain]
        return []

    def _register(self, name: str, place: Path) -> None:
        if (other := self._modules.setdefault(name, place)) != place:
            raise InputError(f'both {other} and {place} would be imported as "{name}". Rename one.')

    def _module_name(self, file: str) -> str:
        """The name by which its neighbours import it, so that it is loaded once, or else a new one."""
        path = self._path(file)
        dots = max((dots for dots, _ in self._literals.get(path, Literals()).imports), default=0)
        top = path.parents[min(dots, len(path.parents)) - 1] if dots else path
        known = [name for name, place in self._modules.items() if place == top or place in top.parents]
        name = known[0] if known else f"{top.stem.replace('.', '_')}_{digest(file, self._code_digests[file])}"
        top = self._modules.setdefault(name, top)
        return name if top == path else ".".join([name, *path.relative_to(top).with_suffix("").parts])

    def _near(self, pattern: str, bases: list[Path]) -> set[Path]:
        """Copies what a relative path names."""
        if "\0" in pattern or os.path.isabs(pattern) or not pattern.strip("./* "):
            return set()
        return {
            self._read(path) for base in bases for path in _matches(pattern, base) if path != self._job_file
        }

    def _far(self, file: str, texts: Iterable[str]) -> set[Path]:
        """Watches what absolute paths name. It is read where it is, so a copy would be of no use."""
        found: set[Path] = set()
        code = self._code(file)
        for place in _absolute(texts):
            if os.path.isdir(place) and not any(one.lists for one in code):
                inside = {name for one in code for name in one.patterns if not os.path.isabs(name)}
                found.update(path for name in inside for path in _matches(name, Path(place)))
            else:
                found.update(_matches(place, self.folder))
        inputs_only = any(one.reads for one in code) and not any("write" in one.calls for one in code)
        return {self._note(path) for path in found if inputs_only or path.suffix.lower() in _DATA}

    def _code(self, file: str) -> list[Literals]:
        return [self._literals[path] for path in self._entries[file] if path in self._literals]

    def _note(self, path: Path) -> Path:
        if path not in self._digests:
            self._digests[path] = "unreadable"
            with suppress(PermissionError), path.open("rb") as file:
                self._digests[path] = file_digest(file, blake2b).hexdigest()
        return path

    def _read(self, path: Path) -> Path:
        if path in self._contents:
            return path
        self._size += path.stat().st_size
        if self._size > MAX_BYTES or len(self._contents) >= MAX_FILES:
            raise InputError(
                f"with {path}, the job's own files pass the limit of {MAX_BYTES // 2**20} MiB or "
                f"{MAX_FILES:,} files. Name large data by an absolute path that every node can read."
            )
        self._contents[path] = content = path.read_bytes()
        self._digests[path] = blake2b(content).hexdigest()
        if path.suffix == ".py":
            try:
                self._literals[path] = Literals.of(content, path.stem)
                self._digests[path] = self._literals[path].digest
            except (SyntaxError, ValueError, RecursionError):
                pass  # importing it will say what is wrong, if it is ever imported
        return path


def _absolute(texts: Iterable[str]) -> list[str]:
    """The absolute paths among them, but for the system's own, which change by themselves."""
    paths = (os.path.expanduser(text) for text in texts if "\0" not in text and text.strip("~./* "))
    return [path for path in paths if os.path.isabs(path) and not path.startswith(("/proc/", "/sys/", "/*"))]


def _chain(root: Path, name: str, relative: bool) -> list[Path]:
    """The files that importing the dotted `name` from `root` would run."""
    files = [root / "__init__.py"] if relative else []
    for part in name.split("."):
        files += [
            root / part / "__init__.py",
            *(root / f"{part}{end}" for end in (".py", *EXTENSION_SUFFIXES)),
        ]
        root /= part
    return [path for path in files if os.path.isfile(path)]


def _matches(pattern: str, base: Path) -> Iterator[Path]:
    """The files that a path or a pattern names. A folder stands for all that it holds."""
    exact = os.path.exists(base / pattern)
    for name in [pattern] if exact else glob.iglob(pattern, root_dir=base, recursive=True):
        path = Path(os.path.normpath(base / name))
        inside = [folder for folder in path.parents if base in folder.parents]
        if os.path.isfile(path) and (exact or all(map(_holds_input, inside))):
            yield path
        elif os.path.isdir(path) and (exact or "/" in pattern) and all(map(_holds_input, [path, *inside])):
            for folder, folders, files in os.walk(path):
                folders[:] = [name for name in folders if _holds_input(Path(folder, name))]
                yield from (
                    Path(folder, name)
                    for name in files
                    if name[0] != "." and os.path.isfile(Path(folder, name))
                )


def _holds_input(folder: Path) -> bool:
    hidden = folder.name.startswith(".") or folder.name == "__pycache__"
    return not hidden and not any(os.path.exists(folder / mark) for mark in _NOT_INPUT)
