"""Turns what the `watch` sees into the inputs of each trial."""

import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache

from .inputs import CLOCK_TICK_NS, MISSING, WRITTEN, Inputs, is_newer, merged, settle
from .project import NotCopiedError, Project
from .watch import Use, watching

_TRIAL = ""  # in place of a module's name: what is used outside any import


class Usage:
    """A module is imported once, yet each later trial that uses it rests on what was read then."""

    def __init__(self, project: Project, importing: list[str]) -> None:
        """`importing` always holds the modules that are being run, the innermost last."""
        self._project = project
        self._importing = importing
        self._name_of: Callable[[str], str] = project.name_of
        self._seen: dict[str, Inputs] = {}  # by module
        self._unsettled: set[str] = set()
        self._read_before: set[str] = set()
        self._began_ns = 0
        self._has_run_a_program = False
        self._may_write = True

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._name_of = cache(self._project.name_of)  # f may open a file at each call
        self._seen[_TRIAL] = {}
        self._read_before = set()
        self._has_run_a_program = False
        self._began_ns = time.time_ns()
        try:
            with watching(self._on_use):
                yield
        finally:
            while self._unsettled:
                settle(
                    self._seen[self._unsettled.pop()], self._project.folder, self._began_ns, self._read_before
                )

    @contextmanager
    def without_writing(self) -> Iterator[None]:
        """Inside, opening a file to write to it raises an error."""
        self._may_write = False
        try:
            yield
        finally:
            self._may_write = True

    def note_files_among(self, texts: Collection[str]) -> None:
        """Count the files that parameters name as read. A compiled library may have opened them unseen."""
        for text in texts:
            for name in self._project.files_called(text, self._project.roots):
                if self._project.path(name).stat().st_size:  # an empty one is a flag, and holds no data
                    self._note_input(name)

    def inputs(self, modules: Collection[str]) -> Inputs:
        """Return what was used while it last watched, and when these modules were imported."""
        found: Inputs = {}
        for module, seen in self._seen.items():
            # Of a module that no statement imports, there is no telling who uses it.
            if module != _TRIAL and (module in modules or module not in self._project.modules):
                found = merged(found, seen)
        return merged(found, self._seen.get(_TRIAL, {}))

    def _on_use(self, path: str, use: Use) -> None:
        project = self._project
        if not os.path.isabs(path) and os.getcwd() != str(project.folder):
            path = os.path.relpath(path, project.folder)
        name = self._name_of(path)
        file = project.path(name)
        if use is Use.LIST:
            self._on_listing(f"{name}/")
        elif use is Use.PASS:
            if not self._has_run_a_program:  # what it writes at once may seem to be older than the trial
                self._has_run_a_program = True
                self._began_ns -= CLOCK_TICK_NS
            if not os.path.isabs(name) and file.is_file():
                project.require(name)
                self._note_input(name)
        elif file.exists() and not file.is_file():  # a device, a pipe or a folder
            return
        elif use is Use.WRITE:
            self._on_writing(name)
        else:
            project.require(name)
            self._note_input(name)
            if file.exists() and not is_newer(file, self._began_ns):
                self._read_before.add(name)

    def _on_listing(self, name: str) -> None:
        known = self._project.listings
        if known is not None and name not in known and not os.path.isabs(name):
            raise NotCopiedError(f"The files that {name[:-1]} matches are not known here")
        self._note_input(name)

    def _on_writing(self, name: str) -> None:
        if not self._may_write:
            raise RuntimeError(f"{name} may not be written now.")
        seen = self._seen_now()
        if seen.get(name, MISSING) == MISSING:  # as for a cache, which is looked for and then made
            seen[name] = WRITTEN

    def _note_input(self, name: str) -> None:
        seen = self._seen_now()
        if name not in seen and not self._project.is_a_module(name):  # which the key covers
            seen[name] = self._project.state(name)

    def _seen_now(self) -> Inputs:
        user = self._importing[-1] if self._importing else _TRIAL
        self._unsettled.add(user)
        return self._seen.setdefault(user, {})
