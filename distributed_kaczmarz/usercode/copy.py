"""An unpacked archive of the user's files, and the modules that a process has imported for it.

These are apart from the caller's modules, whether they come from the copy or from elsewhere on the path.
So trials get what is on disk now, as they would in a worker.
"""

import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from itertools import islice
from pathlib import Path
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from .places import is_users, is_users_module, location

_DEPTH, _BREADTH = 5, 1_000  # of the search for data in a module


class Copy:
    def __init__(self, folder: Path, places: dict[str, Path]) -> None:
        """`folder` stands for the job's, and `places` says where each top-level module is."""
        self._folder, self._places = folder, places
        self._modules: dict[str, ModuleType] = {}
        self._data: dict[tuple[Any, ...], object] = {}  # as their import left it
        self._added_paths: list[str] = []
        self._callers: tuple[object, list[str]] = None, []

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (place := self._places.get(name)) is None:
            return None
        if not place.is_dir():
            return spec_from_file_location(name, place)
        if (place / "__init__.py").exists():
            return spec_from_file_location(name, place / "__init__.py")
        spec = ModuleSpec(name, None, is_package=True)
        spec.submodule_search_locations = [str(place)]
        return spec

    @contextmanager
    def active(self) -> Iterator[None]:
        if self._callers[0] != len(sys.modules):  # a search costs more than a tiny trial
            self._callers = len(sys.modules), self._users_modules()
        hidden = {
            name: sys.modules.pop(name) for name in sys.modules.keys() & {*self._callers[1], *self._modules}
        }
        paths = sys.path[:]
        sys.path[:0] = self._added_paths
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        known = len(sys.modules)
        try:
            with chdir(self._folder):
                yield
        finally:
            sys.meta_path.remove(self)
            if len(sys.modules) != known:
                self._modules = {name: sys.modules[name] for name in self._users_modules()}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            self._added_paths = [path for path in sys.path if path not in paths]
            sys.path[:] = paths

    def data(self) -> dict[tuple[Any, ...], object]:
        """What the modules hold now, in short."""
        return dict(item for name, module in self._modules.items() for item in _data(vars(module), (name,)))

    def drop_if_changed(self) -> bool:
        """Has the modules imported anew if their data have been changed. A cache may fill, though."""
        now, known = self.data(), {path[0] for path in self._data}
        if changed := any(now.get(path) != value for path, value in self._data.items()):
            self._modules, self._data = {}, {}
        else:
            self._data |= {path: now[path] for path in now if path[0] not in known} | {
                (name,): None for name in self._modules
            }
        return changed

    def _users_modules(self) -> list[str]:
        """Without the packages that hold compiled code, which cannot be imported twice."""
        families: dict[str, dict[str, str]] = {}
        for name, module in sys.modules.copy().items():
            families.setdefault(name.partition(".")[0], {})[name] = location(module)
        return [
            name
            for top, family in families.items()
            if top in self._places or (not top.startswith("__") and _can_be_imported_again(family))
            for name in family
        ]


def _can_be_imported_again(family: dict[str, str]) -> bool:
    places = [place for place in family.values() if place]
    return bool(places) and all(is_users(p) and not p.endswith(tuple(EXTENSION_SUFFIXES)) for p in places)


def _data(value: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], object]]:
    """The numbers, arrays and text in `value`. What is zero or empty is taken for scratch space."""
    if isinstance(value, list) and value:
        yield path, len(value)
    if isinstance(value, str | int | float | np.number):
        if value:
            yield path, value if value == value else "NaN"
    elif isinstance(value, np.ndarray):
        if (value := np.ascontiguousarray(value)).dtype.kind in "biufc" and value.any():
            yield path, zlib.crc32(value.view(np.uint8))
    elif len(path) < _DEPTH and not isinstance(value, ModuleType):
        for key, item in islice(_members(value), _BREADTH):
            if not str(key).startswith("__"):
                yield from _data(item, (*path, key))


def _members(value: Any) -> Iterable[tuple[Any, Any]]:
    owner = str((value if isinstance(value, type) else type(value)).__module__)
    if isinstance(value, FunctionType):
        value = value.__defaults__
    elif owner.startswith("pandas") and type(value).__name__ in ("DataFrame", "Series"):
        value = dict(value.items()) if value.ndim == 2 else (value.to_numpy(),)
    elif owner.startswith(("scipy.sparse", "types", "argparse")) or is_users_module(owner):
        value = getattr(value, "__dict__", value)
    if isinstance(value, dict | MappingProxyType):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) else ()
