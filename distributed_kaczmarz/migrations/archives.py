"""Read the user's code as the formats 1 to 3 stored it, and convert it to the current format.

Those formats kept the code whole, in `code/<archive>.zip`, for each run that had changed it. A zip holds the
files, the pickled objects and a manifest (`_ZipManifest`). Formats 2 and 3 also have a file
`code/<code_digest>.json` (`CodeDigests`), which breaks a row's `code_digest` down.

The current format has a `CodeList` for each version of the code, and keeps each content once. So a zip
becomes a list with the same name, and its members become contents: see `store/code_store.py`.
"""

import io
import json
import os
import re
import zipfile
from hashlib import blake2b
from pathlib import Path
from typing import NotRequired, TypedDict

from ..errors import InputError
from ..store.code_store import CodeList, CodeStore, ListedModule, content_address
from ..store.files import Files
from ..usercode.inputs import content_digest

_ZIP_MANIFEST = ".kaczmarz-code.json"
_ZIP_NAME = re.compile(r"code/[0-9a-f]{16}\.zip")
_DIGESTS_NAME = re.compile(r"code/[0-9a-f]{16}\.json")


class _ZipManifest(TypedDict):
    """The JSON that describes a zip file. Its paths start from the root of the zip."""

    folder: str  # the path of the job's folder
    modules: dict[str, str]  # the path of each top-level module or package
    entries: dict[str, str]  # the module's name for each file that the job names
    objects: NotRequired[dict[str, list[str]]]  # by name, a list that begins with the path of the pickle
    links: NotRequired[dict[str, str]]  # for the path of each file that was too large to copy, its original


class CodeDigests(TypedDict):
    """The JSON of `code/<code_digest>.json`."""

    parts: list[str]  # the digests of the code of the problem, the constraints and the method
    files: dict[str, str]  # the digest of each file behind those


class EarlierCodeStore(CodeStore):
    """A `CodeStore` that also presents each zip file as a list, without writing anything."""

    def __init__(self, files: Files) -> None:
        super().__init__(files)
        self._unzipped: dict[str, bytes] = {}  # by address, the contents of the zips that have been read

    def read(self, address: str) -> bytes | None:
        if address in self._unzipped:
            return self._unzipped[address]
        return super().read(address)

    def read_list(self, archive: str) -> CodeList:
        """Read a list, or make one from the zip of this name. `read` then finds that zip's contents too."""
        name = f"code/{archive}.zip"
        content = self._files.read(name)
        if content is None:
            return super().read_list(archive)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as zip_file:
                members = {path: zip_file.read(path) for path in zip_file.namelist()}
            code_list, contents = _translate_zip(members)
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise InputError(f"{self._files.display_path(name)} is damaged: {error}.") from error
        self._unzipped |= contents
        return code_list

    def convert(self) -> None:
        """Replace each zip by a list and its contents. A damaged zip stays as it is."""
        for name in filter(_ZIP_NAME.fullmatch, self._files.names("code")):
            archive = Path(name).stem
            self._unzipped = {}
            try:
                code_list = self.read_list(archive)
            except InputError:
                continue
            for address, content in self._unzipped.items():
                self.write(address, content)
            self.write_list(code_list, archive)
            self._files.delete(name)

    def read_digests(self, code_digest: str) -> CodeDigests | None:
        """Read the digests behind a row's `code_digest`, or return None if they are missing or damaged."""
        try:
            return json.loads(self._files.read(f"code/{code_digest}.json") or b"")
        except ValueError:
            return None

    def delete_digests(self) -> None:
        """Delete the files that `read_digests` reads, for which the current format has no use."""
        for name in filter(_DIGESTS_NAME.fullmatch, self._files.names("code")):
            self._files.delete(name)

    def data_file_digest(self, file: str, code_digest: str, archive: str) -> str | None:
        """Return the current format's digest of the data that a built-in problem read from `file`.

        `code_digest` and `archive` are those of the trial's row. Return None if the data cannot be found.
        """
        try:
            if not os.path.isabs(file):
                return self.read_list(archive)["files"][os.path.normpath(file)]

            # A file at an absolute path is not in the zip. The one on disk will do if it has not changed.
            content = Path(file).read_bytes()
            earlier_digest = blake2b(content).hexdigest()[:16]
            digests = self.read_digests(code_digest)
            if digests is None or earlier_digest not in digests["files"].values():
                return None
            return content_digest(file, content)
        except (InputError, OSError, KeyError):
            return None


def _translate_zip(members: dict[str, bytes]) -> tuple[CodeList, dict[str, bytes]]:
    """Return the list for a zip's members, which are given by path, and the contents by their addresses."""
    members = dict(members)
    manifest: _ZipManifest = json.loads(members.pop(_ZIP_MANIFEST))
    contents = {}

    def name_of(path: str) -> str:
        """Turn a path from the zip's root into one from the job's folder."""
        return os.path.relpath(f"/{path}", f"/{manifest['folder']}")

    objects = {}
    for name, (path, *_) in manifest.get("objects", {}).items():
        content = members.pop(path)
        address = content_digest("", content)
        contents[address] = content
        objects[name] = ["builder", address]

    files = {}
    for path, content in members.items():
        name = name_of(path)
        files[name] = content_digest(name, content)
        contents[content_address(name, files[name])] = content

    modules = {}
    for module, path in manifest["modules"].items():
        if f"{path}/__init__.py" in members:
            path = f"{path}/__init__.py"
        file = name_of(path)
        source_digest = files[file] if file.endswith(".py") else None
        modules[module] = ListedModule(file, source_digest)

    code_list = CodeList(
        folder=os.path.basename(manifest["folder"]).strip("."),
        roots=["."],
        entries=manifest["entries"],
        modules=modules,
        objects=objects,
        files=files,
        links={name_of(path): original for path, original in manifest.get("links", {}).items()},
        is_whole=True,
        unpickler=f"{__package__}.pickles:find_class",
    )
    return code_list, contents
