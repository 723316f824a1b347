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
_NAMED = 5  # files in a message

Digests = dict[str, list[str]]  # several for a file that is being replaced


class ReportFiles:
    """It reads the earlier report once, when it is made."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._digests = self._listed()
        self.intact: dict[str, bytes] = {}  # the files that are as an earlier report wrote them
        for name, digests in self._digests.items():
            content = self._read(name)
            if content is not None and _digest(content) in digests:
                self.intact[name] = content

    def replace(self, contents: Mapping[str, bytes]) -> list[str]:
        """Write a new report, by relative paths, and return what to tell the user."""
        linked = set() if self._digests else self._linked()
        unknown = {}  # the files in its way that may have the user's work in them
        for name in sorted((contents.keys() | linked) - self.intact.keys()):
            present = self._read(name)
            if present and present != contents.get(name):
                unknown[name] = present
        self._refuse_foreign([name for name in unknown if not self._was_a_reports(name, linked)])
        remarks = self._save(unknown)
        for name in (linked & unknown.keys()) - contents.keys():
            self._files.delete(f"report/{name}")

        # The list has both reports meanwhile, so that after a kill every file is still known to be ours.
        fresh = {name: [_digest(content)] for name, content in contents.items()}
        self._write_list(self._digests | {name: fresh[name] + self._digests.get(name, []) for name in fresh})
        for name, content in contents.items():
            if self.intact.get(name) != content:
                self._files.write(f"report/{name}", content, durable=False)
        for name in self.intact.keys() - contents.keys():
            self._files.delete(f"report/{name}")
        self._write_list(fresh)
        return remarks

    def _was_a_reports(self, name: str, linked: set[str]) -> bool:
        """A page does not link to the further format that a style may give each figure."""
        figure = re.sub(r"(-img\d+)?\.\w+$", ".png", name)
        return name in self._digests or name in linked or figure in linked

    def _refuse_foreign(self, names: list[str]) -> None:
        if names:
            more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
            raise InputError(
                f"The trials are saved, but the report would replace {', '.join(names[:_NAMED])}{more} in "
                f"{self._files.shown('report')}, which no report is known to have written. Move them away, "
                "or that whole folder, and run the same command again."
            )

    def _save(self, contents: Mapping[str, bytes]) -> list[str]:
        if not contents:
            return []
        home = f"edited/{_digest(b''.join(contents.values()))[:8]}"
        for name, content in contents.items():
            self._files.write(f"{home}/{name}", content)
        return [f"Files of the last report that you may have edited are saved in {self._files.shown(home)}."]

    def _listed(self) -> Digests:
        try:
            listed = json.loads(self._read(_LIST) or b"{}")
            return {name: list(digests) for name, digests in listed.items() if re.fullmatch(_NAME, name)}
        except (ValueError, AttributeError, TypeError):
            return {}

    def _linked(self) -> set[str]:
        """Find a report's files by the links of its page, as an earlier release or a copy has no list."""
        page = self._read(PAGE) or b""
        if _SIGNATURE not in page:
            return set()
        names = {PAGE, *re.findall(f'<a href="({_NAME})">', page.decode(errors="replace"))}
        if os.path.islink(f"{self._files.root}/report/tables"):  # the page is no proof of what lies elsewhere
            names = {name for name in names if "/" not in name}
        return names

    def _read(self, name: str) -> bytes | None:
        return self._files.read(f"report/{name}")

    def _write_list(self, digests: Digests) -> None:
        self._files.write(f"report/{_LIST}", json.dumps(digests, indent=1, sort_keys=True).encode())


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
