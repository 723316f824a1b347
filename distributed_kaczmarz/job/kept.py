"""Save the user's code and data in a results folder, and restore them from it to run trials again.

The folder's `code/` is a content-addressed store (see `store/code_store.py`): each content is kept once, at
an address that is made from its digest. A *code list* is a JSON file there that describes one project:

    folder      the name of the job's folder
    modules     for each module, [its file, the digest of its source or null]
    objects     for each object of a dict job, [its kind, the address of its pickle, those of its arrays...]
    files       for each file that the job names or lists, its *state*

and the fields of `Project` that are in `_VERBATIM_FIELDS`. A state is a digest, or a word such as "missing"
(see `usercode/inputs.py`). The files that trials were seen to read are kept too, but it is their rows that
name them, in the column `inputs`. A list that was converted from an earlier format has "is_whole": it names
all that its trials could see.

A file that is private, excluded or too large is not kept. A marker at its address says so, so that its
absence is not taken for damage.
"""

import atexit
import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from ..errors import InputError
from ..store import Folder
from ..store.code_store import CodeList, content_address
from ..usercode import Code, Project
from ..usercode.copies import PackedFile, Parcel, root_of, unpack
from ..usercode.inputs import WRITTEN, Inputs, content_digest, has_digest, is_listing
from ..usercode.project import MAX_BYTES, Module, ObjectKind, PickledObject

_VERBATIM_FIELDS = (
    "roots", "near", "far", "entries", "imports", "listed", "released", "excluded", "unpickler",
)  # fmt: skip
_RESTORED_MODE = 0o755  # a file's own mode is not kept, and it may be a program


class ProjectSaver:
    """Saves a project in a results folder when it is made, and then the files that its trials read.

    Attributes
    ----------
    archive : str
        The name of the project's code list, which rows have as their `code_archive`.
    """

    def __init__(self, folder: Folder, project: Project) -> None:
        self._code_store = folder.code_store
        self._project = project
        self._stored_addresses = folder.code_store.addresses()
        self._left_out_addresses = folder.code_store.left_out()
        self._handled: set[tuple[str, str]] = set()  # each file with its state, whether it was kept or not
        self._named_files: Inputs = {}  # those that the job names or lists
        self._files_at_address: dict[str, set[str]] = {}  # files with equal contents share an address
        self._bytes_left = MAX_BYTES
        self.archive = self._save_project()

    def add(self, inputs: Inputs) -> None:
        """Save the files that a trial has read, and withdraw any named file that it has written."""
        for name, state in inputs.items():
            if has_digest(name, state):
                if not os.path.isabs(name) and (name, state) not in self._handled:
                    self._handled.add((name, state))
                    self._save_file(name, state)
            elif state == WRITTEN and name in self._named_files:
                self._withdraw_output(name)

    def _save_project(self) -> str:
        """Save the project's files, modules and objects, and then its code list. Return that list's name."""
        project = self._project
        files = {name: project.state(name) for name in (*project.listed, *project.named)}
        self.add(files)
        self._named_files = dict(files)

        modules = {name: [module.file, self._save_module(module)] for name, module in project.modules.items()}
        objects = {}
        for name, packed in project.objects.items():
            addresses = [self._save_pickled(content) for content in (packed.pickled, *packed.arrays)]
            objects[name] = [packed.kind, *addresses]

        code_list = {"folder": project.folder.name, "modules": modules, "objects": objects, "files": files}
        code_list |= {name: getattr(project, name) for name in _VERBATIM_FIELDS}
        return self._code_store.write_list(cast(CodeList, code_list))

    def _save_module(self, module: Module) -> str | None:
        """Save the source of a module if that is allowed. Return its digest, or None if it has no source."""
        if module.source is None:
            return None
        digest = content_digest(module.file, module.source)
        if self._project.may_leave(module.file):
            self._write(content_address(module.file, digest), module.source)
        else:
            self._withdraw(content_address(module.file, digest))
        return digest

    def _save_pickled(self, content: bytes) -> str:
        """Save a pickle or one of its arrays, and return the address."""
        digest = content_digest("", content)
        self._write(digest, content)
        return digest

    def _save_file(self, name: str, digest: str) -> None:
        """Save a file if that is allowed, there is room for it, and it still has this digest."""
        location = content_address(name, digest)
        if not self._project.may_leave(name):
            self._withdraw(location)
            return
        self._files_at_address.setdefault(location, set()).add(name)
        path = self._project.path(name)
        with suppress(OSError):  # if it has gone, the trials that read it are stale anyway
            size = path.stat().st_size
            if size <= self._bytes_left:
                self._bytes_left -= size
                content = path.read_bytes()
                if content_digest(name, content) == digest:
                    self._write(location, content)
        self._mark_if_absent(location)

    def _withdraw_output(self, name: str) -> None:
        """Withdraw a file, such as a log, that seemed to be an input because the job or its code names it."""
        state = self._named_files.pop(name)
        self._handled.discard((name, state))
        location = content_address(name, state)
        self._files_at_address.get(location, set()).discard(name)
        self._withdraw(location)

    def _withdraw(self, location: str) -> None:
        """Delete a content that must not be kept, unless another file needs it.

        An earlier run may have kept it, before its owner made it private or took it out of `files`. A run
        from a copy of the project deletes nothing.
        """
        is_needed = bool(self._files_at_address.get(location))
        if location in self._stored_addresses and not is_needed and not self._project.is_copy:
            self._stored_addresses.remove(location)
            self._mark_if_absent(location)  # first, so that a kill in between does not look like damage
            self._code_store.delete(location)
        else:
            self._mark_if_absent(location)

    def _mark_if_absent(self, location: str) -> None:
        """Write the marker that says that a content is left out on purpose, unless it is stored."""
        if location not in self._stored_addresses and location not in self._left_out_addresses:
            self._code_store.leave_out(location)
            self._left_out_addresses.add(location)

    def _write(self, location: str, content: bytes) -> None:
        """Write a content, unless the same bytes are there.

        The stored copy may be damaged. Or it may be a source with other comments, which has the same address.
        """
        if location not in self._stored_addresses or self._code_store.read(location) != content:
            self._code_store.write(location, content)
            self._stored_addresses.add(location)


def with_inputs(code_list: CodeList, inputs: Iterable[str | None]) -> CodeList:
    """Return a code list that also has what some trials read or listed by relative paths.

    `inputs` is that column of their rows. Where rows differ on the state of a file, the later prevails. A
    file that the list names is dropped if a trial wrote it, unless another read it.
    """
    if code_list.get("is_whole"):
        return code_list
    uses = []
    for text in dict.fromkeys(inputs):
        if text:
            uses += json.loads(text).items()

    files = dict(code_list["files"])
    for name, state in uses:
        if state == WRITTEN:
            files.pop(name, None)
    for name, state in uses:
        if not os.path.isabs(name) and (has_digest(name, state) or is_listing(name)):
            files[name] = state
    return code_list | {"files": files}


def file_digests(code_list: CodeList) -> Inputs:
    """Return the digest of each data file and each module's source in a code list, by path."""
    data = {name: state for name, state in code_list["files"].items() if has_digest(name, state)}
    sources = {file: digest for file, digest in code_list["modules"].values() if digest}
    return data | sources


def may_be_passed_on(code_list: CodeList, name: str) -> bool:
    """Return True if a merge or an archive may take a file that is kept.

    A folder from an earlier release may hold hidden files that the job never asked for. Those stay behind.
    """
    is_hidden = any(part.startswith(".") and part != ".." for part in Path(name).parts)
    return not is_hidden or os.path.isabs(name) or name in code_list.get("released", ())


def restore_code(folder: Folder, code_list: CodeList, original_folder: str) -> Code:
    """Unpack the project of a code list into a temporary folder, which lasts until this process ends.

    A file that was not kept, such as a private one, is read in the job's `original_folder` if it is there.
    That is "" if it is not known.
    """
    fields: dict[str, Any] = {name: value for name, value in code_list.items() if name in _VERBATIM_FIELDS}
    project = Project(Path("/", code_list["folder"]), **fields)
    parcel = Parcel(links=dict(code_list.get("links", {})))

    contents = {}
    for name, digest in file_digests(code_list).items():
        contents[name] = read_kept_file(folder, name, digest)
        _restore_file(name, digest, contents[name], original_folder, project, parcel)

    # The state of a pattern that a trial has listed has a line for each match. The copy needs their names.
    patterns = [name for name in code_list["files"] if is_listing(name)]
    for pattern in patterns:
        matches = code_list["files"][pattern].splitlines()
        parcel.left_out += [name for name in matches if not os.path.isabs(name)]
    project.listings = None if code_list.get("is_whole") else patterns

    for name, (file, _) in code_list["modules"].items():
        source = contents.get(file) if file.endswith(".py") else None
        project.modules[name] = Module(file, source)
    for name, (kind, *addresses) in code_list["objects"].items():
        pickled, *arrays = [read_pickled(folder, location) for location in addresses]
        project.objects[name] = PickledObject(cast(ObjectKind, kind), pickled, tuple(arrays))

    copy = unpack(project, parcel)
    atexit.register(shutil.rmtree, root_of(copy), ignore_errors=True)
    return Code(copy)


def _restore_file(
    name: str, digest: str, content: bytes | None, original_folder: str, project: Project, parcel: Parcel
) -> None:
    """Enter one file in `project`, and in the `parcel` of its files. `content` is None if it was not kept."""
    if os.path.isabs(name):  # it is read where it is
        if content is None and not os.path.isfile(name):
            project.left_out[name] = digest
        return

    project.named.append(name)
    if content is not None:
        parcel.files[name] = PackedFile(content, _RESTORED_MODE)
        return
    parcel.left_out.append(name)
    original = os.path.join(original_folder, name)
    if original_folder and os.path.isfile(original):
        parcel.links[name] = original
    else:
        project.left_out[name] = digest


def read_kept_file(folder: Folder, name: str, digest: str) -> bytes | None:
    """Return the content of a file, or None if it was left out, as one at an absolute path normally is.

    Raise `InputError` if it should be there, but is missing or damaged.
    """
    location = content_address(name, digest)
    content = folder.code_store.read(location)
    if content is None and (os.path.isabs(name) or folder.code_store.is_left_out(location)):
        return None
    if content is None or content_digest(name, content) != digest:
        raise _damage_error(folder, location)
    return content


def read_pickled(folder: Folder, location: str) -> bytes:
    """Return the pickle or the array at an address. Raise `InputError` if it is missing or damaged."""
    content = folder.code_store.read(location)
    if content is None or content_digest("", content) != location:
        raise _damage_error(folder, location)
    return content


def _damage_error(folder: Folder, location: str) -> InputError:
    return InputError(
        f"{folder.code_store.display_path(location)}, a copy of the job's own code or data, is missing "
        "or damaged. Run the original job file again to mend it."
    )
