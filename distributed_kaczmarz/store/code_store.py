"""Store the user's code and data in `code/` of a results folder, so that trials can be replayed.

The store is content-addressed, so that a file which many runs use is kept once:

    code/files/<address>         the content of a module, a data file or a pickled object
    code/left_out/<address>      an empty file: that content is not kept on purpose, as it is private or large
    code/lists/<archive>.json    a `CodeList`: which contents one version of the user's project had

An address is made from the content's digest. A row names its list in the column `code_archive`. This module
only reads and writes. The `job` package decides what is kept, and rebuilds a project from a list.
"""

import json
import os
from hashlib import blake2b
from typing import NamedTuple, NotRequired, TypedDict

from ..errors import InputError
from .files import Files


class ListedModule(NamedTuple):
    """One of the user's modules, in a `CodeList`."""

    file: str
    digest: str | None  # None if it has no Python source


class CodeList(TypedDict):
    """One version of the user's project. Paths are relative to the job's folder, unless they are absolute."""

    folder: str  # the last part of the path of the job's folder
    modules: dict[str, ListedModule]  # by the name under which each is imported
    objects: dict[str, list[str]]  # by name: its kind, then the addresses of its pickle and its large arrays
    files: dict[str, str]  # the digest of each data file, or the matches of each pattern that trials listed

    # The fields of `usercode.Project` with the same names. The lists of formats 1 to 3 lack most of them.
    roots: list[str]
    entries: dict[str, str]
    unpickler: str
    imports: NotRequired[dict[str, list[str]]]
    near: NotRequired[list[str]]
    far: NotRequired[list[str]]
    listed: NotRequired[list[str]]
    released: NotRequired[list[str]]
    excluded: NotRequired[list[str]]

    # Only in the lists of formats 1 to 3.
    is_whole: NotRequired[bool]  # True if it has every file that its trials could see
    links: NotRequired[dict[str, str]]  # the original path of each file that was too large to copy


def content_address(name: str, digest: str) -> str:
    """Return the address of a file's content.

    The digest of a Python source ignores comments, so two files with different texts may share one. Their
    addresses therefore depend on their names too.
    """
    if name.endswith(".py"):
        return f"{digest}-{_short_digest(os.fsencode(name))}"
    return digest


class CodeStore:
    """The folder `code/` of one results folder."""

    def __init__(self, files: Files) -> None:
        self._files = files

    def addresses(self) -> set[str]:
        """Return the addresses of all the contents that are kept."""
        return set(self._base_names("code/files"))

    def read(self, address: str) -> bytes | None:
        """Read a content, or return None if it is not kept."""
        return self._files.read(self._path(address))

    def write(self, address: str, content: bytes) -> None:
        self._files.write(self._path(address), content)

    def delete(self, address: str) -> None:
        self._files.delete(self._path(address))

    def left_out(self) -> set[str]:
        """Return the addresses of all the contents that are left out on purpose."""
        return set(self._base_names("code/left_out"))

    def is_left_out(self, address: str) -> bool:
        return self._files.read(self._path(address, "left_out")) is not None

    def leave_out(self, address: str) -> None:
        """Note that a content is not kept on purpose, so that its absence is not taken for damage."""
        self._files.write(self._path(address, "left_out"), b"")

    def display_path(self, address: str) -> str:
        """Return the path of a content, for a message to the user."""
        return self._files.display_path(self._path(address))

    def lists(self) -> list[str]:
        """Return the names of all the lists."""
        return [name.removesuffix(".json") for name in self._base_names("code/lists")]

    def read_list(self, archive: str) -> CodeList:
        """Read the list of this name. Keys that a later release has added are kept."""
        name = f"code/lists/{archive}.json"
        try:
            code_list: CodeList = json.loads(self._files.read(name) or b"")
            modules = code_list["modules"]
            code_list["modules"] = {module: ListedModule(*fields) for module, fields in modules.items()}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{self._files.display_path(name)}, the list of the job's own files, is missing or damaged. "
                "Run the original job again to mend it."
            ) from error
        return code_list

    def write_list(self, code_list: CodeList, archive: str = "") -> str:
        """Write a list, and return its name. That is `archive` if given, or else the list's digest."""
        content = json.dumps(code_list, indent=1, sort_keys=True).encode()
        if not archive:
            archive = _short_digest(content)
        self._files.write(f"code/lists/{archive}.json", content)
        return archive

    def _base_names(self, folder: str) -> list[str]:
        return [name.removeprefix(f"{folder}/") for name in self._files.names(folder)]

    def _path(self, address: str, subfolder: str = "files") -> str:
        """Return the path for an address. That may come from a damaged list, and must not lead elsewhere."""
        if not address.replace("-", "").isalnum():
            raise InputError(
                f'A list in {self._files.display_path("code")} is damaged: "{address}" is no digest.'
            )
        return f"code/{subfolder}/{address}"


def _short_digest(content: bytes) -> str:
    return blake2b(content, digest_size=8).hexdigest()
