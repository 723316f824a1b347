"""Runs a project's code in this process, in the job's folder, and notes what it uses."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from .inputs import CLOCK_TICK_NS, MISSING, WRITTEN, Inputs, merged, settle
from .meaning import Meaning
from .modules import Importer
from .objects import Loader
from .places import is_users
from .project import NotCopiedError, Project
from .watch import Use, watching

_TRIAL = ""  # in place of a module's name: what is used outside any import


class Code:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.importer = Importer(project)
        self._objects = Loader(project)
        # A module is imported once, yet each later trial that uses it rests on what was read then.
        self._seen: dict[str, Inputs] = {}
        self._unsettled: set[str] = set()
        self._ran_a_program = False
        self._may_write = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.project,)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, imports and relative paths lead to the job's folder, and the use of files is seen."""
        if self.importer in sys.meta_path:
            yield
            return
        _key_numbas_cache_by_meaning()
        self._seen[_TRIAL] = {}
        self._ran_a_program = False
        began_ns = time.time_ns()
        try:
            with chdir(self.project.folder), self.importer.active(), watching(self._note):
                yield
        finally:
            if self._ran_a_program:  # what it wrote at once may seem to be older
                began_ns -= CLOCK_TICK_NS
            while self._unsettled:
                settle(self._seen[self._unsettled.pop()], self.project.folder, began_ns)

    @contextmanager
    def without_writing(self) -> Iterator[None]:
        """Inside, opening a file to write to it raises an error."""
        self._may_write = False
        try:
            yield
        finally:
            self._may_write = True

    def load(self, names: Iterable[str]) -> None:
        """Get ready what `find` needs. It is as its import or its pickle left it, whatever trials did."""
        if self.importer.have_changed():
            self.importer.forget()
            self._objects = Loader(self.project)
        self._objects.drop_if_changed()
        before = self.importer.imports_done, len(self._objects)
        with self.active():
            for name in names:
                self.find(name)
        if before != (self.importer.imports_done, len(self._objects)):  # one import may change another's
            self.importer.accept_changes()

    def holds(self, name: Any) -> bool:
        """Whether a name in the job is that of one of its objects."""
        return isinstance(name, str) and name in self.project.objects

    def find(self, name: str) -> Any:
        """What the job means by "file.py:function", or by an object's name. Only for use while active."""
        if self.holds(name):
            return self._objects.get(name)
        file, _, function = name.rpartition(":")
        return getattr(self.module(file), function)

    def module(self, file: str) -> ModuleType:
        module = import_module(self.project.entries[file])
        self._objects.apply_settings(file)
        return module

    def note_files_among(self, texts: Iterable[str]) -> None:
        """Count the files that parameters name as read. A compiled library may have opened them unseen."""
        for text in texts:
            for name in self.project.files_called(text, self.project.roots):
                if self.project.path(name).stat().st_size:  # an empty one is a flag, and holds no data
                    self._note(name, Use.READ)

    def inputs(self, names: Iterable[str]) -> Inputs:
        """What was used in the latest activation, and by the imports behind the `names` given to `find`."""
        owners = (name if self.holds(name) else name.rpartition(":")[0] for name in names)
        behind = {module for owner in owners for module in self.project.imports.get(owner, ())}
        found: Inputs = {}
        for module, seen in self._seen.items():
            # Of a module that no statement imports, there is no telling who uses it.
            if module != _TRIAL and (module in behind or module not in self.project.modules):
                found = merged(found, seen)
        return merged(found, self._seen.get(_TRIAL, {}))

    def shorten(self, text: str) -> str:
        """`text` with the paths into the job's folder made relative."""
        folder = self.project.folder
        return text if folder == folder.parent else text.replace(f"{folder}{os.sep}", "")

    def _note(self, path: str, use: Use) -> None:
        project = self.project
        if not os.path.isabs(path):  # the code may have changed its working directory
            path = os.path.relpath(path, project.folder) if os.getcwd() != str(project.folder) else path
        name = project.name_of(path)
        file = project.path(name)
        if use is Use.PASS:
            self._ran_a_program = True
            if os.path.isabs(name) or not file.is_file():
                return
        elif use is Use.LIST:
            name += "/"
        elif file.exists() and not file.is_file():  # a device, a pipe or a folder
            return
        self._refuse_if_barred(name, use)
        user = self.importer.importing[-1] if self.importer.importing else _TRIAL
        seen = self._seen.setdefault(user, {})
        self._unsettled.add(user)
        if use is Use.WRITE:
            if seen.get(name, MISSING) == MISSING:  # as for a cache, which is looked for and then made
                seen[name] = WRITTEN
        elif name not in seen and not self._is_in_the_key(name):
            seen[name] = project.state(name)

    def _refuse_if_barred(self, name: str, use: Use) -> None:
        project = self.project
        if use is Use.WRITE:
            if not self._may_write:
                raise RuntimeError(f"{name} may not be written now.")
        elif use is Use.LIST:
            if project.listings is not None and name not in project.listings and not os.path.isabs(name):
                raise NotCopiedError(f"The files that {name[:-1]} matches are not known here")
        else:
            project.require(name)

    def _is_in_the_key(self, name: str) -> bool:
        path = self.project.path(name)
        return name.endswith(".py") and any(
            self.project.path(m.file) == path for m in self.project.modules.values()
        )


def inside_user_code() -> bool:
    return any(isinstance(finder, Importer) for finder in sys.meta_path)


@cache
def _key_numbas_cache_by_meaning() -> None:
    """numba freezes a function's globals, yet its cache on disk does not notice when they change."""
    from numba.core.caching import Cache

    def index_key(self: Any, *arguments: Any) -> Any:
        own = inside_user_code() and is_users(os.path.abspath(self._py_func.__code__.co_filename))
        return (*plain(self, *arguments), Meaning(self._py_func).digest) if own else plain(self, *arguments)

    plain, Cache._index_key = Cache._index_key, index_key
