"""Finds the files that a job and its code name: to ship them, and to make its trials' ids from them.

This is all that is known before a trial runs, and all that is ever known of what C libraries open.
Stored trials are found by these digests, so a change to what they take in reruns users' studies.
"""

import glob
import os
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from hashlib import blake2b, file_digest
from importlib.machinery import EXTENSION_SUFFIXES
from itertools import islice, takewhile
from pathlib import Path

from ..errors import InputError
from .code import Code
from .digests import digest
from .inputs import Inputs
from .literals import Literals
from .places import OURS, matches

MAX_BYTES, MAX_FILES = 512 * 2**20, 10_000  # of what the job asks for, and again of what is guessed

# If the code writes files, an absolute path may be a log. These, and any that a trial reads, are inputs.
_DATA = {".csv", ".h5", ".hdf5", ".json", ".mat", ".mtx", ".nc", ".npy", ".npz", ".parquet", ".pkl", ".tsv"}


class UserFiles:
    """Reads each file once, so that digests and archive agree even if it is edited meanwhile."""

    def __init__(self, folder: Path, job_file: Path | None, excluded: Iterable[str] = ()) -> None:
        self.folder, self._job_file = folder, job_file
        self._excluded = [os.path.normpath(_spelt(pattern)) for pattern in excluded]
        self._contents: dict[Path, bytes] = {}
        self._asked: list[int] = []  # the sizes of the files that the job asks for
        self._guessed: list[int] = []
        self._links: set[Path] = set()
        self._digests: dict[Path, str] = {}
        self._literals: dict[Path, Literals] = {}
        self._modules: dict[str, Path] = {}
        self._certain: set[str] = set()  # of those, the ones that are not just imported by a guessed file
        self._entries: dict[str, set[Path]] = {}
        self._named: dict[tuple[str, str], set[Path]] = {}
        self._listed: set[Path] = set()
        self._code_digests: dict[str, str] = {}
        self._objects: dict[str, Path] = {}
        self._meanings: dict[str, str] = {}
        self.named: dict[str, Inputs] = {}  # the files behind each digest that has been given out

    def add_listed(self, pattern: str) -> bool:
        """Takes in an entry of the job's `files`, and tells whether it names any. These come first."""
        pattern = _spelt(pattern)
        take = self._note if os.path.isabs(pattern) else self._ask
        named = list(matches(pattern, self.folder)) if "\0" not in pattern else []
        found = {take(path) for path in named if self._is_wanted(path)}
        for path in found:
            if path.suffix == ".py" and path.parent == self.folder:
                self._register(path.stem, path, True)
        self._listed |= found
        return bool(named)

    def add_object(self, name: str, pickled: bytes, literals: Literals, meaning: str) -> None:
        """It is then an entry like a file, under its `name`. `meaning` is its strict digest."""
        self._meanings[name] = meaning
        path = self._objects[name] = self.folder / f".{digest(name)}.pickle"
        self._contents[path], self._literals[path], self._digests[path] = pickled, literals, literals.digest
        self.add_entry(name, ())

    def add_data(self, file: str) -> None:
        """Takes in a file that a built-in problem reads."""
        self._named["", file] = {(self._note if os.path.isabs(file) else self._ask)(self._path(file))}

    def add_entry(self, file: str, values: Iterable[str]) -> None:
        """Takes in a builder's file, all that it leads to, and what its parameters' `values` name."""
        path = self._path(file)
        if file not in self._entries:
            self._read(path)
            self._entries[file] = self._closure(path)
            far = self._far(file, (pattern for code in self._code(file) for pattern in code.patterns))
            self._entries[file] |= far
            self._code_digests[file] = self._digest(self._entries[file], path.parent)
        for value in values:
            if (file, value) not in self._named:
                self._named[file, value] = self._near(value, [self.folder, path.parent]) | self._far(
                    file, [value]
                )

    def digest(self, file: str, values: Collection[str]) -> str:
        """Of all that the builder in `file`, or a built-in one if that is "", names with these `values`."""
        named = {path for value in values for path in self._named.get((file, value), ())}
        named.update(path for name in self._objects.keys() & values for path in self._entries[name])
        if not file and not named:
            return ""
        found = digest(self._code_digests.get(file), self._digest(named, self._path(file or "-").parent))
        if found not in self.named:
            paths = named | self._entries.get(file, set())
            self.named[found] = {self._name(path, self.folder): self._digests[path][:16] for path in paths}
        return found

    def pack(self) -> Code | None:
        if not self._entries and not self._named:
            return None
        entries = {
            file: self._module_name(file) for file in sorted(self._entries.keys() - self._objects.keys())
        }
        parents = (path.parent for path in (*self._contents, *self._links))
        root = os.path.commonpath([self.folder, *parents, *self._modules.values()])
        inside = partial(os.path.relpath, start=root)
        modules = {name: inside(path) for name, path in self._modules.items()}
        later = {
            "objects": {name: [inside(path)] for name, path in self._objects.items()},
            "meanings": self._meanings,
            "links": {inside(path): str(path) for path in self._links},
        }
        manifest = {"folder": inside(self.folder), "modules": modules, "entries": entries}
        contents = {inside(path): content for path, content in self._contents.items()}
        return Code.pack(contents, manifest | {key: later[key] for key in later if later[key]})

    def _path(self, file: str) -> Path:
        return self._objects.get(file) or Path(os.path.normpath(self.folder / file))

    def _digest(self, paths: set[Path], start: Path) -> str:
        return digest(*sorted(f"{self._name(path, start)} {self._digests[path]}" for path in paths))

    def _name(self, path: Path, start: Path) -> str:
        return os.path.relpath(path, start) if path in self._contents else str(path)

    def _closure(self, entry: Path) -> set[Path]:
        home, certain = entry.parent, {entry}
        found = {entry, *self._listed}
        waiting = sorted(found)
        while waiting:
            waiting.remove(path := next((each for each in waiting if each in certain), waiting[0]))
            if (literals := self._literals.get(path)) is None:
                continue
            bases = list(dict.fromkeys([path.parent, home, self.folder]))
            above = list(path.parents[1:3])
            elsewhere = [*above, *map(Path, _absolute(sorted(literals.patterns)))]
            roots = [home, *bases, *(elsewhere if literals.changes_path else ())]
            sure = path in certain
            more = {file for item in literals.imports for file in self._imported(*item, path, roots, sure)}
            certain |= more if sure else set()
            for pattern in sorted(literals.patterns):
                more |= self._near(pattern, bases) or self._near(pattern, above if literals.climbs else [])
            waiting += sorted(file for file in more - found if file in self._literals)
            found |= more
        return found

    def _imported(self, dots: int, name: str, importer: Path, roots: list[Path], certain: bool) -> set[Path]:
        """Unless it is `certain` that the importer runs, nothing that it imports is an error."""
        top, chain = name.partition(".")[0], list[Path]()
        if dots:
            chain = [path for root in importer.parents[dots - 1 : dots] for path in _chain(root, name, True)]
        for root in roots if not dots and top != OURS else ():
            if root not in (roots[0], self.folder) and (root / "__init__.py").exists():
                continue  # inside a package, "import x" does not mean its own x
            if chain := _chain(root, name, False):
                if top not in sys.stdlib_module_names:
                    self._register(top, chain[0] if chain[0].parent == root else root / top, certain)
                elif certain:
                    raise InputError(f"{chain[0]} hides Python's own module {top}. Rename it.")
                break
        return set(map(self._read, chain)) if certain else self._guess(chain)

    def _register(self, name: str, place: Path, certain: bool) -> None:
        other = self._modules.setdefault(name, place)
        if certain and name in self._certain and other != place:
            raise InputError(f'both {other} and {place} would be imported as "{name}". Rename one.')
        if certain:
            self._modules[name] = place
            self._certain.add(name)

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
        found: set[Path] = set()
        for base in bases:
            named = list(islice(filter(self._is_wanted, matches(pattern, base)), MAX_FILES + 1))
            if len(named) <= MAX_FILES:
                found |= self._guess(named)
            else:
                fixed = takewhile(lambda part: not glob.has_magic(part), Path(pattern).parts)
                self._links.add(Path(os.path.normpath(base.joinpath(*fixed))))
        return found

    def _guess(self, paths: list[Path]) -> set[Path]:
        """Copies them if they fit. Otherwise the copy links to them, which serves on this machine."""
        new = {path for path in paths if path not in self._contents and _has_a_plain_name(path)}
        sizes = [path.stat().st_size for path in new if os.access(path, os.R_OK)]
        if sizes and not _fit(self._guessed + sizes):
            self._links |= new
        else:
            self._guessed += sizes
            for path in new:
                with suppress(OSError):
                    self._read(path)
        return {path for path in paths if path in self._contents}

    def _is_wanted(self, path: Path) -> bool:
        """An excluded name without a slash is that of a file or a folder at any depth."""
        places = [path, *path.parents] if self._excluded else []
        return path != self._job_file and not any(
            fnmatchcase(str(place), os.path.normpath(Path(glob.escape(str(self.folder)), pattern)))
            or (fnmatchcase(place.name, pattern) and place not in (self.folder, *self.folder.parents))
            for pattern in self._excluded
            for place in places
        )

    def _far(self, file: str, texts: Iterable[str]) -> set[Path]:
        """Watches what absolute paths name. It is read where it is, so a copy would be of no use."""
        found: set[Path] = set()
        code = self._code(file)
        for place in _absolute(texts):
            if os.path.isdir(place) and not any(one.lists for one in code):
                inside = {name for one in code for name in one.patterns if not os.path.isabs(name)}
                found.update(path for name in inside for path in matches(name, Path(place)))
            else:
                found.update(matches(place, self.folder))
        inputs_only = any(one.reads for one in code) and not any("write" in one.calls for one in code)
        return {
            self._note(path)
            for path in filter(self._is_wanted, found)
            if inputs_only or path.suffix.lower() in _DATA
        }

    def _code(self, file: str) -> list[Literals]:
        return [self._literals[path] for path in self._entries[file] if path in self._literals]

    def _note(self, path: Path) -> Path:
        if path not in self._digests:
            self._digests[path] = "unreadable"
            with suppress(OSError), path.open("rb") as file:
                self._digests[path] = file_digest(file, blake2b).hexdigest()
        return path

    def _ask(self, path: Path) -> Path:
        if path not in self._contents:
            self._asked.append(path.stat().st_size)
            if not _fit(self._asked):
                raise InputError(
                    f"with {path}, the job's own files pass the limit of {MAX_BYTES // 2**20} MiB or "
                    f"{MAX_FILES:,} files. Name large data by an absolute path that every node can read."
                )
        return self._read(path)

    def _read(self, path: Path) -> Path:
        if path in self._contents:
            return path
        self._contents[path] = content = path.read_bytes()
        self._digests[path] = blake2b(content).hexdigest()
        if path.suffix == ".py" and (literals := Literals.of(content, path.stem)):
            self._literals[path], self._digests[path] = literals, literals.digest
        return path


def _has_a_plain_name(path: Path) -> bool:
    """A zip cannot hold a name that is not UTF-8."""
    return str(path).encode(errors="replace").decode() == str(path)


def _fit(sizes: list[int]) -> bool:
    return len(sizes) <= MAX_FILES and sum(sizes) <= MAX_BYTES


def _spelt(pattern: str) -> str:
    return os.path.expanduser(pattern.replace("\\", "/"))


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
