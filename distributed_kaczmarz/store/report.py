"""The files in `report/`. That folder may be a link to a paper's, so only what a report wrote is touched.

A hidden list has the digest of each file that one did.
"""

import json
import os
import re
from collections.abc import Mapping
from hashlib import blake2b

from ..errors import InputError
from .files import Files

PAGE = "index.html"

_LIST = ".kaczmarz-report.json"
_NAME = r"(?:tables/)?\w[\w.-]*"  # all that a report writes. A list from a stranger may name anything
_SIGNATURE = b"<dd>distributed-kaczmarz "  # in the page of every release

Digests = dict[str, list[str]]  # several for a file that is being replaced


class ReportFiles:
    """It reads the earlier report once, when it is made."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._digests = self._listed() or self._linked()
        self.intact: dict[str, bytes] = {}  # the files that are as an earlier report wrote them
        for name, digests in self._digests.items():
            content = self._read(name)
            if content is not None and _digest(content) in digests:
                self.intact[name] = content

    def replace(self, contents: Mapping[str, bytes]) -> list[str]:
        """Write a new report, by relative paths, and return where any edited files of the last have gone."""
        changed = {name: content for name, content in contents.items() if self.intact.get(name) != content}
        edited = {}
        for name, content in changed.items():
            present = None if name in self.intact else self._read(name)
            if not present or present == content:
                continue
            if name not in self._digests:
                raise InputError(
                    f"The trials are saved, but the report needs the name {self._files.shown('report')}/"
                    f"{name}. No report has written that file. Move it away, and run the same command again."
                )
            edited[f"edited/{_digest(present)[:8]}/{name}"] = present
        for name, content in edited.items():
            self._files.write(name, content)

        # The list has both reports meanwhile, so that after a kill every file is still known to be ours.
        fresh = {name: [_digest(content)] for name, content in contents.items()}
        self._write_list(self._digests | {name: fresh[name] + self._digests.get(name, []) for name in fresh})
        for name, content in changed.items():
            self._files.write(f"report/{name}", content, durable=False)
        for name in self.intact.keys() - contents.keys():
            self._files.delete(f"report/{name}")
        self._write_list(fresh)
        return [self._files.shown(name) for name in edited]

    def _listed(self) -> Digests:
        try:
            listed = json.loads(self._read(_LIST) or b"{}")
            return {name: list(digests) for name, digests in listed.items() if re.fullmatch(_NAME, name)}
        except (ValueError, AttributeError, TypeError):
            return {}

    def _linked(self) -> Digests:
        """Find a report's files by the links of its page, as an earlier release or a copy has no list."""
        page = self._read(PAGE) or b""
        if _SIGNATURE not in page:
            return {}
        names = {PAGE, *re.findall(f'<a href="({_NAME})">', page.decode(errors="replace"))}
        if os.path.islink(f"{self._files.root}/report/tables"):  # the page is no proof of what lies elsewhere
            names = {name for name in names if "/" not in name}
        found: Digests = {}
        for name in names:
            content = self._read(name)
            found[name] = [] if content is None else [_digest(content)]
        # A style may have added a format to each figure. Or the user has, so such a file counts as edited.
        stems = tuple(name.removesuffix(".png") for name in names if name.endswith(".png"))
        others = (name.removeprefix("report/") for name in self._files.names("report"))
        return {name: [] for name in others if name.startswith(stems)} | found

    def _read(self, name: str) -> bytes | None:
        return self._files.read(f"report/{name}")

    def _write_list(self, digests: Digests) -> None:
        self._files.write(f"report/{_LIST}", json.dumps(digests, indent=1, sort_keys=True).encode())


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
