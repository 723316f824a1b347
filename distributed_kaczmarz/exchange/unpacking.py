"""The user's code and data in an archive, unpacked so that its author and its readers can see all of it."""

import json
import pickletools
import re
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from ..job.kept import files_of, read_kept, read_pickled
from ..store import Results
from ..usercode.inputs import has_digest


@dataclass
class Unpacked:
    files: dict[str, bytes] = field(default_factory=dict)  # by their paths in the archive
    sizes: dict[str, int] = field(default_factory=dict)  # of what each stands for
    left_out: dict[str, str] = field(default_factory=dict)  # what trials need besides, each with the reason

    def lines(self) -> list[str]:
        return [f"{path} ({size:,} bytes)" for path, size in self.sizes.items()]


def unpacked(results: Results) -> Unpacked:
    folder = results.folder
    found = Unpacked()
    archives = folder.contents.lists()
    for archive in archives:
        home = PurePosixPath("source", archive if len(archives) > 1 else "")
        listed = folder.contents.read_list(archive)
        for name, state in sorted(files_of(listed).items()):
            content = read_kept(folder, name, state)
            if content is not None:
                path = str(home / _inside(name))
                found.files[path] = content
                found.sizes[path] = len(content)
            elif not name.startswith("/"):
                found.left_out[name] = "it is hidden, private, excluded or too large"
        for name, (_, *places) in listed["objects"].items():
            pickled, *arrays = (read_pickled(folder, place) for place in places)
            path = str(
                home / "objects" / f"{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')}-{places[0][:4]}.txt"
            )
            found.files[path] = _texts_in(name, pickled)
            found.sizes[path] = len(pickled) + sum(map(len, arrays))
    for text in results.trials["inputs"].dropna().unique():
        for name, state in json.loads(text).items():
            if name.startswith("/") and has_digest(name, state):
                found.left_out[name] = "trials read it by its absolute path"
    return found


def _inside(name: str) -> PurePosixPath:
    """A place under `source/` for a file, also one from outside the job's folder."""
    parts = {"/": "elsewhere", "..": "above"}
    return PurePosixPath(*(parts.get(part, part) for part in PurePosixPath(name).parts))


def _texts_in(name: str, pickled: bytes) -> bytes:
    """Without loading the pickle, which would run its code."""
    values = (value for _, value, _ in pickletools.genops(pickled))
    texts = dict.fromkeys(ascii(value) for value in values if isinstance(value, str | bytes) and value)
    return "\n".join(
        [f"The pickled object {name} holds these names, texts and bytes:", "", *texts, ""]
    ).encode()
