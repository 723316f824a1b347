"""Report which of the user's files the user's code opens, lists or passes to another program.

A trial must run again when a data file that it read has changed, and the user should not have to declare such
files. Python raises an *audit event* just before each such operation (see `sys.addaudithook`). This module
translates the events into accesses, and drops those that are not the user's doing:

- accesses to files that are not the user's, such as a library's;
- accesses from threads that were running before the watch began;
- accesses that this package, the import system or numba makes on its own account, which the call stack shows.

A file that compiled code or another process opens raises no event, and so is not seen here.
"""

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

from .isolation import CachedFunction
from .ownership import PACKAGE_FOLDER, is_user_path


class Access(Enum):
    """What is done with a path."""

    READ = auto()
    WRITE = auto()
    APPEND = auto()
    LIST = auto()  # the path is a glob pattern, whose matches are listed
    COMMAND_WORD = auto()  # the path is a word in another program's command line, and may be no file at all


# It is called with the path, the kind of access, and the *caching module*. If the access comes from one of
# the user's functions under `functools.cache`, that is the name of its module, and otherwise it is None.
AccessHandler = Callable[[str, Access, str | None], None]

# It is called with an audit event's name, its arguments, and the frame that raised it.
_Listener = Callable[[str, tuple[Any, ...], FrameType], None]

_WATCHED_EVENTS = frozenset({
    "open", "exec", "ctypes.dlopen", "os.rename", "os.listdir", "os.scandir",
    "glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob", "subprocess.Popen", "os.system",
})  # fmt: skip
_WRITE_FLAGS = os.O_WRONLY | os.O_TRUNC | os.O_CREAT

# The parts of this package that call the user's code. A search up the stack for that code ends at them. The
# solver and the built-in problems are not among them: the user's code may read a file through those.
_FRAMEWORK_FOLDERS = tuple(
    os.path.join(PACKAGE_FOLDER, name, "") for name in ("job", "runner", "trial", "usercode")
)
# The beginnings of the names of modules that read source code and caches on their own account.
_TOOLING_MODULES = ("importlib._", "importlib.metadata", "linecache", "inspect", "numba.", "threadpoolctl")

_listeners: list[_Listener] = []  # one for each open watch. Only the innermost is told of events


@contextmanager
def watch_file_access(handler: AccessHandler) -> Iterator[None]:
    """Call `handler` before each access in the block by this thread, or by any that starts meanwhile."""
    unrelated_threads = set(threading.enumerate()) - {threading.current_thread()}

    def listen(event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        if threading.current_thread() in unrelated_threads:
            return
        for path, access in _accesses_of_event(event, arguments, caller):
            if not is_user_path(os.path.abspath(path)):
                continue
            # An import runs a file on the user's account, although it is the import system that does so.
            if event == "exec" or _is_on_behalf_of_user(caller):
                handler(path, access, _find_caching_module(caller))

    _install_hook()
    _listeners.append(listen)
    try:
        yield
    finally:
        _listeners.remove(listen)


@cache
def _install_hook() -> None:
    """Add the audit hook, only once, since a hook cannot be removed."""
    threads_in_hook: set[int] = set()  # a listener opens files itself, which must not be reported

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        # This runs for every audit event for the rest of the process's life, so it must return quickly.
        if event not in _WATCHED_EVENTS or not _listeners:
            return
        thread = threading.get_ident()
        if thread in threads_in_hook:
            return
        threads_in_hook.add(thread)
        try:
            with suppress(OSError, ValueError, TypeError):  # the user's call itself will say what is wrong
                _listeners[-1](event, arguments, sys._getframe(1))
        finally:
            threads_in_hook.remove(thread)

    sys.addaudithook(hook)


def _accesses_of_event(event: str, arguments: tuple[Any, ...], caller: FrameType) -> list[tuple[str, Access]]:
    """Translate an audit event into paths, each with what is done to it.

    The arguments of each event are listed in the "Audit events table" of Python's documentation.
    """
    match event, arguments:
        case "exec", [code] if _is_module_from_file(code):
            return [(code.co_filename, Access.READ)]
        case "open", [str() | bytes() | os.PathLike() as path, _mode, flags]:  # and not a file descriptor
            return [(os.fsdecode(path), _access_of_flags(flags))]
        case "ctypes.dlopen", [str(path)]:
            return [(path, Access.READ)]
        case "os.rename", [_source, destination, *_]:
            return [(os.fsdecode(destination), Access.WRITE)]

        case "os.listdir" | "os.scandir", [folder]:
            # A listing that serves a glob is skipped, as the pattern has been reported and is more exact.
            if not isinstance(folder, int) and not _is_globbing(caller):
                return [(_pattern_in(folder, "*"), Access.LIST)]
        case "glob.glob/2", [pattern, _recursive, folder, _descriptor]:
            return [(_pattern_in(folder, pattern), Access.LIST)]
        case "pathlib.Path.glob", [folder, pattern]:
            return [(_pattern_in(folder, pattern), Access.LIST)]
        case "pathlib.Path.rglob", [folder, pattern]:
            return [(_pattern_in(folder, f"**/{pattern}"), Access.LIST)]

        case "subprocess.Popen", [_executable, command, directory, _environment]:
            words = []
            for argument in map(os.fsdecode, command):
                # An argument may be one path with spaces in it, or a whole command for a shell.
                words += [argument, *argument.split()]
            start = os.fsdecode(directory or "")
            return [(os.path.join(start, word), Access.COMMAND_WORD) for word in words]
        case "os.system", [command]:
            return [(word, Access.COMMAND_WORD) for word in os.fsdecode(command).split()]
    return []


def _is_module_from_file(code: Any) -> bool:
    """Return True if the code that is being executed is the whole of a source file."""
    return getattr(code, "co_name", "") == "<module>" and os.path.isfile(code.co_filename)


def _access_of_flags(flags: int) -> Access:
    """Classify the flags with which a file is opened. Mode "r+" counts as reading."""
    if flags & os.O_APPEND:
        return Access.APPEND
    if flags & _WRITE_FLAGS:
        return Access.WRITE
    return Access.READ


def _pattern_in(folder: str | bytes | os.PathLike[str] | None, pattern: str | bytes) -> str:
    """Join a glob pattern to the folder in which it is matched. None means the working directory."""
    literal_folder = glob.escape(os.fsdecode(folder or ""))
    return os.path.join(literal_folder, os.fsdecode(pattern))


def _is_globbing(frame: FrameType) -> bool:
    """Return True for a frame of the module `glob`, or of the helper with which `pathlib` globs."""
    return frame.f_globals.get("__name__") == "glob" or frame.f_code.co_name == "_scandir"


def _is_on_behalf_of_user(frame: FrameType | None) -> bool:
    """Return True if, going up the stack, the user's code comes before any of the framework or tooling."""
    while frame is not None:
        file = frame.f_code.co_filename
        if is_user_path(file):
            return True
        if file.startswith(_FRAMEWORK_FOLDERS) or _is_tooling(frame):
            return False
        frame = frame.f_back
    return True  # with no frame of ours on its stack, this is a thread that the user's code has started


def _is_tooling(frame: FrameType) -> bool:
    """Return True if a frame that is not the user's reads files for a purpose of its own."""
    function = frame.f_code.co_name
    if function == "get_data" and frame.f_back is not None:
        # This method of a loader serves both imports and `pkgutil.get_data`, so its caller decides.
        return _is_tooling(frame.f_back)
    if function == "<module>":  # a library that is being imported
        return True
    module = str(frame.f_globals.get("__name__"))
    # `solver.native` reads its cache of compiled code.
    return module.startswith(_TOOLING_MODULES) or ".solver.native" in module


def _find_caching_module(frame: FrameType | None) -> str | None:
    """Return the module of the innermost of the user's cached functions on the stack, or None."""
    while frame is not None and not frame.f_code.co_filename.startswith(_FRAMEWORK_FOLDERS):
        if is_user_path(frame.f_code.co_filename) and _runs_cached_function(frame):
            return str(frame.f_globals.get("__name__"))
        frame = frame.f_back
    return None


def _runs_cached_function(frame: FrameType) -> bool:
    """Return True if a frame runs a function that its module has as a global under `functools.cache`.

    The cache's wrapper is compiled code and has no frame, so it is looked for among the globals.
    """
    for value in list(frame.f_globals.values()):
        if type(value) is CachedFunction and getattr(value.__wrapped__, "__code__", None) is frame.f_code:
            return True
    return False
