"""An unpacked archive of the user's files, and the modules that a process has imported for it.

These are apart from the caller's modules, whether they come from the copy or from elsewhere on the path.
So trials get what is on disk now, as they would in a worker, and each import is seen.
"""

import json
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from .digests import digest
from .inputs import WRITTEN, Inputs, state_of
from .places import is_users, location
from .watch import NO_FILE, Watch

MANIFEST = ".kaczmarz-code.json"


class Copy:
    def __init__(self, root: Path, digest_of: Callable[[str], str | None]) -> None:
        """`digest_of` takes a path from the job's folder, and gives None if the archive lacks it."""
        manifest = json.loads((root / MANIFEST).read_bytes())
        self.root, self._digest_of = root, digest_of
        self.folder = Path(os.path.normpath(root / manifest["folder"]))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.pickles: dict[str, list[str]] = manifest.get("objects", {})  # its file, then what it imports
        self._entries: dict[str, str] = manifest["entries"]
        self._places = {name: root / path for name, path in manifest["modules"].items()}
        self._modules: dict[str, ModuleType] = {}
        self._objects: dict[str, Any] = {}
        self._files: dict[str, str] = {}  # of the entries that have been imported
        self._imported = set(self._places)  # top-level names
        self._hidden: dict[str, ModuleType] = {}
        self._path, self._added_paths = sys.path[:], list[str]()
        self._watch = Watch(self._identify, self._make_way, self._drop_stale_machine_code)

    def module(self, file: str) -> ModuleType:
        module = import_module(self._entries[file])
        self._files[file] = location(module)
        return module

    def object(self, name: str) -> Any:
        if name not in self._objects:
            file, *imports = self.pickles[name]
            self._watch.expect(name, imports)
            self._objects[name] = pickle.loads((self.root / file).read_bytes())
        return self._objects[name]

    def inputs(self, used: list[str]) -> Inputs:
        """Of the latest activation, which `used` these entries and objects."""
        files = [self._files.get(name, name) for name in used]
        return self._watch.inputs([*files, *([NO_FILE] if self._objects.keys() & used else [])])

    def outside_modules(self) -> set[str]:
        return {file for file in self._watch.imports if os.path.isabs(file) and not self._holds(file)}

    def is_current(self) -> bool:
        """Whether its modules would be the same if they were imported now."""
        kept = {pair for inputs in self._watch.kept.values() for pair in inputs.items() if pair[1] != WRITTEN}
        outside = [(name, state) for name, state in kept if name.startswith(("/", "$"))]
        return not outside or (self._path == sys.path and all(state_of(n) == state for n, state in outside))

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
        self._hidden = {}
        self._hide(self._imported)
        paths = sys.path[:]
        sys.path[:0] = self._added_paths
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        known = len(sys.modules), len(self._watch.imports)
        holders = [*map(vars, self._modules.values()), *self._objects.values()]
        try:
            with chdir(self.folder), self._watch.observing(holders):
                yield
        finally:
            sys.meta_path.remove(self)
            if (len(sys.modules), len(self._watch.imports)) != known:  # a search costs more than a tiny trial
                self._modules = self._own_modules()
                self._imported |= {name.partition(".")[0] for name in self._modules}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(self._hidden)
            self._added_paths = [path for path in sys.path if path not in paths]
            sys.path[:] = paths

    def _make_way(self, names: list[str]) -> None:
        fresh = set(names) - self._imported - {"__main__"}
        ran = {name for name in fresh if location(sys.modules.get(name)) in self._watch.imports}
        self._imported |= fresh
        self._hide(fresh - ran)

    def _hide(self, names: Iterable[str]) -> None:
        """Take out the caller's modules of these names, unless they are installed ones."""
        for name in sys.modules.keys() & names:
            if name in self._places or (is_users(place := location(sys.modules[name])) and place):
                family = _family(name)
                if name in self._places or _can_be_imported_again(family):
                    self._hidden |= {member: sys.modules.pop(member) for member in family}

    def _own_modules(self) -> dict[str, ModuleType]:
        places = {name: location(module) for name, module in sys.modules.copy().items()}
        own = {name: sys.modules[name] for name, place in places.items() if self._holds(place)}
        outside = self.outside_modules()
        for top in {name.partition(".")[0] for name, place in places.items() if place in outside}:
            if top in places and top != "__main__" and _can_be_imported_again(family := _family(top)):
                own |= family
        return own

    def _holds(self, path: str) -> bool:
        return path.startswith(f"{self.root}{os.sep}")

    def _identify(self, path: str, written: bool) -> tuple[str, str] | None:
        if not self._holds(path):
            stream = os.path.exists(path) and not path.endswith("/") and not os.path.isfile(path)
            return None if stream else (path, WRITTEN if written else state_of(path))
        name = os.path.relpath(path, self.folder)
        return (name, WRITTEN if written else state) if (state := self._digest_of(name)) else None

    def _drop_stale_machine_code(self, name: str, state: str) -> None:
        """numba's cache has frozen the modules' constants, and does not know what they were read from."""
        if not os.path.isabs(name) or state == WRITTEN:
            return
        marker = self.root / f".seen-{digest(*Path(name).parts[-2 if '__init__' in name else -1 :])}"
        with suppress(OSError):
            if marker.exists() and marker.read_text() == digest(name, state):
                return
            caches = list(self.root.rglob("*.nbi"))
            if elsewhere := os.environ.get("NUMBA_CACHE_DIR"):
                for folder in {source.parent.name for source in self.root.rglob("*.py")}:
                    caches += Path(elsewhere).glob(f"{folder}_*/*.nbi")
            for index in caches:
                index.unlink(missing_ok=True)
            marker.write_text(digest(name, state))


def _family(top: str) -> dict[str, ModuleType]:
    names = list(sys.modules) if hasattr(sys.modules[top], "__path__") else []
    return {name: sys.modules[name] for name in (top, *(n for n in names if n.startswith(f"{top}.")))}


def _can_be_imported_again(family: dict[str, ModuleType]) -> bool:
    places = [place for module in family.values() if (place := location(module))]
    return all(is_users(place) and not place.endswith(tuple(EXTENSION_SUFFIXES)) for place in places)
