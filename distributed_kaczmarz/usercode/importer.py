"""Import a project's modules under their real names, apart from those of the calling process.

A trial must give the same result in a worker as in the user's own script or notebook. But that process may
have imported the same modules already, from older files, or may have changed them since. So while a project
is active, `ProjectImporter` takes the caller's own modules out of `sys.modules` and puts the project's in.
Afterwards it swaps them back.

It is also an import finder at the front of `sys.meta_path`. It serves each module from the source that was
read when the job was loaded, so the user can edit the files during a run.

Each trial should find the modules as their import left them. So a snapshot of them is taken after each
import, and `have_changed` compares with it. If a trial has changed a module, all are imported anew.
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
from typing import NamedTuple

from .isolation import own_members, seeded_globally, snapshot
from .ownership import add_user_folder, is_user_path, module_path
from .project import Module, Project


class _Baseline(NamedTuple):
    """Some modules, and a snapshot of them as their import left them."""

    modules: list[ModuleType]
    snapshot: object


class ProjectImporter:
    """An import finder for one project, and the modules that it has imported."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._sources: dict[str, bytes] = {}  # by path, for the user's modules that the project does not hold

        # What is kept from one activation to the next.
        self._modules: dict[str, ModuleType] = {}
        self._added_paths: list[str] = []  # the entries that the user's code has put on `sys.path`
        self._baselines: list[_Baseline] = []
        self.import_count = 0  # of outermost imports
        self.directory_changes: dict[str, str] = {}  # by module, where its import has gone with `os.chdir`

        # The import that is under way.
        self.import_stack: list[str] = []  # the modules whose code is running, the innermost last
        self._newly_imported: list[ModuleType] = []

        # The caller's own modules, as they were found when `sys.modules` had this many entries.
        self._caller_module_names: list[str] = []
        self._module_count_at_search = 0

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the project's modules and folders in place of the caller's, for the length of the block."""
        roots = self._roots()
        for root in roots:
            add_user_folder(root)
        caller_modules = self._remove_caller_modules()
        caller_path = sys.path[:]

        sys.path[:0] = [*self._added_paths, *roots]
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        module_count = len(sys.modules)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            if len(sys.modules) != module_count:  # the search is slow, and most trials import nothing
                self._modules = {name: sys.modules[name] for name in self._find_user_modules()}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(caller_modules)
            self._added_paths = [path for path in sys.path if path not in caller_path and path not in roots]
            sys.path[:] = caller_path

    def have_changed(self) -> bool:
        """Return True if anything in the modules differs from what their imports left."""
        return any(_snapshot_modules(baseline.modules) != baseline.snapshot for baseline in self._baselines)

    def accept_changes(self) -> None:
        """Take the present state of the modules as the one with which `have_changed` compares."""
        modules = [module for baseline in self._baselines for module in baseline.modules]
        self._baselines = [_Baseline(modules, _snapshot_modules(modules))]

    def forget(self) -> None:
        """Drop all the modules, so that they are imported anew."""
        self._modules = {}
        self._baselines = []

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Find any module, as the import system asks of a finder. Give the user's sources our own loader."""
        known = self._project.modules.get(name)
        spec = self._search(name, path) if known is None else self._find_project_module(name, known, path)
        if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
            return spec

        if known is not None and known.source is not None:
            spec.loader = _FixedSourceLoader(name, spec.origin, known.source, self)
        elif known is not None or is_user_path(spec.origin):
            spec.loader = _FixedSourceLoader(name, spec.origin, self.source(spec.origin), self)
        return spec

    def source(self, file: str) -> bytes:
        """Return the content of a source file, as it was when it was first asked for."""
        if file not in self._sources:
            self._sources[file] = Path(file).read_bytes()
        return self._sources[file]

    @contextmanager
    def track_import(self, module: ModuleType) -> Iterator[None]:
        """Surround the execution of one module. After the outermost, take a snapshot of all it imported."""
        is_outermost = not self.import_stack
        # A module that draws random numbers on import must get the same ones in every process.
        seeding = seeded_globally(0) if is_outermost else nullcontext()
        self.import_stack.append(module.__name__)
        directory = os.getcwd()
        try:
            with seeding:
                yield
            if os.getcwd() != directory:
                self.directory_changes[module.__name__] = os.getcwd()
            self._newly_imported.append(module)
        finally:
            self.import_stack.pop()
            if not self.import_stack:
                modules = self._newly_imported
                self._baselines.append(_Baseline(modules, _snapshot_modules(modules)))
                self._newly_imported = []
                self.import_count += 1

    def _roots(self) -> list[str]:
        return [str(self._project.path(root)) for root in self._project.roots]

    def _remove_caller_modules(self) -> dict[str, ModuleType]:
        """Take the caller's own modules out of `sys.modules`, and any in the project's way. Return them."""
        if self._module_count_at_search != len(sys.modules):  # a search costs more than a tiny trial
            self._caller_module_names = self._find_user_modules()
            self._module_count_at_search = len(sys.modules)
        names = sys.modules.keys() & {*self._caller_module_names, *self._modules}
        return {name: sys.modules.pop(name) for name in names}

    def _find_project_module(
        self, name: str, module: Module, path: Sequence[str] | None
    ) -> ModuleSpec | None:
        """Return the spec of a module that the project holds."""
        if module.source is None:  # so its file itself is needed
            self._project.refuse_if_left_out(module.file)
        file = self._project.path(module.file)
        if not file.exists():
            # On another machine, a module from outside the job's folder may be in another place on the path.
            spec = self._search(name, path)
            if spec is not None:
                return spec
        return _spec_for_path(name, file)

    def _search(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Find a module as Python would, but let no file beside the job hide one of Python's own."""
        for finder in sys.meta_path:
            if finder is self:
                continue
            spec = finder.find_spec(name, path)
            if spec is None:
                continue
            if name in sys.stdlib_module_names and spec.has_location and is_user_path(str(spec.origin)):
                roots = self._roots()
                return PathFinder.find_spec(name, [folder for folder in sys.path if folder not in roots])
            return spec
        return None

    def _find_user_modules(self) -> list[str]:
        """Name the user's modules in `sys.modules`.

        A package that holds an extension module is left out, because that cannot be imported twice.
        """
        packages: defaultdict[str, dict[str, object]] = defaultdict(dict)
        for name, module in sys.modules.copy().items():
            top_name = name.partition(".")[0]
            packages[top_name][name] = module

        names: list[str] = []
        for top_name, modules in packages.items():
            is_special = top_name.startswith("__")  # such as `__main__`
            files = [] if is_special else _files_if_all_are_users(modules.values())
            if any(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
                continue
            if files or top_name in self._project.modules:
                names.extend(modules)
        return names


class _FixedSourceLoader(SourceFileLoader):
    """Runs a given source, whatever its file holds by now.

    It bypasses Python's cache of bytecode too, which would miss an edit within the same second.
    """

    def __init__(self, name: str, file: str, source: bytes, importer: ProjectImporter) -> None:
        super().__init__(name, file)
        self._source = source
        self._importer = importer

    def get_source(self, name: str) -> str:
        return decode_source(self._source)

    def get_code(self, name: str) -> CodeType:
        return self.source_to_code(self._source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        with self._importer.track_import(module):
            super().exec_module(module)


def _files_if_all_are_users(modules: Iterable[object]) -> list[str]:
    """Return the files of a package's modules if all of them are the user's, and otherwise none."""
    files = []
    for module in modules:
        file = module_path(module)
        if not file:
            continue
        if not is_user_path(file):
            return []  # at once, as libraries have thousands of modules
        files.append(file)
    return files


def _spec_for_path(name: str, path: Path) -> ModuleSpec | None:
    """Make the spec of a source file, of an extension module, or of a folder that is a namespace package."""
    if path.name.endswith((".py", *EXTENSION_SUFFIXES)):
        return spec_from_file_location(name, path)
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [str(path)]
    return spec


def _snapshot_modules(modules: list[ModuleType]) -> object:
    return snapshot([own_members(vars(module)) for module in modules])
