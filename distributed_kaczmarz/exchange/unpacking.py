"""Unpack the user's code and data for an archive's `source/` folder.

A results folder keeps them under their digests, where nobody can read them (see `job/kept.py`). Here they get
their own names again, so that the author can see all that the archive gives away, and its readers all that it
would run.
"""

import json
import pickletools
import re
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from ..job.kept import file_digests, read_kept_file, read_pickled
from ..store import Folder, Results
from ..store.code_store import CodeList
from ..usercode.inputs import has_digest

# What stands for these parts of a path, so that a file from outside the job's folder stays under `source/`.
_SAFE_PATH_PARTS = {"/": "elsewhere", "..": "above"}


@dataclass
class UnpackedCode:
    """The user's code and data in an archive.

    Attributes
    ----------
    files : dict from str to bytes
        The contents, by their paths in the archive. For a pickled object it is a list of the texts in it.
    sizes : dict from str to int
        For each of those paths, the bytes of the file or of the whole object.
    left_out : dict from str to str
        The files that trials need but the archive lacks, each with the reason.
    """

    files: dict[str, bytes] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


def unpack_code(results: Results) -> UnpackedCode:
    """Unpack every code list of a results folder. If it has several, each gets a folder of its own."""
    folder = results.folder
    code = UnpackedCode()
    archives = folder.code_store.lists()
    for archive in archives:
        destination = PurePosixPath("source")
        if len(archives) > 1:
            destination /= archive
        code_list = folder.code_store.read_list(archive)
        _add_files(code, folder, code_list, destination)
        _add_objects(code, folder, code_list, destination / "objects")

    for inputs in results.trials["inputs"].dropna().unique():
        for name, state in json.loads(inputs).items():
            if name.startswith("/") and has_digest(name, state):
                code.left_out[name] = "trials read it by its absolute path"
    return code


def _add_files(code: UnpackedCode, folder: Folder, code_list: CodeList, destination: PurePosixPath) -> None:
    for name, digest in sorted(file_digests(code_list).items()):
        content = read_kept_file(folder, name, digest)
        if content is not None:
            parts = [_SAFE_PATH_PARTS.get(part, part) for part in PurePosixPath(name).parts]
            path = str(destination.joinpath(*parts))
            code.files[path] = content
            code.sizes[path] = len(content)
        elif not name.startswith("/"):
            code.left_out[name] = "it is hidden, private, excluded or too large"


def _add_objects(code: UnpackedCode, folder: Folder, code_list: CodeList, destination: PurePosixPath) -> None:
    for name, (_kind, pickle_address, *array_addresses) in code_list["objects"].items():
        pickled = read_pickled(folder, pickle_address)
        array_bytes = sum(len(read_pickled(folder, location)) for location in array_addresses)
        # Different names can give the same stem, so the start of the pickle's digest follows it.
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        path = str(destination / f"{stem}-{pickle_address[:4]}.txt")
        code.files[path] = _list_texts(name, pickled)
        code.sizes[path] = len(pickled) + array_bytes


def _list_texts(name: str, pickled: bytes) -> bytes:
    """List the names, texts and bytes in a pickle, without loading it, which would run its code."""
    arguments = (argument for _opcode, argument, _position in pickletools.genops(pickled))
    texts = dict.fromkeys(ascii(each) for each in arguments if isinstance(each, str | bytes) and each)
    lines = [f"The pickled object {name} holds these names, texts and bytes:", "", *texts]
    return "".join(f"{line}\n" for line in lines).encode()
