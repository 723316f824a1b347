"""Imports the user's modules under their real names, from the sources that were read once.

They are kept apart from the caller's modules of the same names, which may be older or changed. So a trial
in the caller's process gets what it would get in a worker.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from .places import claim, is_users, location
from .project import Project
from .state import members, seeded_globally, snapshot


class Importer:
    """A finder for `sys.meta_path`, and the modules that it has imported."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._sources: dict[str, bytes] = {}  # by path, of the modules that the project does not hold
        self._modules: dict[str, ModuleType] = {}
        self._added_paths: list[str] = []  # what their imports have put on sys.path
        self._snapshots: list[tuple[list[ModuleType], object]] = []  # of them as their imports left them
        self._just_imported: list[ModuleType] = []
        self._callers: list[str] = []  # the names of the caller's own modules
        self._callers_among = 0  # how many modules there were when those were looked for
        self.importing: list[str] = []  # the modules that are being run, the innermost last
        self.imports_done = 0
        self.moved_to: dict[str, str] = {}  # the working directory that a module's import has changed to

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, the user's modules are these. Afterwards all is as it was."""
        roots = self._roots()
        for root in roots:
            claim(root)
        if self._callers_among != len(sys.modules):  # a search costs more than a tiny trial
            self._callers = self._users_modules()
            self._callers_among = len(sys.modules)
        hidden = {
            name: sys.modules.pop(name) for name in sys.modules.keys() & {*self._callers, *self._modules}
        }
        paths = sys.path[:]
        sys.path[:0] = [*self._added_paths, *roots]
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        known = len(sys.modules)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            if len(sys.modules) != known:
                self._modules = {name: sys.modules[name] for name in self._users_modules()}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            self._added_paths = [path for path in sys.path if path not in paths and path not in roots]
            sys.path[:] = paths

    def have_changed(self) -> bool:
        """Whether anything in the modules differs from what their imports left."""
        return any(_snapshot(modules) != before for modules, before in self._snapshots)

    def accept_changes(self) -> None:
        modules = [module for group, _ in self._snapshots for module in group]
        self._snapshots = [(modules, _snapshot(modules))]

    def forget(self) -> None:
        """Have all the modules imported anew."""
        self._modules = {}
        self._snapshots = []

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        known = self._project.modules.get(name)
        if known is None:
            spec = self._search(name, path)
        else:
            if known.source is None:
                self._project.require(known.file)
            file = self._project.path(known.file)
            # On another machine, a module from elsewhere on the path may be installed in another place.
            spec = None if file.exists() else self._search(name, path)
            spec = spec or _spec_at(name, file)
        if spec and spec.origin and spec.origin.endswith(".py") and (known or is_users(spec.origin)):
            source = known.source if known else None
            spec.loader = _Loader(
                name, spec.origin, self.source(spec.origin) if source is None else source, self
            )
        return spec

    def source(self, file: str) -> bytes:
        if file not in self._sources:
            self._sources[file] = Path(file).read_bytes()
        return self._sources[file]

    @contextmanager
    def running(self, module: ModuleType) -> Iterator[None]:
        """Surround the import of one module, and note what the outermost import leaves."""
        surroundings = nullcontext() if self.importing else seeded_globally(0)  # the same in every process
        self.importing.append(module.__name__)
        directory = os.getcwd()
        try:
            with surroundings:
                yield
            if os.getcwd() != directory:
                self.moved_to[module.__name__] = os.getcwd()
            self._just_imported.append(module)
        finally:
            self.importing.pop()
            if not self.importing:
                self._snapshots.append((self._just_imported, _snapshot(self._just_imported)))
                self._just_imported = []
                self.imports_done += 1

    def _roots(self) -> list[str]:
        return [str(self._project.path(root)) for root in self._project.roots]

    def _search(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Find a module as Python would, but let no file beside the job hide one of Python's own."""
        specs = (finder.find_spec(name, path) for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, specs), None)
        if spec and name in sys.stdlib_module_names and spec.has_location and is_users(str(spec.origin)):
            return PathFinder.find_spec(name, [place for place in sys.path if place not in self._roots()])
        return spec

    def _users_modules(self) -> list[str]:
        """Name the user's modules, but no package that holds compiled code: it cannot be imported twice."""
        packages: defaultdict[str, dict[str, object]] = defaultdict(dict)
        for name, module in sys.modules.copy().items():
            packages[name.partition(".")[0]][name] = module
        found: list[str] = []
        for top, modules in packages.items():
            files = [] if top.startswith("__") else _files_if_users(modules.values())
            if any(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
                continue
            if files or top in self._project.modules:
                found += modules
        return found


class _Loader(SourceFileLoader):
    """Runs the given source. Python's cache of bytecode would miss an edit within a second."""

    def __init__(self, name: str, file: str, source: bytes, importer: Importer) -> None:
        super().__init__(name, file)
        self._source = source
        self._importer = importer

    def get_source(self, name: str) -> str:
        return decode_source(self._source)

    def get_code(self, name: str) -> CodeType:
        return self.source_to_code(self._source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        with self._importer.running(module):
            super().exec_module(module)


def _files_if_users(modules: Iterable[object]) -> list[str]:
    """Return the files of a package's modules if all of them are the user's, and otherwise none."""
    files = []
    for file in filter(None, map(location, modules)):
        if not is_users(file):
            return []  # at once, as libraries have thousands of modules
        files.append(file)
    return files


def _spec_at(name: str, place: Path) -> ModuleSpec | None:
    if place.name.endswith((".py", *EXTENSION_SUFFIXES)):
        return spec_from_file_location(name, place)
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [str(place)]
    return spec


def _snapshot(modules: list[ModuleType]) -> object:
    return snapshot([members(vars(module)) for module in modules])
