"""Run a project's code in this process, as if it had been called directly in the job's folder.

One process may run many trials, and may be the user's own script or notebook. So the user's code runs only
inside `Code.active`, which changes to the job's folder, puts the project's modules in place of the caller's,
and tracks the files that are used. All of that is undone on leaving. A trial goes like this:

    code.load(names)                    # imports or unpickles, anew if the last trial changed anything
    with code.active():
        build = code.find(names[0])
        ...
    inputs = code.inputs(names)         # the files that it has used

A *name* is how a job refers to the user's code. It is either "file.py:function", which means that file as it
was on disk when the job was read, or the name of one of the project's pickled objects.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .importer import ProjectImporter
from .input_tracker import InputTracker
from .inputs import Inputs
from .ownership import is_user_path
from .project import Project

if TYPE_CHECKING:
    from .objects import ObjectLoader


class Code:
    """A project, with the modules and objects that this process has loaded from it."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.importer = ProjectImporter(project)
        self.input_tracker = InputTracker(project, self.importer.import_stack)
        self._objects = self._new_object_loader()

    def __reduce__(self) -> tuple[type["Code"], tuple[Project]]:
        """Pickle only the project. Another process loads the modules and objects for itself."""
        return Code, (self.project,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make imports and relative paths lead to the job's folder, and track the use of files.

        A nested use does nothing.
        """
        if self.importer in sys.meta_path:
            yield
            return
        _patch_numba_cache_key()
        with chdir(self.project.folder), self.importer.active(), self.input_tracker.tracking():
            yield

    def load(self, names: Iterable[str]) -> None:
        """Import or unpickle all that these names need, in a state that no earlier trial has changed."""
        if self.importer.have_changed():
            self.importer.forget()
            self._objects = self._new_object_loader()  # the old objects may refer to the old modules
        self._objects.drop_if_changed()

        count_before = self._load_count()
        with self.active():
            for name in names:
                self.find(name)
                os.chdir(self.project.folder)  # an import may have changed the directory
        if self._load_count() != count_before:
            # Loading one thing may have changed another's module. That is no trial's doing.
            self.importer.accept_changes()

    def holds(self, name: object) -> bool:
        """Return True if a value in the job is the name of one of the project's pickled objects."""
        return isinstance(name, str) and name in self.project.objects

    def find(self, name: str) -> Any:
        """Return the function or object of this name. Call this only inside `active`."""
        if self.holds(name):
            return self._objects.get(name)
        file, _, function = name.rpartition(":")
        return getattr(self.module(file), function)

    def module(self, file: str) -> ModuleType:
        """Import a file that the job names, and return its module. Call this only inside `active`."""
        module = import_module(self.project.entries[file])
        self._objects.apply_settings(file)
        return module

    def inputs(self, names: Iterable[str]) -> Inputs:
        """Return the files that were used in the latest `active` block, or in importing what `names` need."""
        return self.input_tracker.inputs(self._modules_behind(names))

    def enter_directory_of(self, names: Iterable[str]) -> None:
        """Repeat any `os.chdir` that the imports behind these names made. Call this only inside `active`.

        A module is imported once, but after a direct import its functions would run in the new directory.
        """
        modules = self._modules_behind(names)
        for module, directory in self.importer.directory_changes.items():
            if module in modules:
                os.chdir(directory)

    def shorten(self, text: str) -> str:
        """Make the paths into the job's folder relative, in a text such as a traceback."""
        folder = self.project.folder
        if folder == folder.parent:  # the root of the file system
            return text
        return text.replace(f"{folder}{os.sep}", "")

    def _new_object_loader(self) -> "ObjectLoader":
        from .objects import ObjectLoader  # it imports numba, which a merge does without

        return ObjectLoader(self.project)

    def _load_count(self) -> int:
        """Return a number that grows whenever a module is imported or an object is unpickled."""
        return self.importer.import_count + len(self._objects)

    def _modules_behind(self, names: Iterable[str]) -> set[str]:
        """Return the user's modules that these names depend on."""
        modules: set[str] = set()
        for name in names:
            object_or_file = name if self.holds(name) else name.rpartition(":")[0]
            modules.update(self.project.imports.get(object_or_file, ()))
        return modules


def inside_user_code() -> bool:
    """Return True if some `Code` is active in this process."""
    return any(isinstance(finder, ProjectImporter) for finder in sys.meta_path)


@cache
def _patch_numba_cache_key() -> None:
    """Add a semantic hash to the key under which numba caches a user's function on disk. Do so only once.

    numba compiles a function's globals in as constants, yet with `cache=True` it does not notice when they
    change. The hash covers them.
    """
    from numba.core.caching import Cache

    from .semantic_hash import SemanticHash

    original_index_key = Cache._index_key

    def index_key(self: Cache, *arguments: object) -> tuple[object, ...]:
        key = original_index_key(self, *arguments)
        function = self._py_func
        if inside_user_code() and is_user_path(os.path.abspath(function.__code__.co_filename)):
            return (*key, SemanticHash(function).digest)
        return key

    Cache._index_key = index_key
