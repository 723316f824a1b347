"""Sees which files the user's code opens, lists and imports, through Python's audit hooks."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType
from typing import Any

from .places import PACKAGE, is_users

_EVENTS = frozenset({"open", "os.listdir", "os.scandir", "os.rename", "exec", "ctypes.dlopen"})
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_CREAT
_CALLERS = tuple(os.path.join(PACKAGE, name, "") for name in ("job", "runner", "trial", "usercode"))
# These read code and caches on their own account.
_BYSTANDERS = ("importlib._", "importlib.metadata", "linecache", "inspect", "numba.", "threadpoolctl")
_listeners: list[Callable[[str, tuple[Any, ...], FrameType], None]] = []


@contextmanager
def watching(note: Callable[[str, bool, bool], None]) -> Iterator[None]:
    """Calls `note(path, written, importing)` for what this thread, and those that it starts, do to a file."""
    strangers = set(threading.enumerate()) - {threading.current_thread()}

    def listen(event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        target = arguments[1 if event == "os.rename" else 0]
        if threading.current_thread() in strangers:
            return
        if event == "exec":
            file = target.co_filename if getattr(target, "co_name", "") == "<module>" else ""
            if file and is_users(file) and os.path.isfile(file):
                note(os.path.abspath(file), False, True)
        elif isinstance(target, str | bytes | os.PathLike):
            path = os.path.abspath(os.fsdecode(target))
            if is_users(path) and (functions := _users_functions(caller)) is not None:
                written = event == "os.rename" or (event == "open" and bool(arguments[2] & _WRITES))
                listed = event in ("os.listdir", "os.scandir")
                note(os.path.join(path, "") if listed else path, written, "<module>" in functions)

    _install_hook()
    _listeners.append(listen)
    try:
        yield
    finally:
        _listeners.remove(listen)


def _users_functions(frame: FrameType | None) -> list[str] | None:
    """Those that led to an event, or None if it is not the user's doing."""
    functions = []
    while frame and not (file := frame.f_code.co_filename).startswith(_CALLERS):
        if is_users(file):
            functions.append(frame.f_code.co_name)
        elif not functions and _is_bystander(frame):
            return None
        frame = frame.f_back
    return functions if functions or not frame else None  # with no caller of ours, it is the user's thread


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
                with suppress(OSError, ValueError, IndexError):  # the call itself will say what is wrong
                    _listeners[-1](event, arguments, sys._getframe(1))
            finally:
                busy.remove(thread)

    sys.addaudithook(hook)
