"""What the caller has set on its own modules and their classes, which a fresh import would not have."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from ..errors import InputError
from ..usercode import Code, Project, digest
from ..usercode.meaning import Meaning, attributes
from ..usercode.objects import pickled
from ..usercode.places import is_users_module, location
from ..usercode.sources import read_source

Setting = tuple[str, tuple[str, ...], Any]  # a module, the names that lead to an attribute, and its value

_FIRST_SEEN = "_kaczmarz_versions"  # noted on a module's spec, which a reload replaces


class CallersProject(NamedTuple):
    """A project whose modules hold the caller's values. It never leaves the caller's process."""

    project: Project
    attributes: list[str]  # those that differ, such as "model.LOAD"


class _Alone(Meaning):
    """Of one attribute alone: a module's classes and globals that it uses are compared by themselves."""

    def _within_reach(self) -> Iterator[Any]:
        return iter(())

    def _digest(self, value: Any) -> str:
        if isinstance(value, os.PathLike) and os.path.isabs(value):
            return os.path.realpath(value)  # the caller may have come to the folder through a link
        if isinstance(value, type) and _is_in_a_module(value, value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        return super()._digest(value)

    def _function(self, function: FunctionType) -> Any:
        code, used, *others = super()._function(function)
        module = function.__globals__.get("__name__")
        return code, module if _is_in_a_module(function, module) else used, others


def _is_in_a_module(value: Any, module: str | None) -> bool:
    return module != "__main__" and "<locals>" not in value.__qualname__


def settings_behind_object(meaning: Meaning, code: Code) -> list[Setting]:
    """An object gets all that it may use of its modules as the caller has it."""
    return _differing(meaning.reached, code)


def settings_behind_file(file: str, functions: list[str], code: Code) -> list[Setting]:
    """List how a file's modules differ from those that the caller has imported too.

    A name such as model.py:build means the file as it is now. So if anything behind it is known to have been
    edited since the caller imported it, the caller's values are merely old.
    """
    project = code.project
    behind = {name: project.modules[name] for name in project.imports[file]}
    callers = {
        name: sys.modules[name]
        for name, module in behind.items()
        if name in sys.modules and _is_from(sys.modules[name], project.path(module.file))
    }
    sources = [read_source(module.source or b"").digest for module in behind.values()]
    version = digest(*sources, *sorted(code.inputs([f"{file}:"]).items()))
    outdated = [module for module in callers.values() if _is_outdated(module, file, version)]
    if outdated or not callers:
        return []
    with code.active():
        meaning = Meaning([code.find(f"{file}:{function}") for function in functions])
    used = {
        (name, key): value
        for name, module in callers.items()
        for key, value in vars(module).items()
        if meaning.may_use(key)
    }
    return _differing(used, code)


def _is_from(module: ModuleType, file: Path) -> bool:
    return file.suffix == ".py" and os.path.realpath(location(module)) == os.path.realpath(file)


def _is_outdated(module: ModuleType, file: str, version: str) -> bool:
    """Whether an earlier run saw the module beside another `version` of `file`, or it was edited."""
    first_seen = vars(module.__spec__).setdefault(_FIRST_SEEN, {}) if module.__spec__ else {}
    if first_seen.setdefault(file, version) != version:
        return True
    bytecode = getattr(module, "__cached__", None)
    if not bytecode or not os.path.exists(bytecode):
        return False
    return os.stat(bytecode).st_mtime_ns < os.stat(location(module)).st_mtime_ns


def _differing(used: Mapping[tuple[str, str], Any], code: Code) -> list[Setting]:
    """List those of the caller's values that a fresh import does not give."""
    live = {(module, path): value for module, path, value in _attributes(used)}
    fresh: dict[object, str | None] = {}
    with code.active():
        for module, path in live:
            with suppress(Exception, SystemExit):  # a module that cannot be imported says so in the trials
                holder = reduce(getattr, path[:-1], import_module(module))
                fresh[module, path] = None
                fresh[module, path] = _Alone(vars(holder)[path[-1]]).digest
    changed = [(*key, live[key]) for key in live if key in fresh and _Alone(live[key]).digest != fresh[key]]
    return [setting for setting in changed if _can_travel(setting, fresh[setting[:2]] == repr(None))]


def _attributes(used: Mapping[tuple[str, str], Any]) -> Iterator[Setting]:
    """A class stays the one that its module defines, so its attributes are taken one by one."""
    for (module, name), value in used.items():
        if isinstance(value, type) and is_users_module(value.__module__) and value.__qualname__ == name:
            yield from (
                (module, (name, key), item)
                for key, item in attributes(value).items()
                if key[:2] != "__" or callable(item)
            )
        else:
            yield module, (name,), value


def _can_travel(setting: Setting, starts_as_none: bool) -> bool:
    module, path, value = setting
    try:
        pickled(value)
    except Exception as error:
        if starts_as_none:  # such as a connection, which the module opens when it needs one
            return False
        raise InputError(
            f"{'.'.join([module, *path])} has been set since it was imported, and cannot be sent to a "
            f"worker: {error}. Set it inside the function that needs it."
        ) from error
    return True
