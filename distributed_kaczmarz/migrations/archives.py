"""Formats 1 to 3 kept the user's code whole, in `code/<archive>.zip`, for each run that changed it.

The zip's manifest has paths from its root: `folder` is the job's, `modules` has each top-level import,
`entries` each named file's module, `objects` each pickle, and `links` what was too large to copy.
Formats 2 and 3 have `code/<code_digest>.json` too, with the digests of its parts and of their files.
"""

import io
import json
import os
import re
import zipfile
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..store.contents import CodeList, Contents, address
from ..store.files import Files
from ..usercode.inputs import content_digest

_MANIFEST = ".kaczmarz-code.json"


class EarlierContents(Contents):
    """Shows each zip as a list, with its contents."""

    def __init__(self, files: Files) -> None:
        super().__init__(files)
        self._unpacked: dict[str, bytes] = {}

    def read(self, place: str) -> bytes | None:
        return self._unpacked[place] if place in self._unpacked else super().read(place)

    def read_list(self, archive: str) -> CodeList:
        name = f"code/{archive}.zip"
        content = self._files.read(name)
        if content is None:
            return super().read_list(archive)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as packed:
                return self._unpack({path: packed.read(path) for path in packed.namelist()})
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise InputError(f"{self._files.shown(name)} is damaged: {error}.") from error

    def convert(self) -> None:
        """Store each zip as a list of the same name. A damaged one stays as it is."""
        for name in self._files.names("code"):
            if re.fullmatch(r"code/[0-9a-f]{16}\.zip", name):
                self._unpacked = {}
                try:
                    listed = self.read_list(Path(name).stem)
                except InputError:
                    continue
                for place, content in self._unpacked.items():
                    self.write(place, content)
                self.write_list(listed, Path(name).stem)
                self._files.delete(name)

    def delete_digests(self) -> None:
        for name in self._files.names("code"):
            if re.fullmatch(r"code/[0-9a-f]{16}\.json", name):
                self._files.delete(name)

    def named(self, code_digest: str) -> dict[str, Any] | None:
        with suppress(ValueError):
            return dict(json.loads(self._files.read(f"code/{code_digest}.json") or b""))
        return None

    def digest_of_data(self, file: str, code_digest: str, archive: str) -> str | None:
        """Today's digest of the file that a built-in problem read, or None if that can no longer be told."""
        with suppress(InputError, OSError, KeyError):
            if not os.path.isabs(file):
                return str(self.read_list(archive)["files"][os.path.normpath(file)])
            content = Path(file).read_bytes()
            if blake2b(content).hexdigest()[:16] in (self.named(code_digest) or {})["files"].values():
                return content_digest(file, content)
        return None

    def _unpack(self, members: dict[str, bytes]) -> CodeList:
        manifest = json.loads(members.pop(_MANIFEST))

        def name_of(path: str) -> str:
            return os.path.relpath(f"/{path}", f"/{manifest['folder']}")

        objects = {}
        for name, (path, *_) in manifest.get("objects", {}).items():
            content = members.pop(path)
            self._unpacked[place := content_digest("", content)] = content
            objects[name] = ["builder", place]
        files = {}
        for path, content in members.items():
            name = name_of(path)
            files[name] = content_digest(name, content)
            self._unpacked[address(name, files[name])] = content
        modules = {}
        for module, path in manifest["modules"].items():
            file = name_of(f"{path}/__init__.py" if f"{path}/__init__.py" in members else path)
            modules[module] = [file, files[file] if file.endswith(".py") else None]
        return {
            "folder": os.path.basename(manifest["folder"]).strip("."),
            "roots": ["."],
            "entries": manifest["entries"],
            "modules": modules,
            "objects": objects,
            "files": files,
            "links": {name_of(path): original for path, original in manifest.get("links", {}).items()},
            "is_whole": True,  # it has all that its trials could see
            "unpickler": f"{__package__}.pickles:find_class",
        }
