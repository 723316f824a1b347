"""Work out which files each trial depends on, from the accesses that the audit hook reports.

The result is a trial's `Inputs` (see `inputs.py`): each file or pattern, with the state in which it was first
found. Three things make this more than a list of the files that were opened.

- A module is imported once for many trials, and a function under `functools.cache` runs once for many. Every
  later trial that uses the module still depends on what was read then. So each access is recorded for an
  *owner*: that module, or else the current trial.
- A file that the trial itself writes is no input, even if it is read afterwards.
- Another program's accesses cannot be seen. So any word of its command that names a file counts as read. And
  when the trial ends, the files' timestamps show what has been made or changed unseen.

In a copy of the job's folder, the tracker also stops a trial that asks for something which the copy lacks.
"""

import os
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from ..machine import lock_file
from .audit_hook import Access, watch_file_access
from .inputs import (
    CHANGED,
    CLOCK_TICK_NS,
    MADE,
    MISSING,
    WITHOUT_DIGEST,
    WRITTEN,
    Inputs,
    changed_since,
    is_listing,
    merge_inputs,
    state_of,
)
from .project import NotCopiedError, Project

_CURRENT_TRIAL = ""  # the owner of each access that belongs to no module


class InputTracker:
    """Records the files that one project's code uses in this process."""

    def __init__(self, project: Project, import_stack: list[str]) -> None:
        """Take the importer's own `import_stack`: the modules being imported, with the innermost last."""
        self._project = project
        self._import_stack = import_stack
        self._inputs_by_owner: dict[str, Inputs] = {}

        # These concern the latest `tracking` block.
        self._name_of: Callable[[str], str] = project.name_of
        self._start_ns = 0
        self._active_owners: set[str] = set()  # those with any access in it
        self._read_unchanged: set[str] = set()  # the files that, when read, were older than the block
        self._written: set[str] = set()
        self._has_run_a_program = False

        # These are set inside `undoing_writes`.
        self._undo_stack: ExitStack | None = None
        self._files_to_restore: set[str] = set()

    @contextmanager
    def tracking(self) -> Iterator[None]:
        """Record the accesses in the block as those of a new trial."""
        self._name_of = cache(self._project.name_of)  # the user's function may open a file at every call
        self._inputs_by_owner[_CURRENT_TRIAL] = {}
        self._read_unchanged = set()
        self._written = set()
        self._has_run_a_program = False
        self._start_ns = time.time_ns()
        try:
            with watch_file_access(self._on_access):
                yield
        finally:
            while self._active_owners:
                owner = self._active_owners.pop()
                self._reconcile_with_disk(self._inputs_by_owner[owner])

    @contextmanager
    def undoing_writes(self) -> Iterator[None]:
        """Restore each file that the block creates or overwrites. What it appends to a file stays there.

        This is for calls that serve only as a check, such as that of a metric which also saves x.
        """
        with ExitStack() as undo_stack:
            self._undo_stack = undo_stack
            try:
                yield
            finally:
                self._undo_stack = None
                self._files_to_restore = set()

    def note_files_among(self, texts: Collection[str]) -> None:
        """Count the files that these parameters name as read. A compiled library may open them unseen."""
        for text in texts:
            for name in self._project.files_named_by(text, self._project.roots):
                if self._project.path(name).stat().st_size > 0:  # an empty one is a flag, and holds no data
                    self._record_input(name)

    def inputs(self, modules: Collection[str]) -> Inputs:
        """Return the inputs of the latest trial, with those that these modules own."""
        inputs: Inputs = {}
        for owner, owned in self._inputs_by_owner.items():
            if owner == _CURRENT_TRIAL:
                continue
            # A module that the project lacks was imported dynamically, so any trial may be using it.
            if owner in modules or owner not in self._project.modules:
                inputs = merge_inputs(inputs, owned)
        inputs = merge_inputs(inputs, self._inputs_by_owner.get(_CURRENT_TRIAL, {}))
        # The source of a module is no input, as the trial's key covers it.
        return {name: state for name, state in inputs.items() if not self._project.is_module_file(name)}

    def _on_access(self, path: str, access: Access, caching_module: str | None) -> None:
        """Handle one report of the audit hook. It comes just before the access itself."""
        folder = self._project.folder
        if not os.path.isabs(path) and os.getcwd() != str(folder):  # the code has changed the directory
            path = os.path.relpath(path, folder)
        name = self._name_of(path)
        file = self._project.path(name)

        if access is Access.LIST:
            self._on_listing(name, caching_module)
        elif access is Access.COMMAND_WORD:
            self._on_command_word(name, file)
        elif file.exists() and not file.is_file():  # a device, a pipe or a folder
            return
        elif access is Access.READ:
            self._on_read(name, file, caching_module)
        else:
            self._on_write(name, file, access)

    def _on_listing(self, pattern: str, caching_module: str | None) -> None:
        name = f"{pattern}/"
        answerable = self._project.listings
        if answerable is not None and name not in answerable and not os.path.isabs(name):
            raise NotCopiedError(f"The files that {pattern} matches are not known here")
        self._record_input(name, caching_module)

    def _on_command_word(self, name: str, file: Path) -> None:
        if not self._has_run_a_program:
            self._has_run_a_program = True
            # Timestamps lag the clock, so what the program writes at once may seem older than the trial.
            self._start_ns -= CLOCK_TICK_NS
        if not os.path.isabs(name) and file.is_file():
            self._project.refuse_if_left_out(name)
            self._record_input(name)

    def _on_read(self, name: str, file: Path, caching_module: str | None) -> None:
        self._project.refuse_if_left_out(name)
        self._record_input(name, caching_module)
        if file.exists() and not changed_since(file, self._start_ns):
            self._read_unchanged.add(name)

    def _on_write(self, name: str, file: Path, access: Access) -> None:
        is_partial_copy = self._project.listings is not None
        if is_partial_copy and not os.path.isabs(name):
            _prepare_copy_for_write(file)
        if self._undo_stack is not None and access is Access.WRITE and name not in self._files_to_restore:
            self._files_to_restore.add(name)
            self._undo_stack.enter_context(_restore_afterwards(file))

        self._written.add(name)
        inputs = self._inputs_of_owner()
        # A file may have been looked for in vain before it is made, as a cache is. It is still no input.
        if name not in inputs or inputs[name] == MISSING:
            inputs[name] = WRITTEN

    def _record_input(self, name: str, caching_module: str | None = None) -> None:
        """Record the present state of a file or a pattern, if this is its owner's first use of it."""
        inputs = self._inputs_of_owner(caching_module)
        if name not in inputs:
            inputs[name] = self._project.state(name)

    def _inputs_of_owner(self, caching_module: str | None = None) -> Inputs:
        """Return the inputs in which to record an access that happens now, and mark their owner as active."""
        if caching_module:
            owner = caching_module
        elif self._import_stack:
            owner = self._import_stack[-1]
        else:
            owner = _CURRENT_TRIAL
        self._active_owners.add(owner)
        return self._inputs_by_owner.setdefault(owner, {})

    def _reconcile_with_disk(self, inputs: Inputs) -> None:
        """Update `inputs` at the end of a trial for what has happened unseen, as in another program."""
        for name, state in list(inputs.items()):
            if is_listing(name):
                inputs[name] = self._project.state(name)
                new_matches = set(inputs[name].splitlines()) - set(state.splitlines())
                for match in new_matches:
                    inputs.setdefault(match.rstrip("/"), CHANGED)
            elif (self._project.folder / name).exists():
                inputs[name] = self._final_state(name, state)
            elif state != MISSING:  # it has been deleted, so it was the trial's own scratch file
                del inputs[name]

    def _final_state(self, name: str, first_state: str) -> str:
        """Return what to record of a file that exists at the trial's end, given its state at first use."""
        folder = self._project.folder
        if first_state in WITHOUT_DIGEST or not changed_since(folder / name, self._start_ns):
            return first_state
        if name not in self._read_unchanged:
            return MADE
        trial_may_have_written = self._has_run_a_program or name in self._written
        if trial_may_have_written and first_state != state_of(name, folder):
            return CHANGED
        return first_state  # if someone else has edited the file, this old digest makes the row stale


@contextmanager
def _restore_afterwards(file: Path) -> Iterator[None]:
    """Put a file's content back after the block, or delete the file if it did not exist before."""
    if not file.exists():
        try:
            yield
        finally:
            file.unlink(missing_ok=True)
        return
    with file.open("rb") as original:
        # Another worker that does the same must wait, or it would take this one's output for the original.
        lock_file(original.fileno(), wait=True)
        content = original.read()
        try:
            yield
        finally:
            file.write_bytes(content)


def _prepare_copy_for_write(file: Path) -> None:
    """Make it possible and safe to write a file in a copy that was rebuilt from a results folder.

    Such a copy lacks the folders for outputs. It may also link to the user's files, which must not change.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.is_symlink():
        content = file.read_bytes()
        file.unlink()
        file.write_bytes(content)
