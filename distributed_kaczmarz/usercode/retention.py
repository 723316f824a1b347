"""Tells whether the user's code has kept anything, such as in a cache, since a given moment."""

import gc
import logging
from collections.abc import Iterable
from types import FrameType, FunctionType, ModuleType
from typing import Any

from .places import is_users, is_users_module

_MAX_OBJECTS = 200_000


class Retention:
    def __init__(self) -> None:
        self._before: dict[int, tuple[object, list[object] | None]] = {}

    def begin(self, holders: Iterable[object]) -> None:
        for holder in holders:
            if id(holder) not in self._before:
                self._before[id(holder)] = holder, _contents(holder)

    def occurred(self) -> bool:
        return any(_differs(held, _contents(holder)) for holder, held in self._before.values())


def _contents(holder: object) -> list[object] | None:
    """All the objects that the user's code keeps in `holder`, or None if they are too many."""
    found, opened = [holder], set()
    for thing in found:
        if len(found) > _MAX_OBJECTS:
            return None
        if id(thing) not in opened and _may_hold_data(thing):
            opened.add(id(thing))
            found += gc.get_referents(thing)
    return found


def _may_hold_data(thing: Any) -> bool:
    kind = type(thing)
    if kind is FunctionType:
        return is_users(thing.__code__.co_filename)
    if issubclass(kind, type):
        return is_users_module(thing.__module__)
    foreign = str(kind.__module__).startswith(("numba.", "_frozen_importlib"))
    return not foreign and not issubclass(kind, ModuleType | FrameType | logging.Logger)


def _differs(before: list[object] | None, after: list[object] | None) -> bool:
    return before is None or after is None or list(map(id, before)) != list(map(id, after))
