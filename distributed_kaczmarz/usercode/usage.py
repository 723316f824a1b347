"""Turns what the `watch` sees into the inputs of each trial."""

import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from ..machine import lock_file
from .inputs import (
    CHANGED,
    CLOCK_TICK_NS,
    MADE,
    MISSING,
    WITHOUT_DIGEST,
    WRITTEN,
    Inputs,
    is_listing,
    is_newer,
    merged,
    state_of,
)
from .project import NotCopiedError, Project
from .watch import Use, watching

_TRIAL = ""  # in place of a module's name: what is used outside any import


class Usage:
    """A module is imported once, yet each later trial that uses it rests on what was read then.

    The same goes for what its functions read under `functools.cache`.
    """

    def __init__(self, project: Project, importing: list[str]) -> None:
        """`importing` always holds the modules that are being run, the innermost last."""
        self._project = project
        self._importing = importing
        self._name_of: Callable[[str], str] = project.name_of
        self._seen: dict[str, Inputs] = {}  # by module
        self._unsettled: set[str] = set()
        self._read_before: set[str] = set()
        self._written: set[str] = set()
        self._began_ns = 0
        self._has_run_a_program = False
        self._undo: ExitStack | None = None
        self._to_undo: set[str] = set()

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._name_of = cache(self._project.name_of)  # f may open a file at each call
        self._seen[_TRIAL] = {}
        self._read_before = set()
        self._written = set()
        self._has_run_a_program = False
        self._began_ns = time.time_ns()
        try:
            with watching(self._on_use):
                yield
        finally:
            while self._unsettled:
                self._settle(self._seen[self._unsettled.pop()])

    @contextmanager
    def undoing_writes(self) -> Iterator[None]:
        """Afterwards, each file that was written anew is as it was. One that was appended to stays so."""
        with ExitStack() as undo:
            self._undo = undo
            try:
                yield
            finally:
                self._undo = None
                self._to_undo = set()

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
        found = merged(found, self._seen.get(_TRIAL, {}))
        # A module is no input, as the trial's key covers it.
        return {name: state for name, state in found.items() if not self._project.is_a_module(name)}

    def _settle(self, seen: Inputs) -> None:
        """Take in what has happened unseen, as when another program made a file."""
        for name, state in list(seen.items()):
            if is_listing(name):
                seen[name] = self._project.state(name)
                for new in set(seen[name].splitlines()) - set(state.splitlines()):
                    seen.setdefault(new.rstrip("/"), CHANGED)
            elif (self._project.folder / name).exists():
                seen[name] = self._final_state(name, state)
            elif state != MISSING:  # it was the trial's own scratch file
                del seen[name]

    def _final_state(self, name: str, state: str) -> str:
        """Return what to record of a file that was first seen in `state`, and exists at the trial's end."""
        folder = self._project.folder
        if state in WITHOUT_DIGEST or not is_newer(folder / name, self._began_ns):
            return state
        if name not in self._read_before:
            return MADE
        may_be_its_doing = self._has_run_a_program or name in self._written
        if may_be_its_doing and state != state_of(name, folder):
            return CHANGED
        return state  # if someone else has edited the file, this digest makes the row stale

    def _on_use(self, path: str, use: Use, cached_in: str | None) -> None:
        project = self._project
        if not os.path.isabs(path) and os.getcwd() != str(project.folder):
            path = os.path.relpath(path, project.folder)
        name = self._name_of(path)
        file = project.path(name)
        if use is Use.LIST:
            self._on_listing(f"{name}/", cached_in)
        elif use is Use.PASS:
            if not self._has_run_a_program:  # what it writes at once may seem to be older than the trial
                self._has_run_a_program = True
                self._began_ns -= CLOCK_TICK_NS
            if not os.path.isabs(name) and file.is_file():
                project.require(name)
                self._note_input(name)
        elif file.exists() and not file.is_file():  # a device, a pipe or a folder
            return
        elif use is not Use.READ:
            self._on_writing(name, use)
        else:
            project.require(name)
            self._note_input(name, cached_in)
            if file.exists() and not is_newer(file, self._began_ns):
                self._read_before.add(name)

    def _on_listing(self, name: str, cached_in: str | None) -> None:
        known = self._project.listings
        if known is not None and name not in known and not os.path.isabs(name):
            raise NotCopiedError(f"The files that {name[:-1]} matches are not known here")
        self._note_input(name, cached_in)

    def _on_writing(self, name: str, use: Use) -> None:
        file = self._project.path(name)
        if self._project.listings is not None and not os.path.isabs(name):
            _make_room_in_copy(file)
        if self._undo is not None and use is Use.WRITE and name not in self._to_undo:
            self._to_undo.add(name)
            self._undo.enter_context(_restored(file))
        self._written.add(name)
        seen = self._seen_now()
        if seen.get(name, MISSING) == MISSING:  # as for a cache, which is looked for and then made
            seen[name] = WRITTEN

    def _note_input(self, name: str, cached_in: str | None = None) -> None:
        seen = self._seen_now(cached_in)
        if name not in seen:
            seen[name] = self._project.state(name)

    def _seen_now(self, cached_in: str | None = None) -> Inputs:
        user = cached_in or (self._importing[-1] if self._importing else _TRIAL)
        self._unsettled.add(user)
        return self._seen.setdefault(user, {})


@contextmanager
def _restored(file: Path) -> Iterator[None]:
    """Put a file back as it was. Other workers that would do the same wait, or they would keep ours."""
    if not file.exists():
        try:
            yield
        finally:
            file.unlink(missing_ok=True)
        return
    with file.open("rb") as held:
        lock_file(held.fileno(), wait=True)
        content = held.read()
        try:
            yield
        finally:
            file.write_bytes(content)


def _make_room_in_copy(file: Path) -> None:
    """A copy from the results lacks the folders for outputs, and may link to the user's own files."""
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.is_symlink():
        content = file.read_bytes()
        file.unlink()
        file.write_bytes(content)
