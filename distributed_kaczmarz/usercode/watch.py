"""Sees which files the user's code opens, lists and runs, through Python's audit hooks."""

import glob
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import cache
from types import FrameType
from typing import Any

from .places import PACKAGE, is_users
from .state import CACHED


class Use(Enum):
    READ = auto()
    WRITE = auto()
    APPEND = auto()
    LIST = auto()  # of a pattern
    PASS = auto()  # of a word in another program's command, which may be a file


_EVENTS = frozenset({
    "open", "exec", "ctypes.dlopen", "os.rename", "os.listdir", "os.scandir",
    "glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob", "subprocess.Popen", "os.system",
})  # fmt: skip
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_CREAT
_CALLERS = tuple(os.path.join(PACKAGE, name, "") for name in ("job", "runner", "trial", "usercode"))
# These read code and caches on their own account.
_BYSTANDERS = ("importlib._", "importlib.metadata", "linecache", "inspect", "numba.", "threadpoolctl")
_listeners: list[Callable[[str, tuple[Any, ...], FrameType], None]] = []


@contextmanager
def watching(note: Callable[[str, Use, str | None], None]) -> Iterator[None]:
    """Calls `note(path, use, cached_in)` for what this thread, and those that it starts, do to a file.

    `cached_in` is the module of a function under `functools.cache` that does it, if any.
    """
    strangers = set(threading.enumerate()) - {threading.current_thread()}

    def listen(event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        if threading.current_thread() in strangers:
            return
        for path, use in _uses(event, arguments, caller):
            # An import runs a file on the user's account, although `importlib` is a bystander.
            if is_users(os.path.abspath(path)) and (event == "exec" or _is_users_doing(caller)):
                note(path, use, _caching_module(caller))

    _install_hook()
    _listeners.append(listen)
    try:
        yield
    finally:
        _listeners.remove(listen)


def _uses(event: str, arguments: tuple[Any, ...], caller: FrameType) -> list[tuple[str, Use]]:
    match event, arguments:
        case "exec", [code] if getattr(code, "co_name", "") == "<module>" and os.path.isfile(
            code.co_filename
        ):
            return [(code.co_filename, Use.READ)]
        case "open", [str() | bytes() | os.PathLike() as path, _, flags]:
            if flags & os.O_APPEND:
                return [(os.fsdecode(path), Use.APPEND)]
            return [(os.fsdecode(path), Use.WRITE if flags & _WRITES else Use.READ)]
        case "ctypes.dlopen", [str(path)]:
            return [(path, Use.READ)]
        case "os.rename", [_, path, *_]:
            return [(os.fsdecode(path), Use.WRITE)]
        case "os.listdir" | "os.scandir", [path] if not isinstance(path, int) and not _is_globbing(caller):
            return [(_pattern(path, "*"), Use.LIST)]
        case "glob.glob/2", [pattern, _, root, _]:
            return [(_pattern(root, pattern), Use.LIST)]
        case "pathlib.Path.glob", [root, pattern]:
            return [(_pattern(root, pattern), Use.LIST)]
        case "pathlib.Path.rglob", [root, pattern]:
            return [(_pattern(root, f"**/{pattern}"), Use.LIST)]
        case "subprocess.Popen", [_, command, folder, _]:
            words = [word for part in map(os.fsdecode, command) for word in (part, *part.split())]
            return [(os.path.join(os.fsdecode(folder or ""), word), Use.PASS) for word in words]
        case "os.system", [command]:
            return [(word, Use.PASS) for word in os.fsdecode(command).split()]
    return []


def _pattern(root: Any, pattern: Any) -> str:
    return os.path.join(glob.escape(os.fsdecode(root or "")), os.fsdecode(pattern))


def _is_globbing(frame: FrameType) -> bool:
    """Whether a folder is listed to match a pattern, which has been noted, and says more."""
    return frame.f_globals.get("__name__") == "glob" or frame.f_code.co_name == "_scandir"


def _is_users_doing(frame: FrameType | None) -> bool:
    while frame:
        file = frame.f_code.co_filename
        if is_users(file):
            return True
        if file.startswith(_CALLERS) or _is_bystander(frame):
            return False
        frame = frame.f_back
    return True  # with no caller of ours, it is a thread that the user has started


def _caching_module(frame: FrameType | None) -> str | None:
    while frame and not frame.f_code.co_filename.startswith(_CALLERS):
        if is_users(frame.f_code.co_filename):
            cached = (value for value in list(frame.f_globals.values()) if type(value) is CACHED)
            if any(getattr(function.__wrapped__, "__code__", None) is frame.f_code for function in cached):
                return str(frame.f_globals.get("__name__"))
        frame = frame.f_back
    return None


def _is_bystander(frame: FrameType) -> bool:
    name = str(frame.f_globals.get("__name__"))
    if frame.f_code.co_name == "get_data" and frame.f_back:  # which serves `pkgutil` as well as imports
        return _is_bystander(frame.f_back)
    return frame.f_code.co_name == "<module>" or name.startswith(_BYSTANDERS) or ".solver.native" in name


@cache
def _install_hook() -> None:
    """Once, as a hook cannot be removed."""
    busy: set[int] = set()  # the threads in the hook, which opens files itself

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and _listeners and (thread := threading.get_ident()) not in busy:
            busy.add(thread)
            try:
                with suppress(OSError, ValueError, TypeError):  # the call itself will say what is wrong
                    _listeners[-1](event, arguments, sys._getframe(1))
            finally:
                busy.remove(thread)

    sys.addaudithook(hook)
