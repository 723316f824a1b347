"""What a results folder keeps of the user's project, and making a project from that again.

Each content is stored once, under its digest. A *list* says which contents a project had. It has the
modules, the objects, and the files that the job names. Those that trials were seen to read are in their rows.
"""

import atexit
import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..store import Folder
from ..store.contents import CodeList, address
from ..usercode import Code, Project
from ..usercode.copies import File, Parcel, root_of, unpack
from ..usercode.inputs import WRITTEN, Inputs, content_digest, has_digest, is_listing
from ..usercode.project import MAX_BYTES, Module, PickledObject

_AS_THEY_ARE = ("roots", "near", "far", "entries", "imports", "listed", "released", "excluded", "unpickler")


class Keeper:
    """Saves a project in a results folder, and then the files that its trials read."""

    def __init__(self, folder: Folder, project: Project) -> None:
        self._contents = folder.contents
        self._project = project
        self._present = folder.contents.addresses()
        self._left_out = folder.contents.left_out()
        self._done: set[tuple[str, str]] = set()
        self._named: Inputs = {}
        self._needed: dict[str, set[str]] = {}  # for each address, the files that may be kept there
        self._room = MAX_BYTES
        self.archive = self._save_project()

    def add(self, inputs: Inputs) -> None:
        for name, state in inputs.items():
            if has_digest(name, state) and not os.path.isabs(name) and (name, state) not in self._done:
                self._done.add((name, state))
                self._save_file(name, state)
            elif state == WRITTEN and name in self._named:  # such as a log, which only seemed to be an input
                self._done.discard((name, self._named[name]))
                place = address(name, self._named.pop(name))
                self._needed.get(place, set()).discard(name)
                self._withdraw(place)

    def _save_project(self) -> str:
        project = self._project
        files = {name: project.state(name) for name in (*project.listed, *project.named)}
        self.add(files)
        self._named = dict(files)
        modules = {}
        for name, module in project.modules.items():
            modules[name] = [module.file, None]
            if module.source is not None:
                modules[name][1] = state = content_digest(module.file, module.source)
                if project.may_leave(module.file):
                    self._save(address(module.file, state), module.source)
                else:
                    self._withdraw(address(module.file, state))
        objects = {
            name: [held.kind, *map(self._save_pickled, (held.pickled, *held.arrays))]
            for name, held in project.objects.items()
        }
        listed = {"folder": project.folder.name, "modules": modules, "objects": objects, "files": files}
        return self._contents.write_list(listed | {key: getattr(project, key) for key in _AS_THEY_ARE})

    def _save_pickled(self, content: bytes) -> str:
        digest = content_digest("", content)
        self._save(digest, content)
        return digest

    def _save_file(self, name: str, state: str) -> None:
        project = self._project
        place = address(name, state)
        if not project.may_leave(name):
            self._withdraw(place)
            return
        self._needed.setdefault(place, set()).add(name)
        with suppress(OSError):  # if it has gone, the trials that read it are stale
            size = project.path(name).stat().st_size
            if size <= self._room:
                self._room -= size
                content = project.path(name).read_bytes()
                if content_digest(name, content) == state:
                    self._save(place, content)
        self._note_if_absent(place)

    def _withdraw(self, place: str) -> None:
        """A file may have been kept before its owner made it private, or took it out of `files`."""
        is_withdrawn = place in self._present and not self._needed.get(place) and not self._project.is_copy
        if is_withdrawn:
            self._present.remove(place)
        self._note_if_absent(place)
        if is_withdrawn:
            self._contents.delete(place)

    def _note_if_absent(self, place: str) -> None:
        if place not in self._present and place not in self._left_out:
            self._contents.leave_out(place)
            self._left_out.add(place)

    def _save(self, place: str, content: bytes) -> None:
        """Write a content, or mend its copy. A source keeps its address when only its comments change."""
        if place not in self._present or self._contents.read(place) != content:
            self._contents.write(place, content)
            self._present.add(place)


def with_inputs(listed: CodeList, inputs: Iterable[str | None]) -> CodeList:
    """A list with all that these rows were seen to use in or near the job's folder. Later rows prevail."""
    if listed.get("is_whole"):
        return listed
    files = dict(listed["files"])
    uses = [use for text in dict.fromkeys(filter(None, inputs)) for use in json.loads(text).items()]
    for name, state in uses:
        if state == WRITTEN:
            files.pop(name, None)
    for name, state in uses:
        if not os.path.isabs(name) and (has_digest(name, state) or is_listing(name)):
            files[name] = state
    return listed | {"files": files}


def files_of(listed: CodeList) -> Inputs:
    """Each module and file, with its digest."""
    modules = {file: state for file, state in listed["modules"].values() if state}
    return {name: state for name, state in listed["files"].items() if has_digest(name, state)} | modules


def may_be_passed_on(listed: CodeList, name: str) -> bool:
    """Whether a merge or an archive may take a kept file. Earlier releases kept hidden ones unasked."""
    is_hidden = any(part.startswith(".") and part != ".." for part in Path(name).parts)
    return not is_hidden or os.path.isabs(name) or name in listed.get("released", ())


def restore(folder: Folder, listed: CodeList, original: str) -> Code:
    """The code of a list, in a temporary folder that holds its files.

    A file that was not kept, such as a private one, is read in the job's `original` folder if it is there.
    """
    project = Project(
        Path("/", listed["folder"]), **{key: listed[key] for key in _AS_THEY_ARE if key in listed}
    )
    parcel = Parcel(links=dict(listed.get("links", {})))
    contents = {}
    for name, state in files_of(listed).items():
        contents[name] = content = read_kept(folder, name, state)
        is_elsewhere = os.path.isabs(name)
        if content is None and not ((original or is_elsewhere) and os.path.isfile(Path(original, name))):
            project.left_out[name] = state
        elif content is None and not is_elsewhere:
            parcel.links[name] = os.path.join(original, name)
        if not is_elsewhere:
            project.named.append(name)
            if content is None:
                parcel.left_out.append(name)
            else:
                parcel.files[name] = File(content, 0o755)  # it may be a program
    patterns = list(filter(is_listing, listed["files"]))
    for pattern in patterns:
        parcel.left_out += [name for name in listed["files"][pattern].splitlines() if not os.path.isabs(name)]
    project.listings = None if listed.get("is_whole") else patterns
    for name, (file, _) in listed["modules"].items():
        project.modules[name] = Module(file, contents.get(file) if file.endswith(".py") else None)
    for name, (kind, *places) in listed["objects"].items():
        pickled, *arrays = (read_pickled(folder, place) for place in places)
        project.objects[name] = PickledObject(kind, pickled, tuple(arrays))
    copy = unpack(project, parcel)
    atexit.register(shutil.rmtree, root_of(copy), ignore_errors=True)
    return Code(copy)


def read_kept(folder: Folder, name: str, state: str) -> bytes | None:
    """Read the content of a file, or None if it was left out, as one at an absolute path always is."""
    place = address(name, state)
    content = folder.contents.read(place)
    if content is None and (os.path.isabs(name) or folder.contents.is_left_out(place)):
        return None
    if content is None or content_digest(name, content) != state:
        raise _damaged(folder, place)
    return content


def read_pickled(folder: Folder, place: str) -> bytes:
    content = folder.contents.read(place)
    if content is None or content_digest("", content) != place:
        raise _damaged(folder, place)
    return content


def _damaged(folder: Folder, place: str) -> InputError:
    return InputError(
        f"{folder.contents.shown(place)}, a copy of the job's own code or data, is missing or damaged. "
        "Run the original job file again to mend it."
    )
