"""Runs a project's code in this process, in the job's folder."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .inputs import Inputs
from .modules import Importer
from .places import is_users
from .project import Project
from .usage import Usage

if TYPE_CHECKING:
    from .objects import Loader


class Code:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.importer = Importer(project)
        self.usage = Usage(project, self.importer.importing)
        self._objects = self._new_loader()

    def _new_loader(self) -> "Loader":
        from .objects import Loader  # it loads numba, which a merge does without

        return Loader(self.project)

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.project,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, imports and relative paths lead to the job's folder, and the use of files is seen."""
        if self.importer in sys.meta_path:
            yield
            return
        _key_numbas_cache_by_meaning()
        with chdir(self.project.folder), self.importer.active(), self.usage.watched():
            yield

    def load(self, names: Iterable[str]) -> None:
        """Get ready what `find` needs. It is as its import or its pickle left it, whatever trials did."""
        if self.importer.have_changed():
            self.importer.forget()
            self._objects = self._new_loader()
        self._objects.drop_if_changed()
        before = self.importer.imports_done, len(self._objects)
        with self.active():
            for name in names:
                self.find(name)
                os.chdir(self.project.folder)
        if before != (self.importer.imports_done, len(self._objects)):  # one import may change another's
            self.importer.accept_changes()

    def holds(self, name: Any) -> bool:
        """Whether a name in the job is that of one of its objects."""
        return isinstance(name, str) and name in self.project.objects

    def find(self, name: str) -> Any:
        """Return the function "file.py:function", or the object of that name. Only for use while active."""
        if self.holds(name):
            return self._objects.get(name)
        file, _, function = name.rpartition(":")
        return getattr(self.module(file), function)

    def module(self, file: str) -> ModuleType:
        module = import_module(self.project.entries[file])
        self._objects.apply_settings(file)
        return module

    def inputs(self, names: Iterable[str]) -> Inputs:
        """Return what was used in the latest activation, and by the imports behind these names of `find`."""
        return self.usage.inputs(self._modules_behind(names))

    def enter_directory_of(self, names: Iterable[str]) -> None:
        """Go where the imports behind these names have gone with `os.chdir`. Only for use while active."""
        behind = self._modules_behind(names)
        for module, directory in self.importer.moved_to.items():
            if module in behind:
                os.chdir(directory)

    def shorten(self, text: str) -> str:
        """`text` with the paths into the job's folder made relative."""
        folder = self.project.folder
        return text if folder == folder.parent else text.replace(f"{folder}{os.sep}", "")

    def _modules_behind(self, names: Iterable[str]) -> set[str]:
        owners = (name if self.holds(name) else name.rpartition(":")[0] for name in names)
        return {module for owner in owners for module in self.project.imports.get(owner, ())}


def inside_user_code() -> bool:
    return any(isinstance(finder, Importer) for finder in sys.meta_path)


@cache
def _key_numbas_cache_by_meaning() -> None:
    """numba freezes a function's globals, yet its cache on disk does not notice when they change."""
    from numba.core.caching import Cache

    from .meaning import Meaning

    def index_key(self: Any, *arguments: Any) -> Any:
        own = inside_user_code() and is_users(os.path.abspath(self._py_func.__code__.co_filename))
        return (*plain(self, *arguments), Meaning(self._py_func).digest) if own else plain(self, *arguments)

    plain, Cache._index_key = Cache._index_key, index_key
