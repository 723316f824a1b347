"""The user's files as one archive, and running them from a private copy of it.

The copy's folder is named after the archive's digest. So an edit in mid-run changes nothing, two
jobs that each have a `model.py` never mix, and what numba caches beside a file cannot go stale.
"""

import io
import json
import os
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from hashlib import blake2b
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from .snapshot import unpack

_MANIFEST = ".kaczmarz-code.json"
_COPIES: dict[str, "_Copy"] = {}


class Code:
    """A zip archive of a job's own files, with a manifest that says how to import them."""

    def __init__(self, archive: bytes) -> None:
        self.archive = archive
        self.digest = blake2b(archive, digest_size=8).hexdigest()

    @classmethod
    def pack(
        cls,
        files: Mapping[Path, bytes],
        folder: Path,
        modules: Mapping[str, Path],
        entries: Mapping[str, str],
    ) -> "Code":
        """`folder` is the job's, `modules` are top-level imports, and `entries` maps files to modules."""
        root = os.path.commonpath([folder, *(path.parent for path in files), *modules.values()])
        contents = {os.path.relpath(path, root): content for path, content in files.items()}
        manifest = {
            "folder": os.path.relpath(folder, root),
            "modules": {name: os.path.relpath(path, root) for name, path in modules.items()},
            "entries": dict(entries),
        }
        contents[_MANIFEST] = json.dumps(manifest, sort_keys=True).encode()
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # undated and uncompressed: the same bytes everywhere
            for name in sorted(contents):
                archive.writestr(zipfile.ZipInfo(name), contents[name])
        return cls(buffer.getvalue())

    @contextmanager
    def active(self) -> Iterator[None]:
        """Inside, imports and relative paths lead to the copy. Afterwards all is as it was."""
        copy = self._copy()
        if copy in sys.meta_path:
            yield
        else:
            with chdir(copy.folder), copy.importable():
                yield

    def module(self, file: str) -> ModuleType:
        """The module of a `file` as the job spells it. Only for use while active."""
        return import_module(self._copy().entries[file])

    def sources(self) -> list[str]:
        with zipfile.ZipFile(io.BytesIO(self.archive)) as files:
            return [
                files.read(name).decode(errors="replace") for name in files.namelist() if name.endswith(".py")
            ]

    def shorten(self, text: str) -> str:
        """`text` with paths into the copy made relative, as the user knows them."""
        copy = _COPIES.get(self.digest)
        return (
            text.replace(f"{copy.folder}{os.sep}", "").replace(f"{copy.root}{os.sep}", "") if copy else text
        )

    def _copy(self) -> "_Copy":
        if self.digest not in _COPIES:
            _COPIES[self.digest] = _Copy(unpack(self.digest, self.archive))
        return _COPIES[self.digest]


def inside_user_code() -> bool:
    return any(isinstance(finder, _Copy) for finder in sys.meta_path)


class _Copy:
    """An unpacked archive, the modules imported from it so far, and the finder of its modules."""

    def __init__(self, root: Path) -> None:
        manifest = json.loads((root / _MANIFEST).read_bytes())
        self.root = root
        self.folder = Path(os.path.normpath(root / manifest["folder"]))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.entries: dict[str, str] = manifest["entries"]
        self._places = {name: root / path for name, path in manifest["modules"].items()}
        self._modules: dict[str, ModuleType] = {}
        self._added_paths: list[str] = []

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
    def importable(self) -> Iterator[None]:
        hidden = self._hide_namesakes()
        paths = sys.path[:]
        sys.path[:0] = self._added_paths
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        known = len(sys.modules)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            if len(sys.modules) != known:  # looking through all of them would cost more than a tiny trial
                self._modules = {
                    name: module for name, module in sys.modules.copy().items() if self._owns(module)
                }
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            self._added_paths = [path for path in sys.path if path not in paths]
            sys.path[:] = paths

    def _hide_namesakes(self) -> dict[str, ModuleType]:
        """Take out modules of the same names, such as the originals that the caller has imported."""
        names = [name for name in {*self._places, *self._modules} if name in sys.modules]
        if packages := tuple(f"{name}." for name in names if hasattr(sys.modules[name], "__path__")):
            names += [name for name in list(sys.modules) if name.startswith(packages)]
        return {name: sys.modules.pop(name) for name in set(names)}

    def _owns(self, module: object) -> bool:
        try:
            facts = object.__getattribute__(module, "__dict__")  # lazy modules import things when asked
        except AttributeError:  # sys.modules can hold anything, such as None or one of cffi's libraries
            return False
        place = facts.get("__file__") or facts.get("__path__") or ""
        return str(self.root) in str(place)
