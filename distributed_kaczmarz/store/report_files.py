"""Replace the files in `report/` without ever destroying the user's work.

`report/` may be a link to the folder of a paper, and the user may have edited a table or a figure in it. So
a hidden list, `.kaczmarz-report.json`, records the digest of each file that a report has written. When a new
report is written, a file that is already there is

- replaced, or deleted if the new report lacks it, if its digest is the listed one;
- copied to `edited/` before it is replaced, if a report wrote it but it may have been changed since;
- never touched, if no report is known to have written it. If the new report needs its name, it is refused.

A report of an earlier release has no list, and a copy may have lost it. The files of such a report are
recognised by the links in its page.
"""

import json
import os
import re
from collections.abc import Mapping
from hashlib import blake2b

from ..errors import InputError
from .files import Files

PAGE = "index.html"

_LIST_FILE = ".kaczmarz-report.json"
# Matches every name that a report writes. A list or a page from a stranger might name any other path.
_NAME_PATTERN = r"(?:tables/)?\w[\w.-]*"
_PAGE_SIGNATURE = b"<dd>distributed-kaczmarz "  # it is in the page of every release
_MAX_NAMES_IN_MESSAGE = 5

# The JSON of the list: the digests of each file, by its path from `report/`. A file has one digest, except
# while it is being replaced, when it has those of both its new and its old content.
ReportList = dict[str, list[str]]


class ReportFiles:
    """The folder `report/`, as it was when this object was made."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._old_list = self._read_list()
        self.intact: dict[str, bytes] = {}  # the files that are just as the last report wrote them
        for name, digests in self._old_list.items():
            content = self._read(name)
            if content is not None and _digest(content) in digests:
                self.intact[name] = content

    def replace(self, contents: Mapping[str, bytes]) -> list[str]:
        """Write a new report, given by paths from `report/`, and return what to tell the user."""
        linked = set() if self._old_list else self._names_linked_from_page()
        at_risk = self._files_at_risk(contents, linked)
        foreign = [name for name in at_risk if not self._was_written_by_a_report(name, linked)]
        if foreign:
            raise self._foreign_files_error(foreign)

        remarks = []
        if at_risk:
            backup = self._files.display_path(self._back_up(at_risk))
            remarks.append(f"Files of the last report that you may have edited are saved in {backup}.")
        for name in at_risk.keys() - contents.keys():
            self._files.delete(f"report/{name}")
        self._write(contents)
        return remarks

    def _files_at_risk(self, contents: Mapping[str, bytes], linked: set[str]) -> dict[str, bytes]:
        """Return the files that the new report would change or delete, and that may hold the user's work."""
        at_risk = {}
        affected = contents.keys() | linked
        for name in sorted(affected - self.intact.keys()):
            present = self._read(name)
            if present and present != contents.get(name):
                at_risk[name] = present
        return at_risk

    def _was_written_by_a_report(self, name: str, linked: set[str]) -> bool:
        if name in self._old_list or name in linked:
            return True
        # A style may give each figure a further format, to which the page does not link. So such a file is
        # recognised by the figure's PNG.
        png_name = re.sub(r"(-img\d+)?\.\w+$", ".png", name)
        return png_name in linked

    def _foreign_files_error(self, names: list[str]) -> InputError:
        named = ", ".join(names[:_MAX_NAMES_IN_MESSAGE])
        if len(names) > _MAX_NAMES_IN_MESSAGE:
            named += f" and {len(names) - _MAX_NAMES_IN_MESSAGE} more"
        return InputError(
            f"The trials are saved, but the report would replace {named} in "
            f"{self._files.display_path('report')}, which no report is known to have written. Move them "
            "away, or that whole folder, and run the same command again."
        )

    def _back_up(self, contents: Mapping[str, bytes]) -> str:
        """Save files in a subfolder of `edited/` that is named after their content, and return its name."""
        digest = _digest(b"".join(contents.values()))
        folder = f"edited/{digest[:8]}"
        for name, content in contents.items():
            self._files.write(f"{folder}/{name}", content)
        return folder

    def _write(self, contents: Mapping[str, bytes]) -> None:
        """Write the new report's files and its list, and delete the intact files that it no longer has."""
        new_list = {name: [_digest(content)] for name, content in contents.items()}

        # The list covers both reports meanwhile, so that after a kill every file is still known to be ours.
        joint_list = dict(self._old_list)
        for name, digests in new_list.items():
            joint_list[name] = digests + self._old_list.get(name, [])
        self._write_list(joint_list)

        for name, content in contents.items():
            if self.intact.get(name) != content:
                self._files.write(f"report/{name}", content, durable=False)
        for name in self.intact.keys() - contents.keys():
            self._files.delete(f"report/{name}")
        self._write_list(new_list)

    def _names_linked_from_page(self) -> set[str]:
        """Return the page and the files to which it links, or nothing if the page is not a report's."""
        page = self._read(PAGE) or b""
        if _PAGE_SIGNATURE not in page:
            return set()
        links = re.findall(f'<a href="({_NAME_PATTERN})">', page.decode(errors="replace"))
        if os.path.islink(f"{self._files.root}/report/tables"):  # the page is no proof of what lies elsewhere
            links = [name for name in links if "/" not in name]
        return {PAGE, *links}

    def _read(self, name: str) -> bytes | None:
        return self._files.read(f"report/{name}")

    def _read_list(self) -> ReportList:
        """Read the list. It is empty if it is missing or damaged."""
        try:
            stored = json.loads(self._read(_LIST_FILE) or b"{}")
            return {
                name: list(digests) for name, digests in stored.items() if re.fullmatch(_NAME_PATTERN, name)
            }
        except (ValueError, AttributeError, TypeError):
            return {}

    def _write_list(self, report_list: ReportList) -> None:
        content = json.dumps(report_list, indent=1, sort_keys=True).encode()
        self._files.write(f"report/{_LIST_FILE}", content)


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()
