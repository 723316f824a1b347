"""Sees which files the user's code opens, lists and imports, through Python's audit hooks.

A module is imported once, and a cache is filled once, yet each later trial depends on what was read
then. So such reads are kept with the file whose code made them, and count for all that import it.
"""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from .inputs import MISSING, Inputs, merged, state_of
from .literals import Literals
from .places import PACKAGE, is_users
from .retention import Retention

NO_FILE = ""  # stands for the code that came as objects, such as from a notebook's cells

_EVENTS = frozenset({"open", "os.listdir", "os.scandir", "os.rename", "exec", "ctypes.dlopen"})
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_CREAT
_CALLERS = tuple(os.path.join(PACKAGE, name, "") for name in ("job", "runner", "trial", "usercode"))
# These read code and caches on their own account.
_BYSTANDERS = ("importlib._", "importlib.metadata", "linecache", "inspect", "numba.", "threadpoolctl")
_active: list["Watch"] = []


class Watch:
    def __init__(
        self,
        identify: Callable[[str, bool], tuple[str, str] | None],
        on_import: Callable[[list[str]], None],
        on_constant: Callable[[str, str], None],
    ) -> None:
        """`identify` gives a path's name and state. The others hear what a module imports, and reads."""
        self._identify, self._on_import, self._on_constant = identify, on_import, on_constant
        self.imports: dict[str, set[str]] = {}  # for each file that has run, the names in its imports
        self.kept: dict[str, Inputs] = {}
        self._texts: set[str] = set()  # in the user's code
        self._reached: dict[tuple[object, ...], list[str]] = {}
        self._recent: Inputs = {}

    @contextmanager
    def observing(self, holders: Iterable[object]) -> Iterator[None]:
        """`holders` are the user's modules' namespaces and objects, in which a read might be kept."""
        _listen()
        self._recent, self._holders = {}, list(holders)
        self._retention = Retention()
        self._doubtful: list[tuple[list[str], Inputs]] = []
        self._strangers = set(threading.enumerate()) - {threading.current_thread()}
        _active.append(self)
        try:
            yield
        finally:
            _active.remove(self)
            if self._retention.occurred():
                for files, inputs in self._doubtful:
                    self._keep(files, inputs)
            self._retention = Retention()

    def inputs(self, entries: Iterable[str]) -> Inputs:
        """Of the latest observation, in which the code of the files `entries` ran."""
        key = (len(self.imports), *entries)
        if key not in self._reached:
            self._reached[key] = self._reach(map(str, key[1:]))
        kept = {name: state for file in self._reached[key] for name, state in self.kept.get(file, {}).items()}
        # What has come and gone was the trial's own scratch file.
        return {
            name: state
            for name, state in merged(kept, self._recent).items()
            if state == MISSING or not os.path.isabs(name) or os.path.lexists(name)
        }

    def expect(self, file: str, imports: Iterable[str]) -> None:
        names = list(imports)
        self.imports[file] = {part for name in names for part in name.split(".")}
        self._on_import([name.partition(".")[0] for name in names])

    def notice(self, event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        target = arguments[1 if event == "os.rename" else 0]
        if event == "exec":
            if getattr(target, "co_name", "") == "<module>" and self._is_source(target.co_filename):
                self._runs(target, caller)
        elif isinstance(target, str | bytes | os.PathLike) and is_users(path := _absolute(target)):
            listed = event in ("os.listdir", "os.scandir")
            written = event == "os.rename" or (event == "open" and bool(arguments[2] & _WRITES))
            if (frames := self._users_frames(caller)) is not None:
                self._note(os.path.join(path, "") if listed else path, written, frames)

    def _is_source(self, file: str) -> bool:
        return is_users(file) and os.path.isfile(file) and threading.current_thread() not in self._strangers

    def _runs(self, code: CodeType, caller: FrameType) -> None:
        file = code.co_filename
        with suppress(OSError):
            literals = Literals.of(Path(file).read_bytes(), Path(file).stem) or Literals()
            self.expect(file, (name for _, name in literals.imports))
        self._texts.update(_texts(code))
        self._note(_absolute(file), False, self._users_frames(caller, importing=True) or [], file)

    def _users_frames(self, frame: FrameType | None, importing: bool = False) -> list[FrameType] | None:
        """Those that led to an event, or None if it is not the user's doing."""
        frames, stranger = list[FrameType](), threading.current_thread() in self._strangers
        while frame and not (file := frame.f_code.co_filename).startswith(_CALLERS):
            if is_users(file):
                frames += [frame] if not stranger or file in self.imports else []
            elif not frames and not importing and _is_bystander(frame):
                return None
            frame = frame.f_back
        return frames if frames or not (frame or stranger) else None  # a thread that the user's code began

    def _note(self, path: str, written: bool, frames: list[FrameType], *importing: str) -> None:
        if (found := self._identify(path, written)) is None:
            return
        name, state = found
        inputs = merged({name: self._recent.get(name, state)}, {name: state})
        self._texts.update(text for frame in frames for text in frame.f_code.co_consts if type(text) is str)
        if os.path.isabs(name) and not written:
            inputs |= {f"${key}": state_of(f"${key}") for key in self._variables_in(path)}
        self._recent |= inputs
        modules = [frame.f_code.co_filename for frame in frames if frame.f_code.co_name == "<module>"]
        self._keep([*modules, *importing], inputs)
        if modules or importing:
            self._on_constant(*found)
        if not modules and not written:
            files = [f if (f := frame.f_code.co_filename) in self.imports else NO_FILE for frame in frames]
            self._doubtful.append((files or [NO_FILE, *self.imports], inputs))
            self._retention.begin([*self._holders, *(frame.f_globals for frame in frames)])

    def _variables_in(self, path: str) -> list[str]:
        leading = [name for name, value in os.environ.items() if os.sep in value[1:] and value in path]
        return [
            name
            for name in leading
            if any(re.search(rf"(^|\${{?){re.escape(name)}\b", t) for t in self._texts)
        ]

    def _keep(self, files: list[str], inputs: Inputs) -> None:
        for file in files:
            kept = self.kept.setdefault(file, {})
            kept |= merged({name: kept[name] for name in inputs.keys() & kept.keys()}, inputs)

    def _reach(self, entries: Iterable[str]) -> list[str]:
        """The files that these import, theirs in turn, and their packages."""
        found = list(entries)
        for file in found:
            for other in self.imports.keys() - found:
                folder, stem = os.path.split(os.path.splitext(other)[0])
                package = stem == "__init__"
                stem = os.path.basename(folder) if package else stem
                named = any(fnmatchcase(stem, name) for name in self.imports.get(file, ()))
                found += [other] if named or (package and file.startswith(folder + os.sep)) else []
        return found


@cache
def _listen() -> None:
    """Once, as a hook cannot be removed."""
    busy: set[int] = set()  # the threads in the hook, which opens files itself

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and _active and (thread := threading.get_ident()) not in busy:
            busy.add(thread)
            try:
                with suppress(OSError, ValueError, IndexError):  # the call itself will say what is wrong
                    _active[-1].notice(event, arguments, sys._getframe(1))
            finally:
                busy.remove(thread)

    sys.addaudithook(hook)


def _absolute(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))


def _is_bystander(frame: FrameType) -> bool:
    name = str(frame.f_globals.get("__name__"))
    if frame.f_code.co_name == "get_data" and frame.f_back:  # which serves `pkgutil` as well as imports
        return _is_bystander(frame.f_back)
    return frame.f_code.co_name == "<module>" or name.startswith(_BYSTANDERS) or ".solver.native" in name


def _texts(code: CodeType) -> Iterator[str]:
    for constant in code.co_consts:
        yield from (
            _texts(constant) if isinstance(constant, CodeType) else [constant] * (type(constant) is str)
        )
