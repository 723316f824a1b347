"""The part of a results folder that holds the user's code and data: `code/`. See `job/kept.py`."""

import json
import os
from hashlib import blake2b
from typing import Any

from ..errors import InputError
from .files import Files

CodeList = dict[str, Any]


def address(name: str, digest: str) -> str:
    """Where the content of a file is. A source's digest leaves out comments, so two texts may share one."""
    return f"{digest}-{_short(os.fsencode(name))}" if name.endswith(".py") else digest


class Contents:
    def __init__(self, files: Files) -> None:
        self._files = files

    def addresses(self) -> set[str]:
        return {name.rpartition("/")[2] for name in self._files.names("code/files")}

    def read(self, place: str) -> bytes | None:
        return self._files.read(self._name(place))

    def write(self, place: str, content: bytes) -> None:
        self._files.write(self._name(place), content)

    def delete(self, place: str) -> None:
        self._files.delete(self._name(place))

    def left_out(self) -> set[str]:
        return {name.rpartition("/")[2] for name in self._files.names("code/left_out")}

    def is_left_out(self, place: str) -> bool:
        return self._files.read(self._name(place, "left_out")) is not None

    def leave_out(self, place: str) -> None:
        """Note that a content is not kept on purpose, so that its absence is not taken for damage."""
        self._files.write(self._name(place, "left_out"), b"")

    def shown(self, place: str) -> str:
        return self._files.shown(self._name(place))

    def lists(self) -> list[str]:
        return [name.rpartition("/")[2].removesuffix(".json") for name in self._files.names("code/lists")]

    def read_list(self, archive: str) -> CodeList:
        name = f"code/lists/{archive}.json"
        try:
            return dict(json.loads(self._files.read(name) or b""))
        except ValueError as error:
            raise InputError(
                f"{self._files.shown(name)}, the list of the job's own files, is missing or damaged. "
                "Run the original job again to mend it."
            ) from error

    def write_list(self, listed: CodeList, archive: str = "") -> str:
        """Returns the list's name, which rows have as their `code_archive`. By default it is its digest."""
        content = json.dumps(listed, indent=1, sort_keys=True).encode()
        archive = archive or _short(content)
        self._files.write(f"code/lists/{archive}.json", content)
        return archive

    def _name(self, place: str, folder: str = "files") -> str:
        if not place.replace("-", "").isalnum():
            raise InputError(f'A list in {self._files.shown("code")} is damaged: "{place}" is no digest.')
        return f"code/{folder}/{place}"


def _short(content: bytes) -> str:
    return blake2b(content, digest_size=8).hexdigest()
