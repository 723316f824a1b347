"""What the caller has set on its own modules and their classes, which a fresh import would not have."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from importlib import import_module
from types import FunctionType
from typing import Any

from ..errors import InputError
from ..usercode import Code
from ..usercode.meaning import Meaning, attributes
from ..usercode.objects import pickled
from ..usercode.places import is_users_module

Setting = tuple[str, tuple[str, ...], Any]  # a module, the names that lead to an attribute, and its value


class _Own(Meaning):
    """Of one attribute alone: a module's classes and globals that it uses are compared by themselves."""

    def __init__(self, value: Any, moved: tuple[str, str] = ("", "")) -> None:
        """`moved` is a folder, and one to read in its place."""
        self._moved = moved
        super().__init__(value)

    def _within_reach(self) -> Iterator[Any]:
        return iter(())

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            return ascii((type(value), str(value).replace(*self._moved)))
        if isinstance(value, type) and _is_in_a_module(value, value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        return super()._digest(value)

    def _function(self, function: FunctionType) -> Any:
        code, used, *others = super()._function(function)
        module = function.__globals__.get("__name__")
        return code, module if _is_in_a_module(function, module) else used, others


def _is_in_a_module(value: Any, module: str | None) -> bool:
    return module != "__main__" and "<locals>" not in value.__qualname__


def settings_of(meaning: Meaning, code: Code, folder: os.PathLike[str]) -> list[Setting]:
    """Those that an object may use. `code` is a copy of the job's `folder`."""
    live = {(module, path): value for module, path, value in _attributes(meaning)}
    moved = str(code.root), os.path.normpath(os.path.join(folder, os.path.relpath(code.root, code.folder)))
    fresh: dict[object, str | None] = {}
    with code.active():
        for module, path in live:
            with suppress(Exception, SystemExit):  # a module that cannot be imported says so in the trials
                holder = reduce(getattr, path[:-1], import_module(module))
                fresh[module, path] = None
                fresh[module, path] = _Own(vars(holder)[path[-1]], moved).digest
    changed = [(*key, live[key]) for key in live if key in fresh and _Own(live[key]).digest != fresh[key]]
    return [setting for setting in changed if _can_travel(setting, fresh[setting[:2]] == repr(None))]


def _attributes(meaning: Meaning) -> Iterator[Setting]:
    """A class stays the one that its module defines, so its attributes are taken one by one."""
    for (module, name), value in meaning.reached.items():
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
